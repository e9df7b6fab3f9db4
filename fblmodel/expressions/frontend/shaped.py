"""A large array of expressions, as one flat node and a shape.

Arrays of a few elements, and those that hold a Scenario's quantities, stay arrays of scalars. What
has no operation on whole arrays goes element by element too.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from numbers import Complex
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import stack, take, widened
from fblmodel.expressions.expansion import elements
from fblmodel.expressions.facts import names
from fblmodel.expressions.frontend.advice import is_on_a_cell
from fblmodel.expressions.frontend.complex_symbols import ComplexSymbol
from fblmodel.expressions.frontend.symbols import Comparison, Scalar, Symbol, node_of
from fblmodel.expressions.nodes import Node, array_constant, constant

FEW = 64  # elements; up to here a node for each costs less than an array's fixed overhead
MAX_ARRAY = 10_000_000  # elements of data, or of a result on the way; each costs about 100 bytes
MAX_SCALARS = 1_000_000  # elements that may be taken one by one; each costs about 1 kB
USER_PREFIX = "user "  # of the key of a Variable or a Parameter, which no key of ours has


def _method(function: Any) -> Any:
    return lambda self, *arguments, **options: function(self, *arguments, **options)


class ShapedArray(NDArrayOperatorsMixin):
    """`flat` is a symbol or a relation. Its nodes hold the elements row by row, or broadcast."""

    dtype = np.dtype(object)
    viewed: "tuple[ShapedArray, Any] | None" = None  # the array that this is a part of, and where
    is_loop_row = False

    def __init__(self, flat: Any, shape: tuple[int, ...]) -> None:
        self.flat_symbol, self.shape = flat, shape

    ndim = property(lambda self: len(self.shape))
    size = property(lambda self: math.prod(self.shape))
    T = property(np.transpose)
    mT = property(np.matrix_transpose)
    real = property(lambda self: ShapedArray(self.flat_symbol.real, self.shape))
    imag = property(lambda self: ShapedArray(as_symbol(self.flat_symbol.imag), self.shape))
    sum, mean, prod, max, min = map(_method, (np.sum, np.mean, np.prod, np.max, np.min))
    var, std, trace, dot, clip = map(_method, (np.var, np.std, np.trace, np.dot, np.clip))
    ravel, squeeze, swapaxes = map(_method, (np.ravel, np.squeeze, np.swapaxes))
    diagonal, repeat, take = map(_method, (np.diagonal, np.repeat, np.take))
    conj = conjugate = _method(np.conjugate)

    @cached_property
    def positions(self) -> Any:
        """The flat position of each element, in the array's shape."""
        return np.arange(self.size).reshape(self.shape)

    def at(self, positions: Any) -> Any:
        """Return the elements at these flat positions, in their shape."""
        if not positions.size:
            return np.empty(positions.shape)
        flat = mapped(self.flat_symbol, lambda node: take(node, positions.ravel()))
        return self._linked(shaped(flat, positions.shape), positions)

    def _linked(self, part: Any, positions: Any) -> Any:
        """Return the part. Where NumPy gives a view, assigning to it changes this array too."""
        if positions.ndim and np.may_share_memory(positions, self.positions):
            part.viewed = self, positions
        return part

    def assign(self, positions: Any, values: Any) -> None:
        """Put the values at these flat positions."""
        self[np.unravel_index(positions, self.shape)] = values

    def by_element(self, positions: Any = None) -> Any:
        """Return the elements, or those at these positions, as an array of scalars."""
        from fblmodel.expressions.frontend.arrays import as_vector

        count = self.size if positions is None else positions.size
        if count > MAX_SCALARS:
            raise InputError(
                f"it takes {count:,} elements one by one, and the limit is {MAX_SCALARS:,}; "
                "use NumPy's functions on whole arrays"
            )
        is_copy = positions is None
        positions = self.positions if is_copy else positions
        places = positions.ravel().tolist()
        parts = [elements([(node, k) for k in places], FEW) for node in nodes_of(self.flat_symbol)]
        items = np.empty(count, object)
        items[:] = [_like(self.flat_symbol, nodes) for nodes in zip(*parts, strict=True)]
        items.flags.writeable = not is_copy  # a change to it would be lost without a word
        return self._linked(as_vector(items.reshape(positions.shape)), positions)

    def copy(self) -> "ShapedArray":
        return ShapedArray(self.flat_symbol, self.shape)

    def flatten(self, order: Any = "C") -> Any:
        return self.at(self.positions.flatten(order))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.at(self.positions.reshape(*shape, **options))

    def transpose(self, *axes: Any) -> Any:
        return self.at(self.positions.transpose(*axes))

    def __getitem__(self, key: Any) -> Any:
        positions = np.asarray(self.positions[key])
        return self.at(positions) if positions.size > FEW else self.by_element(positions)

    def __setitem__(self, key: Any, value: Any) -> None:
        pool, (positions, new) = pooled([self, value])
        positions[key] = new
        self.flat_symbol = pool.at(positions).flat_symbol
        if self.viewed:
            self.viewed[0].assign(self.viewed[1][key], value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array of expressions has no attribute {name!r}")
        return getattr(self.by_element(), name)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        rows = self.by_element() if self.ndim == 1 else map(self.__getitem__, range(len(self)))
        yield from map(as_loop_row, rows)

    def __bool__(self) -> bool:
        return bool(self.flat_symbol)  # which refuses in our own words

    def __repr__(self) -> str:
        return f"<An expression of shape {self.shape}: {self.flat_symbol!r}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.by_element(), dtype)

    __array_ufunc__ = Scalar.__array_ufunc__
    __array_function__ = Scalar.__array_function__


def as_loop_row(item: Any) -> Any:
    """Mark a row that a loop yields, whose change in place would not reach its array."""
    if hasattr(item, "is_loop_row"):
        item.is_loop_row = True
    return item


def shaped(flat: Any, shape: tuple[int, ...]) -> Any:
    """Return the array of a flat symbol, or the symbol itself if the shape has no axes."""
    if not shape or not isinstance(flat, Scalar | Comparison | list):
        return flat if not shape else np.full(shape, flat)
    if not isinstance(flat, list):
        return ShapedArray(flat, shape)
    # A complex equality is two real ones for each element.
    size = math.prod(shape)
    both = stack([widened(part.body, size) for part in flat])
    pairs = take(both, np.arange(2 * size).reshape(2, size).T.ravel())
    return ShapedArray(Comparison(pairs, equality=True), (*shape, 2))


def as_symbol(value: Any) -> Any:
    """Return a real number as a symbol, and a symbol as it is."""
    return value if isinstance(value, Scalar) else Symbol(node_of(value))


def nodes_of(flat: Any) -> list[Node]:
    """Return the node of a real symbol or of a relation, or the two of a complex symbol."""
    if isinstance(flat, ComplexSymbol):
        return [node_of(flat.real), node_of(flat.imag)]
    return [flat.body if isinstance(flat, Comparison) else flat.node]


def symbol_of(nodes: Sequence[Node]) -> Any:
    """Return the real symbol of one node, or the complex symbol of two."""
    return ComplexSymbol(*map(Symbol, nodes)) if len(nodes) == 2 else Symbol(*nodes)


def _like(flat: Any, nodes: Sequence[Node]) -> Any:
    return Comparison(nodes[0], flat.equality) if isinstance(flat, Comparison) else symbol_of(nodes)


def mapped(flat: Any, function: Callable[[Node], Node]) -> Any:
    """Return a symbol or a relation with the function applied to each of its nodes."""
    return _like(flat, list(map(function, nodes_of(flat))))


def as_array(operand: Any) -> Any:
    """Return the operand as something that has a shape, without taking a large array apart."""
    if isinstance(operand, ShapedArray | np.ndarray):
        return operand
    return np.asarray(operand.item() if isinstance(operand, np.generic) else operand, dtype=object)


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array that cannot fit, before any of it is made."""
    if math.prod(shape) > MAX_ARRAY:
        sizes = " × ".join(f"{size:,}" for size in shape)
        raise InputError(f"it needs an array of {sizes} elements, and the limit is {MAX_ARRAY:,}")


def prefers_arrays(arrays: Sequence[Any], size: int) -> bool:
    """Say whether an operation on `size` elements is to work on whole arrays."""
    if size <= FEW and not any(isinstance(array, ShapedArray) for array in arrays):
        return False
    if is_on_a_cell() or not all(array.size for array in arrays):
        return False
    return not any(map(holds_cell_quantity, arrays))


def holds_cell_quantity(array: Any) -> bool:
    """Say whether an array holds a quantity of a Scenario, whose solvers take scalars alone."""
    if isinstance(array, ShapedArray) or array.dtype != object:
        return False
    symbols = (item for item in array.flat if isinstance(item, Scalar))
    keys = (key for symbol in symbols for node in nodes_of(symbol) for key in names(node))
    return not all(key.startswith(USER_PREFIX) for key in keys)


def as_shaped(operand: Any) -> ShapedArray:
    """Return numbers or symbols of any shape as one array."""
    array = as_array(operand)
    if isinstance(array, ShapedArray):
        return array
    items = np.asarray(array).ravel()
    parts: list[Any]
    if items.dtype == object and all(isinstance(item, Complex) for item in items):
        items = np.array(items.tolist())
    if items.dtype.kind in "biufc" and np.isfinite(items).all():
        parts = [items.real, items.imag] if items.dtype.kind == "c" else [items]
        return ShapedArray(symbol_of(list(map(array_constant, parts))), array.shape)
    if any(isinstance(item, ComplexSymbol | complex) for item in items):
        parts = [[getattr(item, part, item) for item in items] for part in ("real", "imag")]
    else:
        parts = [items.tolist()]
    return ShapedArray(symbol_of([stack(list(map(node_of, part))) for part in parts]), array.shape)


def pooled(operands: Sequence[Any]) -> tuple[ShapedArray, list[Any]]:
    """Return all the operands' elements in one array, and each operand's positions in that."""
    arrays = list(map(as_shaped, operands))
    if len(arrays) == 1:
        return arrays[0], [arrays[0].positions]
    if any(isinstance(array.flat_symbol, Comparison) for array in arrays):
        raise InputError("relations are joined in a list")
    parts = [nodes_of(array.flat_symbol) for array in arrays]
    sizes, count = [array.size for array in arrays], max(map(len, parts))
    nodes = [stack([[*part, constant(0.0)][k] for part in parts], sizes) for k in range(count)]
    firsts = np.cumsum([0, *sizes])
    positions = [first + array.positions for first, array in zip(firsts, arrays, strict=False)]
    return ShapedArray(symbol_of(nodes), (sum(sizes),)), positions


def on_whole_arrays(function: Callable[..., Any], arrays: Sequence[Any]) -> Any:
    """Return a function of scalars, applied once to the broadcast arrays as flat symbols."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))

    def flat(array: Any) -> Any:
        if not isinstance(array, ShapedArray) and array.size == 1:
            return array.item()
        whole = as_shaped(array)
        if array.dtype.kind == "f" and nodes_of(whole.flat_symbol)[0].length == 1:
            return array.flat[0].item()  # since they are all equal
        if whole.size == math.prod(shape):
            return whole.flat_symbol
        return whole.at(np.broadcast_to(whole.positions, shape)).flat_symbol

    return shaped(function(*map(flat, arrays)), shape)

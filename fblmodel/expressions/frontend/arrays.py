"""Arrays of symbols, and NumPy's functions over them."""

import math
import operator
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from numbers import Complex
from typing import Any

import numpy as np

from fblmodel.errors import Caution, InputError
from fblmodel.expressions import atoms
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.frontend import advice, array_functions, linear_algebra
from fblmodel.expressions.frontend.shaped import (
    MAX_SCALARS,
    ShapedArray,
    as_array,
    as_loop_row,
    as_shaped,
    check_size,
    nodes_of,
    on_whole_arrays,
    prefers_arrays,
)
from fblmodel.expressions.frontend.symbols import Scalar, Symbol, applied, node_of
from fblmodel.expressions.nodes import Node, Point
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.stable import stable_forms
from fblmodel.helpers.validation import suggestion

VOCABULARY = (
    "+ - * / ** @, abs, and NumPy's sum, mean, var, prod, min, max, minimum, maximum, log, exp, "
    "sqrt, sin, cos, einsum, and linalg's solve, inv, det and slogdet"
)
_LOST_UPDATE = (
    "On expressions, `row *= x` makes a new row, and leaves the array that the loop runs over as "
    "it was. Compute on the whole array, or assign to it, as in W[k] = W[k] * x."
)
_METHODS = ("expm1", "log", "log1p", "log2", "log10", "sqrt")


def _method(name: str) -> Callable[[Any], Any]:
    return lambda item: getattr(Symbol(node_of(item)), name)()


def _exp(item: Any) -> Any:
    return item.exp() if isinstance(item, Scalar) else np.exp(item)


_maximum, _minimum = partial(applied, atoms.MAX), partial(applied, atoms.MIN)
_tail, _quantile = partial(applied, atoms.TAIL), partial(applied, atoms.QUANTILE)
# What NumPy would force to a truth value, or cannot do on numbers mixed with symbols.
_BY_ELEMENT: dict[str, Callable[..., Any]] = {
    **{name: partial(applied, atom) for name, atom in atoms.ATOMS.items() if hasattr(np, name)},
    **{name: _method(name) for name in _METHODS},
    "exp": _exp,
    "tan": lambda item: np.sin(item) / np.cos(item),
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "logaddexp": lambda a, b: np.log(np.exp(a) + np.exp(b)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda item: item * (180 / np.pi)),
    **dict.fromkeys(("radians", "deg2rad"), lambda item: item * (np.pi / 180)),
    # SciPy's forms of Q, which keep its digits and its proofs.
    "ndtr": lambda item: _tail(-item),
    "log_ndtr": lambda item: _tail(-item).log(),
    "erfc": lambda item: 2 * _tail(math.sqrt(2) * item),
    "ndtri": lambda item: -_quantile(item),
    "erfcinv": lambda item: _quantile(item / 2) / math.sqrt(2),
    **dict.fromkeys(("maximum", "fmax"), _maximum),
    **dict.fromkeys(("minimum", "fmin"), _minimum),
    "clip": lambda item, low, high: _minimum(_maximum(item, low), high),
    "fabs": abs,
    "exp2": lambda item: 2**item,
    "float_power": operator.pow,
    "less_equal": operator.le,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "less": operator.lt,
    "greater": operator.gt,
    "not_equal": operator.ne,
    **dict.fromkeys(("logical_and", "logical_or", "bitwise_and", "bitwise_or"), operator.and_),
}
_NATIVE = {
    *("add", "subtract", "multiply", "divide", "power", "matmul", "vecdot"),
    *("negative", "positive", "absolute", "square", "reciprocal", "conjugate"),
}
# NumPy's smooth ufuncs that have no atom. Any other library's ufunc is taken to be smooth.
_SMOOTH = {
    *("sinh", "cosh", "arcsin", "arccos", "arctan2", "arcsinh", "arccosh", "arctanh"),
    *("cbrt", "logaddexp2"),
}
_RELATIONS = ("equal", "less_equal", "greater_equal")


def as_vector(value: Any) -> Any:
    """Return an array of objects as a Vector, or as its one element if it has no axes."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return value.view(Vector) if value.ndim else np.asarray(value)[()]


def vector_of(nodes: Iterable[Node]) -> Any:
    return as_vector(np.array(list(map(Symbol, nodes)), dtype=object))


def holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    return isinstance(value, Scalar | ShapedArray)


def _objects(array: Any) -> Any:
    return np.asarray(array, dtype=object)


def _check_shapes(name: str, arrays: list[Any]) -> None:
    try:
        if name == "matmul":
            left, right = (array.shape for array in arrays)
            np.broadcast_shapes(left[:-2], right[:-2])
            if not left or left[-1:] != right[-2:][:1]:
                raise ValueError
        else:
            np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        sizes = " and ".join(" × ".join(map(str, array.shape)) or "1" for array in arrays)
        raise InputError(
            f"it combines {sizes} values, and those shapes do not fit; give one for each user, or "
            "pick some as in x[:2]"
        ) from None


def _broadcast_result(function: Callable[..., Any], arrays: list[Any]) -> Any:
    """Return a function of scalars on whole arrays, or None if it is to go element by element."""
    shape = np.broadcast_shapes(*(array.shape for array in arrays))
    if not prefers_arrays(arrays, math.prod(shape)):
        return None
    check_size(shape)
    try:
        return on_whole_arrays(function, arrays)
    except InputError:  # single elements may still work, or else name the one at fault
        if math.prod(shape) > MAX_SCALARS:
            raise
        return None


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function of scalars to operands that broadcast together."""
    arrays = list(map(as_array, operands))
    _check_shapes("", arrays)
    if (result := _broadcast_result(function, arrays)) is not None:
        return result
    return as_vector(np.frompyfunc(function, len(arrays), 1)(*map(_objects, arrays)))


def apply_ufunc(ufunc: Any, method: str, operands: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Apply one of NumPy's ufuncs, or a method of one, to operands that hold expressions."""
    name, arrays = ufunc.__name__, list(map(as_array, operands))
    if name in ("left_shift", "right_shift"):
        raise InputError(linear_algebra.SEMIDEFINITE)
    if name in _RELATIONS and advice.scipy_caller():  # which would take them for truth values
        raise InputError(advice.fitting(""))
    if name not in _BY_ELEMENT and name not in _NATIVE:
        return _without_atom(ufunc, method, arrays)
    if method == "__call__":
        _check_shapes(name, arrays)
    if any(getattr(target, "is_loop_row", False) for target in options.get("out", ())):
        warnings.warn(_LOST_UPDATE, Caution, stacklevel=3)
    # `x += y` makes a new array, so that it cannot change `v` or fail on an array of floats.
    options = {key: value for key, value in options.items() if key not in ("out", "dtype")}
    if (result := _whole_ufunc(ufunc, method, arrays, options)) is not None:
        return result
    if name in _BY_ELEMENT:
        # An identity of None lets NumPy reduce over several axes at once.
        ufunc = np.frompyfunc(_BY_ELEMENT[name], ufunc.nin, 1, identity=None)
    return as_vector(getattr(ufunc, method)(*map(_objects, arrays), **options))


def _without_atom(ufunc: Any, method: str, arrays: list[Any]) -> Any:
    """Apply a smooth ufunc as a function of numbers, and refuse any other."""
    from fblmodel.expressions.frontend.numeric_functions import ufunc_on_expressions

    name = ufunc.__name__
    is_smooth = name in _SMOOTH or getattr(np, name, None) is not ufunc
    if is_smooth and method == "__call__" and not ufunc.signature:
        return ufunc_on_expressions(ufunc, arrays)
    reason = f"the function {name} cannot be used; build it from {VOCABULARY}"
    raise InputError(advice.fitting(f"{reason}. For a step or a rounding, use an integer Variable"))


def _whole_ufunc(ufunc: Any, method: str, arrays: list[Any], options: dict[str, Any]) -> Any:
    """Return a ufunc on whole arrays, or None if it is to go element by element."""
    if method == "__call__" and not ufunc.signature and not options:
        return _broadcast_result(ufunc, arrays)
    if ufunc is np.matmul and not options and prefers_arrays(arrays, _work(arrays)):
        return array_functions.matmul(*arrays)
    reducer = array_functions.REDUCERS.get(ufunc.__name__)
    if method == "reduce" and reducer and prefers_arrays(arrays, arrays[0].size):
        given = {
            key: value for key, value in options.items() if key != "where" or value is not True
        }
        with suppress(TypeError, InputError):
            return array_functions.reduced(reducer, arrays[0], given.pop("axis", 0), **given)
    return None


def _work(factors: list[Any]) -> int:
    """Return the size of a product: that of its largest factor, or a quarter of its terms."""
    sizes = [factor.size for factor in factors]
    summed = max(factors[0].shape[-1:], default=1)
    return max(*sizes, math.prod(sizes) // (4 * summed or 1))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, along = as_vector(as_array(x)), {"axis": axis, "keepdims": keepdims}
    is_matrix = np.ndim(x) > 1 and not isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        squares = elementwise(array_functions.squared_magnitude, x)
        return np.sum(squares, **along) ** 0.5
    if is_matrix and all(node.is_data for node in nodes_of(as_shaped(x).flat_symbol)):
        return linear_algebra.of_data("norm", x, ord, **along)
    if is_matrix or not ord >= 1:
        raise InputError(f"the norm with ord={ord} cannot be used here; use np.abs and np.sum")
    return np.max(abs(x), **along) if ord == np.inf else np.sum(abs(x) ** ord, **along) ** (1 / ord)


def apply_function(function: Any, arguments: Any, options: Any) -> Any:
    if function is np.linalg.norm:
        return _norm(*arguments, **options)
    if function is np.fill_diagonal and isinstance(matrix := arguments[0], ShapedArray):
        return matrix.assign(np.diagonal(matrix.positions), *arguments[1:], **options)
    if function in linear_algebra.OF_DATA:
        return linear_algebra.of_data(linear_algebra.OF_DATA[function], *arguments, **options)
    try:
        if function in linear_algebra.FUNCTIONS:
            return linear_algebra.FUNCTIONS[function](*arguments, **options)
        if (result := _whole_function(function, arguments, options)) is not None:
            return result
        plain: Any = np.empty(0)
        arguments = _by_element(arguments)
        return as_vector(plain.__array_function__(function, (np.ndarray,), arguments, options))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        reason = (
            f"np.{function.__name__} cannot take these expressions ({error}); build it from "
            f"{VOCABULARY}. {advice.for_numbers()}"
        )
        raise InputError(advice.fitting(reason)) from error


def _whole_function(function: Any, arguments: Any, options: Any) -> Any:
    """Return one of NumPy's functions on whole arrays, or None if it goes element by element."""
    if function not in array_functions.FUNCTIONS:
        return None
    given = [x for item in arguments for x in (item if isinstance(item, list | tuple) else [item])]
    arrays = [as_array(x) for x in given if isinstance(x, np.ndarray | ShapedArray | Scalar)]
    is_product = function in array_functions.PRODUCTS
    if not arrays or not prefers_arrays(
        arrays, _work(arrays) if is_product else max(x.size for x in arrays)
    ):
        return None
    try:
        return array_functions.FUNCTIONS[function](*arguments, **options)
    except InputError:
        if is_product:
            raise
    except (TypeError, ValueError):  # NumPy knows more arguments, and has the better message
        pass
    return None


def _by_element(argument: Any) -> Any:
    if type(argument) in (list, tuple):
        return type(argument)(map(_by_element, argument))
    return argument.by_element() if isinstance(argument, ShapedArray) else argument


def value_of(expression: Any, point_for: Callable[[list[Node]], Point]) -> Any:
    """Return an expression's numbers, in its shape, at the point that is given for its nodes."""
    array = as_array(expression)
    items = [array.flat_symbol] if isinstance(array, ShapedArray) else array.ravel().tolist()
    if any(not isinstance(item, Scalar | Complex) for item in items):
        raise InputError("Only an expression has a value; for a relation, take each of its sides.")
    if not items:
        return np.empty(array.shape)
    nodes = nodes_of(as_shaped(array).flat_symbol)
    point = point_for(nodes)
    plain = stable_forms([form.node for form in simplify_all(nodes)])
    real, *imaginary = (
        Tape(plain, lengths=[array.size] * len(nodes)).values(point).reshape(-1, *array.shape)
    )
    return (real + 1j * imaginary[0] if imaginary else real)[()]


class Vector(np.ndarray[Any, Any]):
    """An array of symbols, which compares element by element. Its `labels` may index it."""

    labels: tuple[str, ...] = ()
    viewed: tuple[ShapedArray, Any] | None = None  # the large array that this is a part of
    is_loop_row = False

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if self.viewed:
            self.viewed[0].assign(self.viewed[1][key], value)

    def __getitem__(self, key: Any) -> Any:
        if self.labels and isinstance(key, slice):
            ends = [
                self._index(end) if isinstance(end, str) else end for end in (key.start, key.stop)
            ]
            if ends != [key.start, key.stop]:
                raise InputError('a slice takes numbers; list names, as in v.rate[["a", "b"]]')
            if any(abs(end or 0) > len(self) for end in ends):
                raise InputError(f"a slice reaches past the last of the {len(self)} users")
        elif self.labels and isinstance(key, list | range | np.ndarray) and np.ndim(key) == 1:
            key = [self._index(user) for user in key]
        elif self.labels:
            key = self._index(key)
        return as_vector(np.asarray(self)[key])

    def __iter__(self) -> Any:
        return map(as_loop_row, map(as_vector, np.asarray(self)))

    def __bool__(self) -> bool:
        return bool(self.flat[0])  # which refuses in our own words

    def _index(self, user: Any) -> Any:
        if isinstance(user, str):
            if user not in self.labels:
                raise InputError(f"there is no user {user!r}.{suggestion(user, self.labels)}")
            return self.labels.index(user)
        if isinstance(user, int | np.integer) and not -len(self) <= user < len(self):
            raise InputError(f"there is no user {user}; they run from 0 to {len(self) - 1}")
        if isinstance(user, tuple) and all(isinstance(item, int | str) for item in user):
            raise InputError(f"several users go in a list, as in v.rate[{list(user)}]")
        if isinstance(user, float):
            raise InputError(f"a user is a name or a whole number, and {user} is neither")
        return user if isinstance(user, int | np.integer | tuple | None) else _as_index(user)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        # Relations must all hold anyway.
        return self if function is np.all else apply_function(function, arguments, options)

    # NumPy would take any array of objects for real.
    real: Any = property(lambda self: elementwise(operator.attrgetter("real"), self))
    imag: Any = property(lambda self: elementwise(operator.attrgetter("imag"), self))


def _as_index(key: Any) -> Any:
    if np.asarray(key).dtype == object and key is not Ellipsis:
        bool(key)  # a variable cannot choose users, and says so
    return key

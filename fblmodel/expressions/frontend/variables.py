"""The user's own variables and parameters."""

from __future__ import annotations

import copy
import reprlib
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import stack, take
from fblmodel.expressions.frontend.arrays import Vector, as_vector, holds_symbols
from fblmodel.expressions.frontend.complex_symbols import ComplexSymbol
from fblmodel.expressions.frontend.shaped import (
    FEW,
    MAX_ARRAY,
    USER_PREFIX,
    ShapedArray,
    as_shaped,
    nodes_of,
    symbol_of,
)
from fblmodel.expressions.frontend.symbols import Symbol, refusal
from fblmodel.expressions.nodes import Leaf, Node, leaf, leaves
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array, Range
from fblmodel.tolerances import NARROW

KINDS = ("real", "integer", "complex")
MAX_ELEMENTS = 100_000
_BOUND = Range("a number, or None for no bound", lambda x: ~np.isnan(x))


@dataclass(frozen=True)
class Declaration:
    """A Variable or a Parameter. A point holds its elements flat; if complex, as pairs of reals.

    A copy equals its original, so a result from another process can evaluate the caller's
    expressions. Whether two may stand for each other in a model is told by `identity`.
    """

    name: str
    shape: tuple[int, ...]
    kind: str
    is_data: bool
    token: int = field(default_factory=lambda: uuid.uuid4().int)  # tells namesakes apart
    # The flat "low", "high" and "start" of a variable, or the "value" of a parameter.
    numbers: dict[str, Array] = field(default_factory=dict, compare=False)
    # The flat "low" or "high" of a variable, where that is an expression in parameters.
    limits: dict[str, Node] = field(default_factory=dict, compare=False)

    @property
    def identity(self) -> tuple[int, int]:
        """A value can be assigned, so each copy that holds one is a parameter of its own."""
        return self.token, id(self) if "value" in self.numbers or self.limits else 0

    @property
    def key(self) -> str:
        """The name in a point, with which no name of ours can clash."""
        return USER_PREFIX + self.name

    @property
    def size(self) -> int:
        return int(np.prod(self.shape)) * (2 if self.kind == "complex" else 1)

    def code(self, index: int) -> str:
        element, part = divmod(index, 2) if self.kind == "complex" else (index, None)
        place = ", ".join(map(str, np.unravel_index(element, self.shape))) if self.shape else ""
        suffix = {None: "", 0: ".real", 1: ".imag"}[part]
        return f"{self.name}[{place}]{suffix}" if place else self.name + suffix

    def flat(
        self, what: str, value: Any, within: Range = validation.FINITE, draws: int = 0
    ) -> Array:
        """Flatten a value in this shape, or that many along a leading axis, as a point holds it."""
        leading = (draws,) if draws else ()
        what, shape = f"{what} of {self.name!r}", (*leading, *self.shape)
        if holds_symbols(value):
            raise InputError(f"{what} holds an expression; it takes numbers. Write a constraint.")
        is_complex = self.kind == "complex" and np.iscomplexobj(value)
        parts = [np.real(value), np.imag(value)] if is_complex else [value, 0.0]
        arrays = [validation.numbers(what, part, within) for part in parts]
        try:
            pairs = np.stack([np.broadcast_to(array, shape) for array in arrays], axis=-1)
        except ValueError:
            raise InputError(f"{what} has shape {arrays[0].shape}; it must fit {shape}.") from None
        kept = pairs if self.kind == "complex" else pairs[..., 0]
        return kept.reshape(*leading, self.size)

    def units(self, flat: Array) -> Array:
        """Return how far each element may move in a check of optimality. An integer may not."""
        x, low, high = np.abs(flat), self.numbers["low"], self.numbers["high"]
        # An element that is at 0, or may pass through it, is measured by its siblings.
        siblings = np.minimum(x.max() or 1.0, high - low)
        sizes = np.where((x == 0) | ((low < 0) & (high > 0)), np.maximum(x, siblings), x)
        sizes = np.where((low < high) & (high - low < NARROW * sizes), high - low, sizes)
        return np.zeros(self.size) if self.kind == "integer" else sizes

    def shaped(self, flat: Array) -> Any:
        """Undo `flat`. Whole numbers become integers, unless some are missing."""
        values: Any = flat[..., ::2] + 1j * flat[..., 1::2] if self.kind == "complex" else flat
        if self.kind == "integer" and np.isfinite(values).all():
            values = np.rint(values).astype(int)
        return np.array(values).reshape((*flat.shape[:-1], *self.shape))[()]


def declarations(leaves: Iterable[Leaf]) -> dict[str, Declaration]:
    """Return the user's variables and parameters among these leaves, by name."""
    found: dict[str, Declaration] = {}
    for source in {id(part.source): part.source for part in leaves if part.source}.values():
        if found.setdefault(source.name, source).identity != source.identity:
            raise InputError(
                f"Two variables or parameters are called {source.name!r}; give each its own name, "
                "and make each only once. A deep copy or a pickle of a Parameter is a second one."
            )
    return dict(sorted(found.items()))


def values_by_name(
    declared: Mapping[str, Declaration], point: Mapping[str, Array]
) -> dict[str, Any]:
    return {
        name: declaration.shaped(point[declaration.key])
        for name, declaration in declared.items()
        if not declaration.is_data
    }


# An instance is also a scalar or an array, by its shape, so a type checker must allow what they do.
if TYPE_CHECKING:
    _Expression = Any
else:
    _Expression = object


class _Declared(_Expression):  # type: ignore[misc]
    """The expression of a declaration."""

    _is_whole = False  # NumPy keeps the class for a view, such as a transpose

    @property
    def name(self) -> str:
        return self._declaration.name

    @property
    def _declaration(self) -> Declaration:
        whole: Any = self
        first = (
            whole.flat_symbol if isinstance(self, ShapedArray) else np.asarray(self, object).flat[0]
        )
        return leaves(nodes_of(first))[0].source  # type: ignore[no-any-return]

    __setitem__ = refusal(
        "a Variable or a Parameter cannot be assigned to; write a constraint such as x[0] == 1, "
        "or set a Parameter's whole .value"
    )

    def __reduce__(self) -> tuple[Any, ...]:
        if not self._is_whole:
            return as_vector, (np.asarray(self).copy(),)
        return _expression, (type(self).__mro__[1], self._declaration)

    # NumPy's own copies would pass `__reduce__` by, and forget that the array is whole.
    def __copy__(self) -> Any:
        build, arguments = self.__reduce__()
        return build(*arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        build, arguments = self.__reduce__()
        return build(*copy.deepcopy(arguments, memo))


class Variable(_Declared):
    """A quantity that the solver decides, in a `Model` or in a scenario's objective and rules.

    Compute with it as with a NumPy array of its shape. The outcome is an expression: a formula that
    has no value until the problem is solved.

    Parameters
    ----------
    name : str
        The key of its value in ``result.values``. Each variable of a problem needs its own.
    shape : int or tuple of int, default ()
        Its shape, with at most 100,000 elements. The default is a single number.
    low, high : float, array_like or Parameter, optional
        Its bounds in your own units: one for all elements, or one for each. By default it has none.
        In a `Model`, a bound may be an expression in Parameters. It then counts as a constraint.
    kind : {"real", "integer", "complex"}, default "real"
        The numbers that it may take. A complex variable takes no bounds.
    start : float or array_like, optional
        A value from which the search starts too. By default it finds its own starting points.

    Raises
    ------
    InputError
        If no value lies between the bounds, or a bound or the start does not fit the shape.

    Examples
    --------
    Find the shortest packet that carries 256 bits at 0 dB.

    >>> length = fbl.Variable("length", low=100, high=1000, kind="integer")
    >>> fits = fbl.max_bits(1.0, 1e-5, length) >= 256
    >>> print(fbl.solve(fbl.Model(fbl.Minimize(length), [fits])).values["length"])
    357
    """

    def __new__(
        cls,
        name: str,
        shape: int | tuple[int, ...] = (),
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        kind: str = "real",
        start: ArrayLike | None = None,
    ) -> Any:
        kind = validation.choice(f"The kind of {name!r}", kind, KINDS)
        declaration = Declaration(
            _checked_name(name), _checked_shape(name, shape, MAX_ELEMENTS), kind, is_data=False
        )
        if kind == "complex" and (low is not None or high is not None):
            raise InputError(f"{name!r} is complex, and takes no bounds; write np.abs(z) <= limit.")
        for end, bound in {"low": low, "high": high}.items():
            if holds_symbols(bound):
                declaration.limits[end] = _limit(declaration, end, bound)
        low, high = (None if holds_symbols(bound) else bound for bound in (low, high))
        least = (
            np.full(declaration.size, -np.inf)
            if low is None
            else declaration.flat("low", low, _BOUND)
        )
        most = (
            np.full(declaration.size, np.inf)
            if high is None
            else declaration.flat("high", high, _BOUND)
        )
        ends = (np.ceil(least), np.floor(most)) if kind == "integer" else (least, most)
        for k in np.flatnonzero((ends[0] > ends[1]) | (least == np.inf) | (most == -np.inf))[:1]:
            fault = (
                "no whole number lies between them"
                if least[k] < most[k]
                else "low must be below high"
            )
            raise InputError(
                f"{declaration.code(k)} has low={least[k]:g} and high={most[k]:g}; {fault}."
            )
        declaration.numbers.update(low=ends[0], high=ends[1])
        if start is not None:
            declaration.numbers["start"] = np.clip(declaration.flat("start", start), *ends)
        return _expression(Variable, declaration)

    def __init__(self, *_: Any, **__: Any) -> None:
        """`__new__` has done it all."""


class Parameter(_Declared):
    """Data in a `Model` that may change between solves, without the model being built again.

    Compute with it as with a NumPy array. In a `Scenario`, it keeps the value that it has when the
    scenario is made.

    Parameters
    ----------
    name : str
        The key under which `solve_many` takes its draws.
    value : array_like
        Finite real or complex numbers in your own units, at most ten million of them. They fix
        its shape, and whether it is complex.

    Attributes
    ----------
    value : float, complex or numpy.ndarray
        The present value. Assign a whole new one to change it.

    Raises
    ------
    InputError
        If the name is empty, or the value is not an array of finite numbers.

    Examples
    --------
    >>> gain = fbl.Parameter("gain", 1.0)
    >>> power = fbl.Variable("power", low=0)
    >>> model = fbl.Model(fbl.Minimize(power), [fbl.max_bits(gain * power, 1e-5, 200) >= 256])
    >>> round(fbl.solve(model).objective, 2)
    2.24
    >>> gain.value = 2.0
    >>> round(fbl.solve(model).objective, 2)
    1.12
    """

    def __new__(cls, name: str, value: ArrayLike) -> Any:
        try:
            shape, kind = np.shape(value), "complex" if np.iscomplexobj(value) else "real"
        except ValueError:
            raise InputError(f"value of {name!r} is {reprlib.repr(value)}; it is ragged.") from None
        declaration = Declaration(
            _checked_name(name), _checked_shape(name, shape, MAX_ARRAY), kind, is_data=True
        )
        declaration.numbers["value"] = declaration.flat("value", value)
        return _expression(Parameter, declaration)

    def __init__(self, *_: Any, **__: Any) -> None:
        """`__new__` has done it all."""

    @property
    def value(self) -> Any:
        value = self._declaration.shaped(self._declaration.numbers["value"])
        if np.ndim(value):
            value.flags.writeable = False  # a change to this copy would be lost without a word
        return value

    @value.setter
    def value(self, value: ArrayLike) -> None:
        self._declaration.numbers["value"] = self._declaration.flat("value", value)


_CLASSES: dict[tuple[type, type], type] = {
    (role, form): type(role.__name__, (role, form), {})
    for role in (Variable, Parameter)
    for form in (Symbol, ComplexSymbol, Vector, ShapedArray)
}


def leaves_of(declaration: Declaration) -> list[Leaf]:
    lows = declaration.numbers.get("low", np.full(declaration.size, -np.inf)).tolist()
    highs = declaration.numbers.get("high", np.full(declaration.size, np.inf)).tolist()
    traits = {"is_whole": declaration.kind == "integer", "is_data": declaration.is_data}
    return [
        leaf(declaration.key, k, lows[k], highs[k], source=declaration, **traits)
        for k in range(declaration.size)
    ]


def _flat_symbol(declaration: Declaration) -> Any:
    """Return the array as one symbol. Data is one leaf, and a variable one for each element."""
    node: Node
    if declaration.is_data:
        node = leaf(declaration.key, 0, is_data=True, length=declaration.size, source=declaration)
    else:
        node = stack(leaves_of(declaration))
    parts = np.arange(declaration.size).reshape(-1, 2 if declaration.kind == "complex" else 1).T
    return symbol_of([take(node, part) for part in parts])


def _expression(role: type, declaration: Declaration) -> Any:
    if np.prod(declaration.shape) > FEW:
        whole: Any = object.__new__(_CLASSES[role, ShapedArray])
        ShapedArray.__init__(whole, _flat_symbol(declaration), declaration.shape)
        whole._is_whole = True
        return whole
    elements: list[Any] = list(map(Symbol, leaves_of(declaration)))
    if declaration.kind == "complex":
        elements = list(map(ComplexSymbol, elements[::2], elements[1::2]))
    if declaration.shape:
        array: Any = (
            np.array(elements, dtype=object).reshape(declaration.shape).view(_CLASSES[role, Vector])
        )
        array.flags.writeable, array._is_whole = False, True
        return array
    scalar: Any = object.__new__(_CLASSES[role, type(elements[0])])
    vars(scalar).update(vars(elements[0]), _is_whole=True)
    return scalar


def _limit(variable: Declaration, end: str, bound: Any) -> Node:
    """Return a bound that is an expression, as a flat node."""
    what, array = f"{end} of {variable.name!r}", as_shaped(bound)
    nodes = nodes_of(array.flat_symbol)
    if len(nodes) > 1 or not nodes[0].is_data:
        raise InputError(f"{what} takes real numbers and Parameters alone. Write a constraint.")
    try:
        return take(nodes[0], np.broadcast_to(array.positions, variable.shape).ravel())
    except ValueError:
        raise InputError(f"{what} has shape {array.shape}; it must fit {variable.shape}.") from None


def _checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(
            f"A variable's name is {reprlib.repr(name)}; it must be a non-empty string."
        )
    return name


def _checked_shape(name: str, shape: Any, limit: int) -> tuple[int, ...]:
    sizes = shape if isinstance(shape, tuple | list) else (shape,)
    checked = tuple(validation.whole(f"The shape of {name!r}", n, 1, limit) for n in sizes)
    if np.prod(checked, dtype=float) > limit:
        raise InputError(f"{name!r} has the shape {checked}; the limit is {limit:,} elements.")
    return checked

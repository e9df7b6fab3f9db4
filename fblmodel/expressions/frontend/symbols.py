"""The scalars that users compute with. They record the arithmetic as nodes."""

import math
import operator
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions import atoms
from fblmodel.expressions.frontend import advice
from fblmodel.expressions.nodes import ArrayConstant, Constant, Node, array_constant, call, constant
from fblmodel.expressions.text import excerpt

COMPLEX = "a real number is needed, and this is complex; take np.real, np.imag or np.abs of it"


class TruthValueError(InputError):
    """Python or NumPy asked whether a relation holds, which is not known until it is solved."""


def refusal(
    reason: str, for_a_cell: str = "", for_a_model: str = "", kind: type[InputError] = InputError
) -> Callable[..., Any]:
    """Return a method that raises, with the advice that fits what is being written."""

    def refuse(*_: Any, **__: Any) -> Any:
        raise kind(advice.fitting(reason, for_a_cell, for_a_model))

    return refuse


@dataclass(frozen=True)
class Comparison:
    """The relation body ≤ 0, or body = 0."""

    body: Node
    equality: bool = False

    __bool__ = refusal(
        "a relation has no truth value, so `and`, `if`, all(), np.where and a <= x <= b cannot "
        "be used; return a list of relations, as in [a <= x, x <= b]. Write `a <= 0 or b <= 0` "
        "as np.minimum(a, b) <= 0. Join expressions with np.hstack and not np.array, as in "
        "np.max(np.hstack([a, b]))",
        for_a_cell=". Write a floor for served users as v.rate >= floor * v.served",
        kind=TruthValueError,
    )
    __and__ = __or__ = __invert__ = __bool__
    __add__ = __radd__ = __mul__ = __rmul__ = __le__ = __ge__ = __float__ = refusal(
        "a relation is not a number; to switch a term on or off, multiply it by an integer "
        "Variable from 0 to 1",
        for_a_cell=", or by v.served. To count users write v.served.sum()",
    )


ALWAYS = Comparison(constant(-1.0))  # x <= inf


def node_of(value: Any) -> Node:
    if isinstance(value, Symbol):
        return value.node
    if isinstance(value, Comparison):
        float(value)
    if isinstance(value, Scalar | complex):
        raise InputError(COMPLEX)
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise InputError(f"{reprlib.repr(value)} is not a finite number; leave that term out")
    return constant(float(value))


def _difference(left: Node, right: Node) -> Node:
    if isinstance(right, ArrayConstant):
        return left + array_constant(-right.numbers)
    return left - (right.number if isinstance(right, Constant) else right)


def _quotient(left: Node, right: Node) -> Node:
    if not np.all(right.number if isinstance(right, Constant) else getattr(right, "numbers", 1)):
        raise InputError("it divides by the number 0")
    if isinstance(right, ArrayConstant):
        return call(atoms.PRODUCT, left, array_constant(1 / right.numbers))
    if not isinstance(right, Constant):
        return call(atoms.PRODUCT, left, right**-1.0)
    return call(atoms.PRODUCT, left, 1 / right.number)


def _power(base: Node, exponent: Node) -> Node:
    if isinstance(exponent, Constant):
        return base**exponent.number
    if exponent.length > 1 and exponent.is_data and not base.is_data:
        raise InputError("a large array takes one exponent for all of its elements")
    if isinstance(base, ArrayConstant) and base.numbers.min() <= 0:
        raise InputError("a number is raised to a variable power; the base must be above 0")
    if not isinstance(base, Constant):
        return call(atoms.RAISED, base, exponent)
    if base.number <= 0:
        raise InputError(f"{base.number:g} is raised to a variable power; the base must be above 0")
    return call(atoms.EXP, exponent * math.log(base.number))


def _commuting(build: Callable[[Node, Node], Node]) -> Callable[[Node, Node], Node]:
    """Return the operation with an array of numbers second, where Python puts a single number."""
    return lambda a, b: build(b, a) if isinstance(a, ArrayConstant) else build(a, b)


def _operator(
    name: str, build: Callable[[Node, Node], Any], no_limit: float | None = None
) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        if np.iterable(other) and not isinstance(other, str):
            from fblmodel.expressions.frontend.arrays import elementwise

            return elementwise(apply, self, other)
        if isinstance(other, Scalar | complex) and not isinstance(other, Symbol):
            from fblmodel.expressions.frontend.complex_symbols import as_complex

            return getattr(as_complex(self), name)(other)
        if isinstance(other, Real) and other == no_limit:
            return ALWAYS
        built = build(self.node, node_of(other[()] if isinstance(other, np.ndarray) else other))
        return built if isinstance(built, Comparison) else Symbol(built)

    return apply


class Scalar:
    """An expression of one number. On a list of them, NumPy calls the methods of its functions."""

    shape: tuple[int, ...] = ()
    ndim, size = 0, 1
    conjugate: Callable[..., Any]
    exp: Callable[..., Any]

    __lt__ = __gt__ = __ne__ = refusal(
        "<, >, !=, sorting and Python's max() and min() cannot be used; write each relation with "
        "<=, >= or ==, and take extremes with np.max(x), np.min(x), np.maximum(a, b) or "
        "np.minimum(a, b)",
        for_a_cell=". Count users with v.served, and pick them by the Scenario's own gains, not by "
        "v.gain",
    )
    __float__ = __index__ = __bool__ = refusal(
        "a variable has no value yet, so `if`, the math module and arrays of floats cannot take "
        "it. Use np.log, np.exp, np.sqrt or fbl.q, and collect terms with np.hstack. In place of "
        "a condition, multiply by ",
        for_a_cell="v.served or by an integer Variable from 0 to 1",
        for_a_model="an integer Variable from 0 to 1. A smooth function f of numbers works as "
        "fbl.function(f)(x)",
    )
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __round__ = __floor__ = __ceil__ = refusal(
        "rounding, // and % cannot be used; write the relation on the unrounded value, or on an "
        "integer Variable n with x <= n"
    )
    __xor__ = __rxor__ = refusal("^ is not a power in Python; write x ** 2")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        from fblmodel.expressions.frontend.arrays import apply_ufunc

        return apply_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, _: Any, arguments: Any, options: Any) -> Any:
        from fblmodel.expressions.frontend.arrays import apply_function

        return apply_function(function, arguments, options)

    def __pos__(self) -> Any:
        return self

    sum = mean = max = min = __pos__
    T = property(__pos__)

    def conj(self) -> Any:
        return self.conjugate()


class Symbol(Scalar):
    """A real one."""

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__ = __radd__ = _operator("__add__", _commuting(operator.add))
    __sub__ = _operator("__sub__", _difference)
    __rsub__ = _operator("__rsub__", lambda this, other: _difference(other, this))
    __mul__ = __rmul__ = _operator("__mul__", _commuting(operator.mul))
    __truediv__ = _operator("__truediv__", _quotient)
    __rtruediv__ = _operator("__rtruediv__", lambda this, other: _quotient(other, this))
    __pow__ = _operator("__pow__", _power)
    __rpow__ = _operator("__rpow__", lambda this, other: _power(other, this))
    __le__ = _operator("__le__", lambda this, other: Comparison(_difference(this, other)), math.inf)
    __ge__ = _operator(
        "__ge__", lambda this, other: Comparison(_difference(other, this)), -math.inf
    )
    __eq__ = _operator(
        "__eq__", lambda this, other: Comparison(_difference(this, other), equality=True)
    )

    def __neg__(self) -> Any:
        return Symbol(-self.node)

    def __repr__(self) -> str:
        return excerpt(self.node)

    conjugate = Scalar.__pos__
    real, imag = property(Scalar.__pos__), 0.0

    def __abs__(self) -> Any:
        return applied(atoms.MAX, self, -self)

    def exp(self) -> Any:
        return applied(atoms.EXP, self)

    def expm1(self) -> Any:
        return self.exp() - 1.0

    def log(self) -> Any:
        return applied(atoms.LOG, self)

    def log1p(self) -> Any:
        return (1.0 + self).log()

    def log2(self) -> Any:
        return self.log() / math.log(2)

    def log10(self) -> Any:
        return self.log() / math.log(10)

    def sqrt(self) -> Any:
        return self**0.5

    def sin(self) -> Any:
        return applied(atoms.SIN, self)

    def cos(self) -> Any:
        return applied(atoms.COS, self)


def applied(atom: atoms.Atom, *scalars: Any) -> Symbol:
    return Symbol(call(atom, *map(node_of, scalars)))

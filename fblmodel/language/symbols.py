"""The stand-ins that a rule is called with. They record its arithmetic as a tree."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.language.tree import Node


class TruthValueError(InputError):
    """Python or NumPy asked whether a relation holds, which is not known until it is solved."""


def refusal(reason: str, kind: type[InputError] = InputError) -> Callable[..., Any]:
    def refuse(*_: Any, **__: Any) -> Any:
        raise kind(reason)

    return refuse


_ORDER = (
    "<, >, !=, sorting and Python's max() and min() cannot be used; write each relation with <=, "
    ">= or ==, take extremes with np.max(x), np.min(x), np.maximum(a, b) or np.minimum(a, b), "
    "count users with v.served, and pick users by the scenario's own gains, not by v.gain"
)


@dataclass(frozen=True)
class Comparison:
    """body ≤ 0, or body = 0."""

    body: Node
    equality: bool = False

    __bool__ = refusal(
        "a relation has no truth value, so `and`, `if`, all(), np.where and a <= x <= b cannot "
        "be used; return a list of relations, as in [a <= x, x <= b]. Write `a <= 0 or b <= 0` "
        "as np.minimum(a, b) <= 0, and a floor for served users as v.rate >= floor * v.served",
        TruthValueError,
    )
    __and__ = __or__ = __invert__ = __bool__
    __add__ = __radd__ = __mul__ = __rmul__ = __le__ = __ge__ = __float__ = refusal(
        "a relation is not a number; to count users write v.served.sum(), and to switch a term "
        "on or off multiply it by v.served"
    )


ALWAYS = Comparison(-1.0)  # x <= inf


def node_of(value: Any) -> Node:
    if isinstance(value, Symbol):
        return value.node
    if isinstance(value, Comparison):
        float(value)
    if not isinstance(value, Real | np.bool_) or not math.isfinite(value):
        raise InputError(f"{reprlib.repr(value)} is not a finite number; leave that term out")
    return float(value)


def _terms(operation: str, node: Node) -> tuple[Node, ...]:
    """Operations stay flat, so that a thousand users make no deep tree."""
    return node[1:] if isinstance(node, tuple) and node[0] == operation else (node,)


def extreme(operation: str, left: Any, right: Any) -> Any:
    """The "max" or the "min" of two scalars."""
    return Symbol((operation, *_terms(operation, node_of(left)), node_of(right)))


def _sum(left: Node, right: Node) -> Node:
    return ("+", *_terms("+", left), right)


def _difference(left: Node, right: Node) -> Node:
    return _sum(left, -right if isinstance(right, float) else ("*", -1.0, right))


def _quotient(left: Node, right: Node) -> Node:
    if right == 0:
        raise InputError("it divides by the number 0")
    return ("*", left, 1 / right if isinstance(right, float) else ("**", right, -1.0))


def _power(base: Node, exponent: Node) -> Node:
    if isinstance(exponent, float):
        return ("**", base, exponent)
    if isinstance(base, float) and base <= 0:
        raise InputError(f"{base:g} is raised to a variable power; the base must be above 0")
    return ("exp", ("*", math.log(base) if isinstance(base, float) else ("log", base), exponent))


def _operator(
    build: Callable[[Node, Node], Any], no_limit: float | None = None
) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        if np.iterable(other) and not isinstance(other, str):
            from fblmodel.language.vectors import elementwise

            return elementwise(apply, self, other)
        if isinstance(other, Real) and other == no_limit:
            return ALWAYS
        built = build(self.node, node_of(other[()] if isinstance(other, np.ndarray) else other))
        return built if isinstance(built, Comparison) else Symbol(built)

    return apply


class Symbol:
    """A scalar expression. On a list of them, NumPy calls the methods of its functions' names."""

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__ = __radd__ = _operator(_sum)
    __sub__ = _operator(_difference)
    __rsub__ = _operator(lambda own, other: _difference(other, own))
    __mul__ = __rmul__ = _operator(lambda own, other: ("*", other, *_terms("*", own)))
    __truediv__ = _operator(_quotient)
    __rtruediv__ = _operator(lambda own, other: _quotient(other, own))
    __pow__ = _operator(_power)
    __rpow__ = _operator(lambda own, other: _power(other, own))
    __le__ = _operator(lambda own, other: Comparison(_difference(own, other)), math.inf)
    __ge__ = _operator(lambda own, other: Comparison(_difference(other, own)), -math.inf)
    __eq__ = _operator(lambda own, other: Comparison(_difference(own, other), equality=True))
    __lt__ = __gt__ = __ne__ = refusal(_ORDER)
    __float__ = __index__ = __bool__ = refusal(
        "a variable has no value yet, so `if`, the math module and arrays of floats cannot take "
        "it, nor can fbl.rate. Use v.rate, np.log, np.exp or np.sqrt, collect terms in a list, "
        "and multiply by v.served in place of a condition"
    )
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = __round__ = __floor__ = __ceil__ = refusal(
        "rounding, // and % cannot be used; write the relation on the unrounded value"
    )
    __xor__ = __rxor__ = refusal("^ is not a power in Python; write x ** 2")

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        from fblmodel.language.vectors import apply_ufunc

        return apply_ufunc(ufunc, method, operands, options)

    def __neg__(self) -> Any:
        return -1.0 * self

    def __pos__(self) -> Any:
        return self

    conjugate = sum = __pos__

    def __abs__(self) -> Any:
        return Symbol(("max", self.node, (-self).node))

    def exp(self) -> Any:
        return Symbol(("exp", self.node))

    def expm1(self) -> Any:
        return self.exp() - 1.0

    def log(self) -> Any:
        return Symbol(("log", self.node))

    def log1p(self) -> Any:
        return (1.0 + self).log()

    def log2(self) -> Any:
        return self.log() / math.log(2)

    def log10(self) -> Any:
        return self.log() / math.log(10)

    def sqrt(self) -> Any:
        return self**0.5

"""The stand-ins that a rule is called with. They record its arithmetic as a tree."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fblmodel.inputs import suggestion
from fblmodel.language.tree import Node


@dataclass(frozen=True)
class Comparison:
    """body ≤ 0, or body = 0."""

    body: Node
    equality: bool = False

    def __bool__(self) -> bool:
        raise TypeError(
            "a relation has no truth value, so `and`, `or`, `if`, max(), min() and a <= x <= b "
            "cannot be used; return a list of relations instead"
        )


def _node(value: Any) -> Node:
    if isinstance(value, Symbol):
        return value.node
    if not isinstance(value, Real) or not math.isfinite(value):
        raise TypeError(f"{value!r} is not a finite number")
    return float(value)


def _sum(left: Node, right: Node) -> Node:
    """Sums stay flat, so that a thousand users make no deep tree."""
    terms = left[1:] if isinstance(left, tuple) and left[0] == "+" else (left,)
    return ("+", *terms, right)


def _difference(left: Node, right: Node) -> Node:
    return _sum(left, -right if isinstance(right, float) else ("*", -1.0, right))


def _quotient(left: Node, right: Node) -> Node:
    return ("*", left, 1 / right if isinstance(right, float) else ("**", right, -1.0))


def _power(base: Node, exponent: Node) -> Node:
    if isinstance(exponent, float):
        return ("**", base, exponent)
    return ("exp", ("*", math.log(base) if isinstance(base, float) else ("log", base), exponent))


def _operator(build: Callable[[Node, Node], Any]) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        if isinstance(other, np.ndarray | list | tuple):
            each = np.frompyfunc(lambda item: apply(self, item), 1, 1)
            return np.asarray(each(np.asarray(other, dtype=object))).view(Vector)
        built = build(self.node, _node(other))
        return built if isinstance(built, Comparison) else Symbol(built)

    return apply


def _refusal(reason: str) -> Callable[..., Any]:
    def refuse(*_: Any) -> Any:
        raise TypeError(reason)

    return refuse


class Symbol:
    """A scalar expression. NumPy's log, exp and the like call the methods of the same name."""

    __array_priority__ = 100  # makes `array <= symbol` come here

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__ = __radd__ = _operator(_sum)
    __sub__ = _operator(_difference)
    __rsub__ = _operator(lambda own, other: _difference(other, own))
    __mul__ = __rmul__ = _operator(lambda own, other: ("*", other, own))
    __truediv__ = _operator(_quotient)
    __rtruediv__ = _operator(lambda own, other: _quotient(other, own))
    __pow__ = _operator(_power)
    __rpow__ = _operator(lambda own, other: _power(other, own))
    __le__ = _operator(lambda own, other: Comparison(_difference(own, other)))
    __ge__ = _operator(lambda own, other: Comparison(_difference(other, own)))
    __eq__ = _operator(lambda own, other: Comparison(_difference(own, other), equality=True))
    __lt__ = __gt__ = __ne__ = _refusal(
        "<, >, !=, max() and min() cannot be used; write each relation with <=, >= or =="
    )
    __abs__ = _refusal("abs() is not smooth; write |x| <= c as [x <= c, x >= -c]")
    __float__ = __bool__ = _refusal(
        "a variable has no value yet, so `if` and the math module cannot take it; "
        "use np.log, np.exp or np.sqrt"
    )

    def __neg__(self) -> Any:
        return -1.0 * self

    def __pos__(self) -> Any:
        return self

    def exp(self) -> Any:
        return Symbol(("exp", self.node))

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


class Vector(np.ndarray[Any, Any]):
    """Symbols by user. Takes names as indices, and compares element by element."""

    labels: tuple[str, ...] = ()

    def __getitem__(self, key: Any) -> Any:
        if self.labels and isinstance(key, slice):
            if any(abs(end or 0) > len(self) for end in (key.start, key.stop)):
                raise IndexError(f"a slice reaches past the last of the {len(self)} users")
        elif self.labels and isinstance(key, list):
            key = [self._index(user) for user in key]
        elif self.labels:
            key = self._index(key)
        return super().__getitem__(key)

    def __iter__(self) -> Any:
        return iter(np.asarray(self))

    def _index(self, user: Any) -> Any:
        if isinstance(user, str):
            if user not in self.labels:
                raise IndexError(f"there is no user {user!r}.{suggestion(user, self.labels)}")
            return self.labels.index(user)
        if isinstance(user, int | np.integer) and not -len(self) <= user < len(self):
            raise IndexError(f"there is no user {user}; they run from 0 to {len(self) - 1}")
        return user

    def __le__(self, other: Any) -> Any:
        return np.less_equal(self, np.asarray(other, dtype=object), dtype=object)

    def __ge__(self, other: Any) -> Any:
        return np.greater_equal(self, np.asarray(other, dtype=object), dtype=object)

    def __eq__(self, other: Any) -> Any:
        return np.equal(self, np.asarray(other, dtype=object), dtype=object)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Vector) if array.ndim else array[()]


class Variables:
    """What a rule sees: `power`, `error` and `rate` (the two-term rate), each by user."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        def vector(kind: str) -> Any:
            symbols = [Symbol((kind, user)) for user in range(len(labels))]
            array = np.array(symbols, dtype=object).view(Vector)
            array.labels = labels
            return array

        self.power, self.error, self.rate = map(vector, ("power", "error", "rate"))

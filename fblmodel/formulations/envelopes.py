"""Trees as expressions for a global solver, which has no Q, no max and no numbers like 1e-35.

What it lacks becomes a variable, held by inequalities that the true value meets. They are needed
only on the sides towards which the problem pushes it: its `ways`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.errors import SolverError
from fblmodel.language import tree
from fblmodel.language.atoms import ATOMS
from fblmodel.language.intervals import Ranges, interval, needs_positive, operand_directions
from fblmodel.language.smooth import BOTH
from fblmodel.language.tree import KINKS, Node, Values
from fblmodel.theory import rates

UNPROVABLE = "unprovable"  # a status
Ways = frozenset[int]
Knots = list[float]

_OFFSETS = 1e-3 * 1.35 ** np.arange(36)  # of tangents from the reference's t, to either side
_SPACING = 0.5  # of further tangents, all along t
_TAIL_SPAN = 1e-7, 1e6  # Q in its unit, where tangents are kept
_FINEST_UNIT = 1e-4  # of the largest Q, where Q is added to larger things
_SILENT_T = 37.5
_BIG = 1e4  # the largest factor on a binary
_LEAST_UNIT = 1e-2  # of the usual size
_HUGE = 1e15  # a bound beyond this is none
_NEAR_POLE = 1e-6  # in the argument's unit
_POLE_DEPTH = 1e4  # far below the logarithm of any float
_LOG_TAIL = ATOMS["log_tail"]


class Envelopes:
    def __init__(
        self,
        model: Any,
        leaves: Values,
        reference: Values,
        usual: Values,
        ranges: Ranges,
        knots: Knots,
    ) -> None:
        self._model, self._leaves, self._reference = model, leaves, reference
        self._usual = usual  # a point where every user has power
        self._t = reference["t"]
        self._ranges, self._knots = ranges, knots
        self._made: dict[Any, Any] = {}
        self._error_unit = 0.0  # of the tree in hand, if that goes to 0 with the errors
        self.last_t = 0.0  # from here on, every Q may be 0
        model.helpers = pyo.VarList()

    def scaled(self, node: Node, ways: Ways, is_small: bool) -> tuple[Any, float]:
        """The tree divided by its size at the reference, and that size."""
        t = [self._t[user] for kind, user in tree.leaves(node) if kind == "t"]
        self._error_unit = float(rates.q_function(min(t))) if is_small and t else 0.0
        if is_small and t and min(t) > _SILENT_T:
            t = [min(self._usual["t"])]
            self._error_unit = float(rates.q_function(t[0]))
        # A silent user's error of 0 would be no scale.
        near = np.where(self._t > _SILENT_T, min(t, default=0), self._t)
        self._reference = {**self._reference, "t": near if is_small else self._t}
        unit = self._unit(node)
        return self._expression(node, ways) / unit, unit

    def made(self, node: Node) -> Any:
        """The node's expression, if it has only one and is only pushed up."""
        found = {key: made for key, made in self._made.items() if key[0] == node}
        return found.popitem()[1] if [ways for _, ways, _ in found] == [{1}] else None

    def _value(self, node: Node) -> float:
        return _value_at(node, self._reference)

    def _unit(self, node: Node) -> float:
        """The size of the node's terms at the reference, where they may all but vanish."""
        terms = node[1:] if type(node) is tuple and node[0] == "+" else [node]
        here, usual = (
            sum(abs(_value_at(term, at)) for term in terms) for at in (self._reference, self._usual)
        )
        sizes = [here, 0.0 if self._error_unit and here else _LEAST_UNIT * usual]
        return max((size for size in sizes if size < np.inf), default=0.0) or 1.0

    def _variable(self, node: Node, unit: float, least: float = -np.inf) -> Any:
        """A new variable that stands for node / unit."""
        variable = self._model.helpers.add()
        with np.errstate(over="ignore"):
            low, high = np.divide(interval(node, self._ranges), unit).tolist()
        low = max(low, least)
        variable.bounds = (low if low > -_HUGE else None, max(high, low) if high < _HUGE else None)
        return variable

    def _switch(self) -> Any:
        switch = self._model.helpers.add()
        switch.domain = pyo.Binary
        return switch

    def _hold(self, relation: Any) -> None:
        self._model.rows.add(relation)

    def _expression(self, node: Node, ways: Ways) -> Any:
        if type(node) is not tuple or tree.is_leaf(node):
            return tree.evaluate(node, self._leaves)
        key = node, ways, self._error_unit
        if key not in self._made:
            self._made[key] = self._build(node, ways)
        return self._made[key]

    def _build(self, node: Node, ways: Ways) -> Any:
        operation = node[0]
        if operation == "exp" and node[1][0] == "log_tail":
            return self._tail(node, ways)
        turns = operand_directions(node, self._ranges)
        inner = [frozenset(way * turn for way in ways) if turn else BOTH for turn in turns]
        parts = [self._expression(*pair) for pair in zip(node[1:], inner, strict=True)]
        if operation == "+" or (
            operation == "*" and sum(type(part) is tuple for part in node[1:]) == 1
        ):
            return tree.ARITHMETIC[operation](*parts)
        if operation in KINKS:
            return self._kink(node, parts, ways)
        if operation == "*":
            pairs = [self._named(*pair) for pair in zip(node[1:], parts, strict=True)]
            return math.prod(unit for _, unit in pairs) * math.prod(part for part, _ in pairs)
        if operation == "log_tail":
            return self._log_tail(node, parts[0], ways)
        if operation in ("log1p", "expm1") and self._error_unit:
            return self._nearly_linear(node, parts[0])
        if operation == "log1p":
            return pyo.log(1 + parts[0])
        if operation in ("exp", "expm1"):
            shift = np.clip(np.nan_to_num(self._value(node[1])), -700, 700).item()
            return math.exp(shift) * pyo.exp(parts[0] - shift) - (operation == "expm1")
        return self._power_or_logarithm(node, parts[0], ways)

    def _named(self, node: Node, expression: Any, least: float = -np.inf) -> tuple[Any, float]:
        """The expression as a variable of its own, and its unit."""
        if type(node) is not tuple:
            return 1.0, node
        unit = self._unit(node)
        variable = self._variable(node, unit, least)
        self._hold(variable == expression / unit)
        return variable, unit

    def _kink(self, node: Node, parts: list[Any], ways: Ways) -> Any:
        side, unit = KINKS[node[0]], max(map(self._unit, node[1:]))
        unit = self._unit(node) if self._error_unit else unit
        kink = self._variable(node, unit)
        if -side in ways:
            for part in parts:
                self._hold(side * (part / unit - kink) <= 0)
        if side in ways:  # then one argument must carry it
            picks = [self._switch() for _ in parts]
            self._hold(sum(picks) == 1)
            for argument, part, pick in zip(node[1:], parts, picks, strict=True):
                lead = side * (kink - part / unit)
                difference = ("*", side / unit, ("+", node, ("*", -1.0, argument)))
                most = float(interval(difference, self._ranges)[1])
                self._hold(lead <= most * (1 - pick) if most < _BIG else lead * pick <= 0)
        return unit * kink

    def _power_or_logarithm(self, node: Node, argument: Any, ways: Ways) -> Any:
        is_logarithm = node[0] != "**"
        positive = is_logarithm or needs_positive(node)
        base, unit = self._named(node[1], argument, 0.0 if positive else -np.inf)
        nears_zero = positive and base.lb < _NEAR_POLE
        if not is_logarithm:
            if nears_zero and node[2] < 0 and 1 in ways:
                raise SolverError(
                    "There is no proof, since the problem could gain from a divisor near 0, where "
                    "SCIP cannot follow; add a constraint that keeps it away.",
                    UNPROVABLE,
                )
            return unit ** node[2] * base ** node[2]
        if not (nears_zero and -1 in ways):
            return math.log(unit) + pyo.log(base)
        # SCIP keeps away from log 0. So a switch lets the value plunge there in its place.
        near, kept, depth = self._switch(), self._model.helpers.add(), self._model.helpers.add()
        kept.bounds, depth.bounds = (_NEAR_POLE, None), (0, _POLE_DEPTH)
        self._hold(near * (base - _NEAR_POLE) <= 0)
        self._hold(kept >= base)
        self._hold(kept <= base + _NEAR_POLE * near)
        self._hold(depth <= _POLE_DEPTH * near)
        return math.log(unit) + pyo.log(kept) - depth

    def _t_points(self, node: Node) -> list[float]:
        """Where to put tangents: close together around the reference, and all along t."""
        low, high = interval(node, self._ranges)
        centre = self._value(node)
        points = [centre, *(centre + _OFFSETS), *(centre - _OFFSETS), *self._knots]
        return np.unique(np.clip([*points, *np.arange(low, high, _SPACING)], low, high)).tolist()  # type: ignore[no-any-return]

    def _tail(self, node: Node, ways: Ways) -> Any:
        """Q is convex for t ≥ 0, so it lies above its tangents."""
        logarithm, argument = node[1], node[1][1]
        t = self._expression(argument, frozenset(-way for way in ways))
        largest = float(interval(node, self._ranges)[1])
        unit = self._error_unit or max(self._value(node), _FINEST_UNIT * largest)
        tail = self._variable(node, unit)
        tail.setlb(0.0)
        if -1 in ways:
            self.last_t = max(self.last_t, float(rates.q_inverse(_TAIL_SPAN[0] * unit)) + 1)
            for point in self._t_points(argument):
                height = float(rates.q_function(point)) / unit
                if _TAIL_SPAN[0] <= height <= _TAIL_SPAN[1]:
                    self._hold(tail >= height * (1 - (t - point) / float(rates.mills_ratio(point))))
        if 1 in ways:
            self.last_t = np.inf
            self._hold(tail <= pyo.exp(self._expression(logarithm, ways) - math.log(unit)))
        return unit * tail

    def _log_tail(self, node: Node, t: Any, ways: Ways) -> Any:
        """log Q is concave, so it lies under its tangents. log Q + t²/2 is convex."""
        value, points = self._variable(node, 1.0), self._t_points(node[1])
        if 1 in ways:
            for tangent in _tangents(_LOG_TAIL.value, _LOG_TAIL.slope, points, t):
                self._hold(value <= tangent)
        if -1 in ways:
            convex = self._model.helpers.add()
            self._hold(value >= convex - t**2 / 2)
            for tangent in _tangents(
                lambda p: _LOG_TAIL.value(p) + p**2 / 2, lambda p: _LOG_TAIL.slope(p) + p, points, t
            ):
                self._hold(convex >= tangent)
        return value

    def _nearly_linear(self, node: Node, argument: Any) -> Any:
        """log1p or expm1 of something small: between its tangents and its chord."""
        atom, bend = ATOMS[node[0]], 1 if node[0] == "expm1" else -1
        low, high = map(float, interval(node[1], self._ranges))
        unit, centre = self._error_unit, self._value(node[1])
        value = self._variable(node, unit)
        points = np.unique(np.clip(centre * np.array([0, 0.5, 0.9, 1, 1.1, 2, 4]), low, high))
        for tangent in _tangents(atom.value, atom.slope, points.tolist(), argument):
            self._hold(bend * (value - tangent / unit) >= 0)
        if low * high <= 0 < high - low < np.inf and np.isfinite(atom.value(low)):
            slopes = [float(atom.value(end) / end) for end in (low, high) if end]
            if len(slopes) == 1:  # the range ends at 0, which the chord passes through
                self._hold(bend * (value - slopes[0] * argument / unit) <= 0)
        return unit * value


def _value_at(node: Node, values: Values) -> float:
    with np.errstate(all="ignore"):
        return float(tree.evaluate(node, values))


def _tangents(
    function: Callable[[float], Any], slope: Callable[[float], Any], points: Iterable[float], x: Any
) -> Iterable[Any]:
    return (float(function(point)) + float(slope(point)) * (x - point) for point in points)

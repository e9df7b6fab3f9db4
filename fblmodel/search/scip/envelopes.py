"""Envelopes of the functions that SCIP lacks: it has no Q, no max, and no numbers like 1e-35.

It takes a node, and returns a scaled Pyomo expression. What SCIP lacks becomes an auxiliary
variable, held by inequalities that the true value meets. They are needed only on the sides where
moving it could help the problem: its `monotonicity`. No row has an infinite slope anywhere, since
SCIP cuts off the points where one has.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.expressions import atoms
from fblmodel.expressions.atoms import LOG_TAIL, MAX, MIN, POWER, PRODUCT, SUM, TAIL
from fblmodel.expressions.combination import as_combination, factors, monomial
from fblmodel.expressions.facts import (
    BOTH,
    DOWN,
    UP,
    Monotonicity,
    bounds,
    directions,
    sign,
    turned,
)
from fblmodel.expressions.nodes import Constant, Leaf, Node, call, exponent
from fblmodel.expressions.simplify import simplify
from fblmodel.expressions.stable import stable_forms
from fblmodel.model.reductions.monotone_transforms import as_scaled_ratio
from fblmodel.search.scip.builder import RelaxationBuilder, unprovable
from fblmodel.theory.rates import mills_ratio

LAST_T = 45.0  # stands for an error of 0; Q is 1e-442 there
LIKELY = 0.5  # a Q above this is a chance of success, and is not measured as an error
_FIRST_T = -8.3  # below this, Q rounds to 1
# Tangents lie this far to either side of the reference's t, and `_SPACING` apart all along t. More
# of them make the relaxation tighter, but each is a row.
_OFFSETS = 1e-3 * 1.35 ** np.arange(36)
_SPACING = 0.5
# Tangents are kept where Q, in its unit, lies in this range. A wider one is tighter, but needs
# coefficients that SCIP cannot resolve.
_TAIL_SPAN = 1e-7, 1e6
# Where Q is added to larger things or gains from rising, its unit is at least this part of its
# largest value.
_FINEST_UNIT = 1e-4
# This is the largest big-M factor on a binary. Beyond it a product is used, which is not linear but
# does not magnify SCIP's tolerance.
_BIG = 1e4
_FAINT = 1e-8  # SCIP drops a factor that is ten times smaller
_NEAR_POLE = 1e-6  # in the argument's unit
_POLE_DEPTH = 1e4  # far below the logarithm of any float
_SMALL = 1e-3  # an argument of log1p or expm1 whose digits 1 + x would lose


class Envelopes:
    """This turns nodes into Pyomo expressions, and adds the rows that they need to a builder.

    `knots` are values of t that get a tangent. `error_unit` is the unit of Q in a row of errors.
    """

    def __init__(self, builder: RelaxationBuilder, knots: list[float]) -> None:
        self._builder, self._knots = builder, knots
        self._made: dict[Any, tuple[Any, float]] = {}
        self.error_unit = 0.0

    def of(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return an expression for node / unit, and that unit."""
        if isinstance(node, Constant):
            return math.copysign(1, node.number), abs(node.number)
        if isinstance(node, Leaf):
            return self._builder.leaves[node], self._builder.unit(node)
        key = node, monotonicity, self.error_unit
        if key not in self._made:
            self._made[key] = self._build(node, monotonicity)
        return self._made[key]

    def hold(self, body: Node, monotonicity: Monotonicity = DOWN) -> None:
        """Require body ≤ 0, or body = 0 if the monotonicity is BOTH."""
        expression, unit = self.of(body, monotonicity)
        hold = self._builder.equal_to_zero if monotonicity == BOTH else self._builder.at_most_zero
        hold(expression if unit else 0.0)

    def hold_if(self, is_on: Any, body: Node) -> None:
        """Require body ≤ 0 wherever the binary expression `is_on` is 1."""
        expression, unit = self.of(body, DOWN)
        most = bounds(body)[1] / unit
        if most < _BIG:
            self._builder.at_most_zero(expression - most * (1 - is_on))
        else:  # within SCIP's tolerance on a binary, so large a factor would undo the rule
            self._builder.at_most_zero(self._as_variable(body, DOWN)[0] * is_on)

    def saturated(self, node: Node, direction: int, low: float, high: float) -> Leaf:
        """Return a leaf in [low, high] that follows the node, even a ratio that reaches a pole.

        With direction 1, the leaf is at most the node, or else is `low`. With −1, it is at least
        the node, or else is `high`.
        """
        least, most = bounds(node)
        leaf_low = min(max(low, least), high)
        leaf_high = max(min(high, most), low)
        auxiliary = self._builder.new_leaf(node, leaf_low, leaf_high)
        for limit in _min_arguments(direction * node):
            body = _multiplied_out(direction * auxiliary, limit)
            end = direction * (auxiliary.low if direction > 0 else auxiliary.high)
            is_passed = not bounds(limit)[0] >= end
            self.hold(
                call(MIN, body, simplify(direction * auxiliary - end).node) if is_passed else body
            )
        return auxiliary

    def _unit(self, node: Node) -> float:
        return self._builder.unit(node, may_be_small=self.error_unit > 0)

    def _build(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a new expression and its unit, by the envelope that suits the node's atom."""
        atom, first = node.atom, node.operands[0]
        assert atom
        if atom is SUM or (atom is PRODUCT and isinstance(first, Constant)):
            return self._sum(node, monotonicity)
        if atom in (PRODUCT, POWER):
            return self._monomial(node, monotonicity)
        if atom in (MAX, MIN):
            return self._extreme(node, monotonicity)
        if atom is TAIL:
            return self._tail(node, monotonicity)
        if atom is LOG_TAIL:
            return self._deep_log_tail(node, monotonicity)
        if atom is atoms.QUANTILE:
            t = self._builder.new_leaf(node, *np.clip(bounds(node), -LAST_T, LAST_T))
            self.hold(call(TAIL, t) - first, BOTH)
            return self.of(t, monotonicity)
        if atom.square:
            return self._root(node, simplify(atom.square(first)).node, 2.0, monotonicity)
        if atom.recipe:
            raise unprovable("SCIP takes fading only in a limit on a single error or payload")
        inner = turned(monotonicity, atom.direction)
        if atom is atoms.NONNEGATIVE:
            return self._as_variable(first, inner, least=0.0)
        if atom in (atoms.LOG1P, atoms.EXPM1) and self._unit(first) < _SMALL:
            return self._nearly_linear(node, inner)
        if atom is atoms.LOG1P and (stable := stable_forms([node])[0]).atom is LOG_TAIL:
            return self.of(stable, monotonicity)
        if atom is atoms.LOG:
            return self._logarithm(first, monotonicity)
        if atom is atoms.LOG1P:
            return self._logarithm(simplify(first + 1).node, monotonicity)
        if atom is atoms.EXPM1:
            return self._sum(call(atoms.EXP, first) - 1, monotonicity)
        argument = math.prod(self.of(first, inner))
        if atom is atoms.EXP:
            shift = np.clip(np.nan_to_num(self._builder.value(first)), -700, 700).item()
            return pyo.exp(argument - shift), math.exp(shift)
        assert atom.formula
        return atom.formula(pyo, argument), 1.0

    def _as_variable(
        self, node: Node, monotonicity: Monotonicity, least: float = -np.inf
    ) -> tuple[Any, float]:
        """Return a variable that equals the node in its unit, and that unit."""
        expression, unit = self.of(node, monotonicity)
        if isinstance(node, Leaf) and node.low >= least:
            return expression, unit
        key = node, monotonicity, self.error_unit, least
        if key not in self._made:
            self._made[key] = self._builder.standing_for(node, unit, least), unit
            self._builder.equal_to_zero(self._made[key][0] - expression)
        return self._made[key]

    def _sum(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a linear combination, in the unit of its largest term."""
        number, terms = as_combination(node)
        parts = {term: self.of(term, turned(monotonicity, np.sign(k))) for term, k in terms.items()}
        sizes = [abs(terms[term]) * term_unit for term, (_, term_unit) in parts.items()]
        unit = max(abs(number), *sizes)
        total = number / unit
        for term, (expression, term_unit) in parts.items():
            factor = terms[term] * term_unit / unit
            if abs(factor) < _FAINT:
                factor = self._in_place_of_faint(factor, term, term_unit, monotonicity)
            total += factor * expression
        return total, unit

    @staticmethod
    def _in_place_of_faint(
        factor: float, term: Node, unit: float, monotonicity: Monotonicity
    ) -> float:
        """Return a stand-in for a factor that SCIP would drop, which can only relax the problem."""
        if abs(factor) * max(map(abs, bounds(term))) / unit < _FAINT:
            return 0.0
        if monotonicity == BOTH or not sign(term):
            raise unprovable("the terms of a sum span more decades than SCIP can follow")
        term_helps = np.sign(factor) * sign(term) in monotonicity
        return math.copysign(_FAINT, factor) if term_helps else 0.0

    def _monomial(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a product or a power, as a quotient or a root where it needs to be one."""
        powers = factors(node)
        below = {b: -k for b, k in powers.items() if k < 0 and not self._is_plain_divisor(b, node)}
        if below:
            above = {base: k for base, k in powers.items() if base not in below}
            return self._quotient(node, monomial(above).node, monomial(below).node, monotonicity)
        monotonicities = [turned(monotonicity, direction) for direction in directions(node)]
        if node.atom is PRODUCT:
            pairs = [
                self._as_variable(*pair) for pair in zip(node.operands, monotonicities, strict=True)
            ]
            return math.prod(part for part, _ in pairs), math.prod(unit for _, unit in pairs)
        base, power = node.operands[0], exponent(node)
        if 0 < power < 1:
            return self._root(node, base, 1 / power, monotonicity)
        variable, unit = self._as_variable(base, monotonicities[0], 0.0 if power % 1 else -np.inf)
        return variable**power, unit**power

    def _is_plain_divisor(self, base: Node, node: Node) -> bool:
        """Say whether SCIP can divide by the base directly, since it stays clear of 0."""
        is_clear = bounds(base)[0] > _NEAR_POLE * self._unit(base)
        return is_clear and (node.atom is POWER or isinstance(base, Leaf))

    def _quotient(
        self, node: Node, above: Node, below: Node, monotonicity: Monotonicity
    ) -> tuple[Any, float]:
        """Return a variable w for above / below, held by the row w · below = above or one side."""
        divisor_sign = sign(below)
        top, top_unit = self.of(above, turned(monotonicity, divisor_sign))
        bottom, bottom_unit = self._as_variable(
            below, turned(monotonicity, -sign(above) * abs(divisor_sign))
        )
        unit = top_unit / bottom_unit
        low, high = bounds(below)
        nears_zero = low < _NEAR_POLE * bottom_unit and high > -_NEAR_POLE * bottom_unit
        if nears_zero and any(
            max(direction * end for end in bounds(node)) > unit / _NEAR_POLE
            for direction in monotonicity
        ):
            raise unprovable(
                "the problem could gain from a divisor near 0, where SCIP cannot follow; add a "
                "constraint that keeps it away"
            )
        quotient = self._builder.standing_for(node, unit)
        residual = quotient * bottom - top
        side = max(monotonicity) * divisor_sign or 1
        if monotonicity == BOTH or not divisor_sign:
            self._builder.equal_to_zero(residual * side)
        else:
            self._builder.at_most_zero(residual * side)
        return quotient, unit

    def _root(
        self, node: Node, radicand: Node, power: float, monotonicity: Monotonicity
    ) -> tuple[Any, float]:
        """Return a variable w ≥ 0 with w^power = radicand."""
        expression, radicand_unit = self.of(radicand, monotonicity)
        unit = self._unit(node)
        root = self._builder.standing_for(node, unit, least=0.0)
        self._builder.equal_to_zero(
            root**power * max(unit**power / radicand_unit, 0.0) - expression
        )
        return root, unit

    def _extreme(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a variable for a max or a min, with binaries to choose its argument if needed."""
        builder, side = self._builder, 1 if node.atom is MAX else -1
        parts = [self.of(part, monotonicity) for part in node.operands]
        unit = self._unit(node) if self.error_unit else max(part_unit for _, part_unit in parts)
        auxiliary = builder.standing_for(node, unit)
        leads = [side * (auxiliary - part * (part_unit / unit)) for part, part_unit in parts]
        if -side in monotonicity:
            for lead in leads:
                builder.at_most_zero(-lead)
        if side in monotonicity:  # then one argument must carry it
            active_arguments = [builder.switch() for _ in parts]
            builder.equal_to_zero(sum(active_arguments) - 1)
            for argument, lead, is_active in zip(
                node.operands, leads, active_arguments, strict=True
            ):
                most = bounds(side / unit * (node - argument))[1]
                builder.at_most_zero(
                    lead - most * (1 - is_active) if most < _BIG else lead * is_active
                )
        return auxiliary, unit

    def _logarithm(self, argument: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return the logarithm of the argument, relaxed where the argument can come near 0."""
        builder = self._builder
        base, unit = self._as_variable(argument, monotonicity, least=0.0)
        if base.lb >= _NEAR_POLE:
            return math.log(unit) + pyo.log(base), 1.0
        if monotonicity == UP:  # SCIP keeps away from log 0
            return math.log(unit) + pyo.log(base + _FAINT), 1.0
        # A switch lets the value plunge near 0, in the logarithm's place.
        near, kept, depth = builder.switch(), builder.variable(_NEAR_POLE), builder.variable(0.0)
        builder.at_most_zero(near * (base - _NEAR_POLE))
        builder.at_most_zero(base - kept)
        builder.at_most_zero(kept - base - _NEAR_POLE * near)
        builder.at_most_zero(depth - _POLE_DEPTH * near)
        return math.log(unit) + pyo.log(kept) - depth, 1.0

    def _tail_argument(self, node: Node, direction: int) -> tuple[Node, Any, list[float]]:
        """Return the argument t of Q as a node and as an expression, and where its tangents go.

        `direction` is 1 if the problem gains from a larger Q, and −1 if from a smaller one.
        """
        t = node.operands[0]
        if not _FIRST_T <= bounds(t)[0] <= bounds(t)[1] <= self._last_t(t):
            key = t, direction
            if key not in self._made:
                self._made[key] = self.saturated(t, -direction, _FIRST_T, self._last_t(t)), 1.0
            t = self._made[key][0]
        low, high = bounds(t)
        centre = np.nan_to_num(self._builder.value(t))
        points = [centre, *(centre + _OFFSETS), *(centre - _OFFSETS), *self._knots]
        along = np.arange(low, high, _SPACING * max(high / LAST_T, 1.0))
        points = np.unique(np.clip([*points, *along], low, high)).tolist()
        return t, math.prod(self._as_variable(t, frozenset([-direction]))), points

    def _tail(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a variable for Q(t), held above tangents of Q, or below an envelope of log Q."""
        builder = self._builder
        if self.error_unit and builder.value(node) > max(LIKELY, self.error_unit):
            error = call(TAIL, simplify(-node.operands[0]).node)
            return self._sum(1 - error, monotonicity)
        coarse = max(np.nan_to_num(builder.value(node)), _FINEST_UNIT * bounds(node)[1])
        unit = float((self.error_unit if monotonicity == DOWN else 0.0) or coarse) or 1.0
        tail = builder.standing_for(node, unit)
        if 1 in monotonicity:
            builder.at_most_zero(tail - pyo.exp(self._log_tail(node, UP)[0] - math.log(unit)))
        if -1 in monotonicity:
            tail.setlb(min(tail.lb, _TAIL_SPAN[1]))
            t, expression, points = self._tail_argument(node, -1)
            for point, height in _tangents_under_q(points, bounds(t)[0]):
                if _TAIL_SPAN[0] <= height / unit <= _TAIL_SPAN[1]:
                    fall = (expression - point) / float(mills_ratio(point))
                    builder.at_most_zero(height / unit * (1 - fall) - tail)
            if bounds(t)[0] < 0 and unit >= _FINEST_UNIT:
                builder.at_most_zero(pyo.exp(self._log_tail(node, DOWN)[0] - math.log(unit)) - tail)
        return tail, unit

    def _last_t(self, t: Node) -> float:
        """Return how far t is followed. Far out, only the logarithm of Q still tells."""
        known = self._builder.value(t)
        return max(LAST_T, 2 * known) if known < _BIG else LAST_T

    def _deep_log_tail(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return log Q(t) for use as a value. It may fall without end where t is not followed."""
        builder, t = self._builder, node.operands[0]
        value, last = self._log_tail(node, monotonicity)[0], self._last_t(t)
        if -1 not in monotonicity or bounds(t)[1] <= last:
            return value, 1.0
        followed = self._tail_argument(node, -1)[1]
        is_beyond, depth = builder.switch(), builder.variable(0.0)
        builder.at_most_zero(_FIRST_T + (last - _FIRST_T) * is_beyond - followed)
        builder.at_most_zero(depth * (1 - is_beyond))
        return value - depth, 1.0

    def _log_tail(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a variable for log Q(t), held by tangents.

        log Q is concave, so it lies under its tangents. log Q + t²/2 is convex, so it lies over its
        tangents.
        """
        builder, t = self._builder, node.operands[0]
        ends = _value_of(LOG_TAIL, np.clip(bounds(t), _FIRST_T, self._last_t(t)))
        value = builder.variable(float(ends[1]), float(ends[0]))
        if 1 in monotonicity:
            _, expression, points = self._tail_argument(node, 1)
            for tangent in _tangents(LOG_TAIL, points, expression):
                builder.at_most_zero(value - tangent)
        if -1 in monotonicity:
            _, expression, points = self._tail_argument(node, -1)
            convex = builder.variable()
            builder.at_most_zero(convex - expression**2 / 2 - value)
            for tangent in _tangents(LOG_TAIL, points, expression, bend=1.0):
                builder.at_most_zero(tangent - convex)
        return value, 1.0

    def _nearly_linear(self, node: Node, monotonicity: Monotonicity) -> tuple[Any, float]:
        """Return a variable for log1p or expm1 of something small, between tangents and chord."""
        atom, argument = node.atom, node.operands[0]
        assert atom
        low, high = bounds(argument)
        expression, unit = self.of(argument, monotonicity)
        value, x = self._builder.standing_for(node, unit), unit * expression
        around = self._builder.value(argument) * np.array([0, 0.5, 0.9, 1, 1.1, 2, 4])
        for tangent in _tangents(atom, np.unique(np.clip(around, low, high)).tolist(), x):
            self._builder.at_most_zero(atom.curvature * (tangent / unit - value))
        end = low + high
        if low * high == 0 != end and abs(chord := float(_value_of(atom, end) / end)) < _BIG:
            self._builder.at_most_zero(atom.curvature * (value - chord * expression))
        return value, unit


def _min_arguments(node: Node) -> Iterator[Node]:
    """Yield nodes of which this one is the least."""
    form = simplify(node)
    (term, factor), *others = form.terms.items() or [(node, 0.0)]
    if others or term.atom is not (MIN if factor > 0 else MAX):
        yield form.node
    else:
        yield from (simplify(factor * part + form.constant).node for part in term.operands)


def _multiplied_out(auxiliary: Node, limit: Node) -> Node:
    """Return a body with the sign of auxiliary − limit, with any divisor multiplied out."""
    form = as_combination(limit)
    if ratio := as_scaled_ratio(form):
        return simplify((auxiliary - form.constant) * ratio[1] - ratio[0]).node
    return simplify(auxiliary - limit).node


@np.errstate(all="ignore")
def _value_of(atom: atoms.Atom, x: Any) -> Any:
    """Return the atom's value at x."""
    return atom.value(np.asarray(x, dtype=float)[None])


def _tangents(
    atom: atoms.Atom, points: Iterable[float], x: Any, bend: float = 0.0
) -> Iterator[Any]:
    """Yield the tangents of atom(x) + bend · x² / 2 at these points."""
    for point in points:
        height = _value_of(atom, point)
        slope = float(atom.slopes(np.array([point]), height)[0]) + bend * point
        yield float(height) + bend * point**2 / 2 + slope * (x - point)


def _tangents_under_q(points: list[float], least_t: float) -> Iterator[tuple[float, float]]:
    """Yield the points whose tangents lie under Q for all t ≥ least_t, with Q at each.

    Q is convex for t ≥ 0. Below that it is concave, so a tangent must clear the far end.
    """
    for point in (point for point in points if point >= 0):
        height = float(_value_of(TAIL, point))
        at_the_end = height * (1 + (point - least_t) / float(mills_ratio(point)))
        if least_t >= 0 or at_the_end <= _value_of(TAIL, least_t):
            yield point, height

"""An optimisation problem as nodes, and the one routine that judges a point against it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fblmodel.expressions.arrangements import widened
from fblmodel.expressions.atoms import TAIL
from fblmodel.expressions.combination import LinearCombination
from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.expansion import expand
from fblmodel.expressions.facts import UP, is_made_of_errors, sign, vanishes
from fblmodel.expressions.nodes import Leaf, Node, Point, leaves, walk
from fblmodel.expressions.simplify import complemented, simplify
from fblmodel.expressions.stable import stable_forms
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.reductions.epigraph import Epigraph
from fblmodel.model.relation import (
    Condition,
    Relation,
    by_element,
    conditions,
    expanded,
    simplified_together,
)
from fblmodel.tolerances import FEASIBLE, HANDED_IN, LAST_DIGITS, ROUNDING, SOLVER_NOISE

OBJECTIVE = "the objective"  # the owner of a part of the domain
_UNDEFINED = 3.0  # as a violation; a defined one is seldom above 2
_NEAR_ZERO = 1e-2  # of its terms; an objective below this is taken for near 0


class Box(NamedTuple):
    """Bounds on each variable. Equal bounds fix it."""

    low: Point
    high: Point


class Evaluation(NamedTuple):
    """A point against a model. Its rows and its conditions lie along the last axis."""

    objective: Any  # in the user's units and sign; NaN where it is undefined
    score: Any  # ± the objective, less a constant. Higher is better, and −∞ is undefined.
    size: Any  # of the score's terms, against which a change in it is judged
    slacks: Array  # how far each relation is from failing
    violations: Array  # relative, as FEASIBLE is; ∞ where the relation is undefined
    undefined: Mask  # for each condition

    @property
    def violation(self) -> Any:
        return self.violations.max(axis=-1, initial=0.0)

    @property
    def is_feasible(self) -> Any:
        return (self.violation <= FEASIBLE) & (self.score > -np.inf)

    def beats(self, score: float) -> bool:
        """Say whether the point is feasible, and better than this score by more than rounding."""
        return bool(self.is_feasible and self.score > score + SOLVER_NOISE * self.size)

    def at(self, place: Any) -> "Evaluation":
        """Return the evaluation of one of many points."""
        return Evaluation(*(field[place] for field in self))

    @property
    def sure_score(self) -> Any:
        """The score, less what rounding can make of terms that cancel."""
        return self.score - ROUNDING * self.size

    @property
    def missed(self) -> Any:
        """The sum of the violations."""
        total = np.minimum(np.maximum(self.violations, 0), _UNDEFINED).sum(axis=-1)
        return np.where(self.score == -np.inf, total + _UNDEFINED, total)

    def ranking(self) -> Any:
        """Rank many points: the feasible by score, and then the rest by violation."""
        return np.lexsort((-self.score, np.where(self.is_feasible, -1.0, self.missed.round(6))))

    def first_harmless(self) -> int:
        """Return the first of many points that is as good as the last, but for rounding."""
        is_feasible, violation = self.is_feasible, self.violation
        if not is_feasible[-1]:
            return int(is_feasible.argmax()) if is_feasible.any() else len(violation) - 1
        as_good = self.score >= self.score[-1] - 2 * SOLVER_NOISE * self.size[-1]
        return int((as_good & (violation <= max(violation[-1], SOLVER_NOISE))).argmax())


class IntervalBounds(NamedTuple):
    """A box against a model, by interval arithmetic."""

    upper_bound: Any  # of the score; −∞ if the objective is nowhere defined
    shortfalls: Array  # by how much each relation, and then each condition, fails at best; or 0

    @property
    def is_infeasible(self) -> Any:
        return (self.upper_bound == -np.inf) | self.shortfalls.any(axis=-1)


class StandardForm:
    """Maximise sense · objective, subject to the relations and to the bounds of the leaves."""

    def __init__(self, sense: int, objective: Node, relations: Iterable[Relation]) -> None:
        self.sense = sense
        self.objective = objective
        self.relations = simplified_together(relations)

    def rewritten(self, rewrite: Callable[[list[Node]], list[Node]]) -> "StandardForm":
        objective, *bodies = rewrite([self.objective, *(r.body for r in self.relations)])
        pairs = zip(self.relations, bodies, strict=True)
        return StandardForm(self.sense, objective, [replace(r, body=body) for r, body in pairs])

    def expanded(self) -> "StandardForm":
        """Return the same model in scalars."""
        [objective] = expand([self.objective])
        return StandardForm(self.sense, objective, expanded(self.relations))

    @cached_property
    def rows(self) -> list[Relation]:
        """The relation of each element of an evaluation's slacks and violations."""
        return by_element(self.relations)

    @cached_property
    def lengths(self) -> list[int]:
        """The number of each relation's elements."""
        return [relation.body.length for relation in self.relations]

    def per_row(self, values: list[Any], kind: type = bool) -> NDArray[Any]:
        """Return a value for each relation as one for each of its elements."""
        return np.array(values, kind).repeat(self.lengths)

    @cached_property
    def goal(self) -> LinearCombination:
        """The objective, as something to maximise. A chance that is to be small stays small."""
        goal = simplify(self.objective).times(self.sense)
        flipped = complemented([goal])
        return flipped if flipped and sign(flipped.node) < 0 else goal

    @cached_property
    def score(self) -> Node:
        """The goal without what no decision moves, which would drown small errors."""
        return self.goal.split()[0].node

    @cached_property
    def is_error_like(self) -> bool:
        """Whether the objective goes to 0 with the errors. It is then judged in its logarithm."""
        return vanishes(self.goal.node) and is_made_of_errors(self.goal.node)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return tuple(condition for listed in self._conditions_by_owner for condition in listed)

    @cached_property
    def _conditions_by_owner(self) -> list[list[Condition]]:
        """The conditions of each relation, and then those of the objective."""
        owners = [(relation.name, relation.body) for relation in self.relations]
        return [conditions(*owner) for owner in (*owners, (OBJECTIVE, self.objective))]

    @cached_property
    def domain(self) -> tuple[Relation, ...]:
        """The conditions that a solver must keep."""
        kept = (c.relation for c in self.conditions if c.needs_guard)
        return tuple(dict.fromkeys(kept))

    @cached_property
    def leaves(self) -> list[Leaf]:
        return leaves([self.objective, *(relation.body for relation in self.relations)])

    @cached_property
    def variables(self) -> Layout:
        return Layout([leaf for leaf in self.leaves if not leaf.is_data])

    @cached_property
    def epigraph(self) -> Epigraph:
        relations = (*self.relations, *self.domain)
        score, *bodies = stable_forms([self.score, *(r.node for r in relations)])
        pairs = zip(bodies, relations, strict=True)
        rules = [(widened(body, r.body.length), r.monotonicity) for body, r in pairs]
        return Epigraph.of((score, UP), rules)

    @cached_property
    def tape(self) -> Tape:
        """The tape of the score, the goal, each relation and each condition."""
        witnesses = [condition.witness for condition in self.conditions]
        lengths = [1, 1, *self.lengths, *self._condition_lengths]
        return Tape([*self._stable, *witnesses], self.variables.leaves, lengths)

    @cached_property
    def _condition_lengths(self) -> list[int]:
        return [condition.argument.length for condition in self.conditions]

    @cached_property
    def _condition_owners(self) -> Any:
        """For each element of a condition, the place of its relation; the objective comes last."""
        counts = list(map(len, self._conditions_by_owner))
        return np.arange(len(counts)).repeat(counts).repeat(self._condition_lengths)

    @cached_property
    def _stable(self) -> list[Node]:
        return stable_forms([self.score, self.goal.node, *(r.node for r in self.relations)])

    @cached_property
    def _relations_tape(self) -> Tape:
        return Tape(self._stable[2:], self.variables.leaves, self.lengths)

    @cached_property
    def is_equality(self) -> Mask:
        return self.per_row([relation.equality for relation in self.relations])

    @cached_property
    def _holds_tail(self) -> Mask:
        return self.per_row(
            [any(node.atom is TAIL for node in walk([r.node])) for r in self.relations]
        )

    @cached_property
    def is_strict(self) -> Mask:
        is_strict = np.array([condition.is_strict for condition in self.conditions], bool)
        return is_strict.repeat(self._condition_lengths)

    @np.errstate(all="ignore")
    def evaluate(self, point: Point, sizes: Point | None = None) -> Evaluation:
        """Judge a point. `sizes` are those of the terms of leaves that stand for a difference."""
        values, scales = self.tape.values_and_sizes(point, sizes)
        rules = slice(2, 2 + len(self.rows))
        excess = np.where(self.is_equality, np.abs(values[..., rules]), values[..., rules])
        violations = np.where(excess == 0, 0.0, excess / scales[..., rules])
        violations[np.isnan(violations) | (excess == -np.inf)] = np.inf
        # Large terms that cancel earn no room, so a near miss is judged by its backward error.
        if (is_near_miss := (violations > LAST_DIGITS) & (violations <= HANDED_IN)).any():
            room = self._relations_tape.sensitivities(point, sizes)
            # Where no continuous variable covers it, Q can lose a few digits more than a sum.
            rounding = np.where((room == 0) & self._holds_tail, ROUNDING, LAST_DIGITS)
            room += rounding / FEASIBLE * scales[..., rules]
            violations = np.where(is_near_miss, np.fmax(violations, excess / room), violations)
        score, goal = values[..., 0], values[..., 1]
        arguments = values[..., rules.stop :]
        undefined = ~np.where(self.is_strict, arguments > 0, arguments >= 0)
        at_pole: Any = False
        if undefined.any():
            broken = np.zeros((*score.shape, len(self.relations) + 1), bool)
            np.logical_or.at(broken.T, self._condition_owners, undefined.T)
            violations[broken[..., :-1].repeat(self.lengths, axis=-1)] = np.inf
            at_pole = broken[..., -1]
        # An infinite score shows an unbounded objective at a pole, and else only an overflow.
        score = np.where(at_pole != (score == np.inf), np.nan, score)
        objective = np.where(np.isnan(score), np.nan, self.sense * goal + 0.0)
        score = np.where(self.sense * objective > -np.inf, score, -np.inf)
        size = np.where(np.isfinite(scales[..., 0]), scales[..., 0], 0.0)
        if self.is_error_like:
            size = size * np.clip(-np.log(size), 1.0, 1e3)
        return Evaluation(objective[()], score[()], size[()], 0.0 - excess, violations, undefined)

    @np.errstate(all="ignore")
    def interval_bounds(self, box: Box, tolerance: float = FEASIBLE) -> IntervalBounds:
        """Judge a box. A relation fails only if it is missed by more than an answer's tolerance."""
        low, high = self.tape.ranges(*box, widening=2 * tolerance)
        is_undefined = np.isnan(low) & np.isnan(high)
        rules = slice(2, 2 + len(self.rows))
        least = np.where(self.is_equality, np.fmax(low, -high)[..., rules], low[..., rules])
        room = 2 * tolerance * np.maximum(self.limits_at(box.low), self._constants)
        least = np.where(least > room, least, 0.0)
        most = high[..., rules.stop :]
        outside = np.where(most < 0, -most, np.where(self.is_strict & (most == 0), np.inf, 0.0))
        # At a pole of the objective it may be unbounded, which its ceiling says.
        outside[(most == 0) & (self._condition_owners == len(self.relations))] = 0.0
        shortfalls = np.where(is_undefined[..., 2:], np.inf, np.concatenate([least, outside], -1))
        upper_bound = np.where(np.isnan(high[..., 0]), np.inf, high[..., 0])
        nowhere = is_undefined[..., :2].any(axis=-1) | (high[..., 1] == -np.inf)
        return IntervalBounds(np.where(nowhere, -np.inf, upper_bound)[()], shortfalls)

    def limits_at(self, point: Point) -> Array:
        """Return the size of each row's part that no decision moves."""
        limits = np.abs(self._limits_tape.values(point))
        return np.where(np.isfinite(limits), limits, 0.0)

    @cached_property
    def _constants(self) -> Array:
        constants = self.per_row([abs(r.form.constant) for r in self.relations], float)
        return np.asarray(np.nan_to_num(constants, posinf=0.0))

    @cached_property
    def _limits_tape(self) -> Tape:
        return Tape([r.form.split()[1].node for r in self.relations], lengths=self.lengths)

    def broken(self, evaluation: Evaluation, tolerance: float = FEASIBLE) -> list[Relation]:
        return [self.rows[k] for k in np.flatnonzero(evaluation.violations > tolerance)]

    def lead(self, value: float, other: float) -> float:
        """Return by how much one objective beats another, relatively, or else 0."""
        difference = max(self.sense * (value - other), 0.0)
        if not difference or not np.isfinite(difference):
            return difference
        if self.is_error_like and np.sign(value) == np.sign(other):
            logarithms = np.log(abs(value)), np.log(abs(other))
            return float(abs(logarithms[0] - logarithms[1]) / max(*map(abs, logarithms), 1.0))
        return difference / max(abs(value), abs(other))

    def gap(self, evaluation: Evaluation, better: float, nominal_size: float = 0.0) -> float:
        """Return by how much the objective `better` beats the point's, relative to that, or 0.

        If the objective's terms nearly cancel, it is relative to 1% of their size instead. If
        they all vanish, it is relative to 1% of `nominal_size`.
        """
        objective = float(evaluation.objective)
        if self.is_error_like and np.sign(better) == np.sign(objective) != 0:
            return self.lead(better, objective)
        scale = max(abs(objective), min(_NEAR_ZERO * (evaluation.size or nominal_size), 1.0))
        return float(max(self.sense * (better - objective), 0.0) / (scale or 1.0))

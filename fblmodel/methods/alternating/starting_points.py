"""Starting points for a multistart search within one served set, in any problem.

Given the set, it returns a first start that is built to be feasible, and then corners and random
points. A start avoids the "dip": the low SNRs at which the rate f is below 0.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from fblmodel.cell.presolve.bound_propagation import QuantityRanges, floor_power, shares
from fblmodel.cell.presolve.floors_and_limits import ANY_RATE
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.starts import Evaluator, StartSampler
from fblmodel.theory import rates

# A first start tries these factors on the errors and on the spare power, and this many lengths.
# Finer grids come closer to what the rules allow, at the cost of more evaluations.
_ERROR_CUTS = np.geomspace(1, 1e-300, 601)[:, None]
_POWER_CUTS = np.append(np.geomspace(1, 1e-8, 17), np.geomspace(1e-9, 1e-18, 10))[:, None]
_LENGTH_LEVELS = 2000
# A member starts with this multiple of the power at which its rate turns positive. More keeps it
# further from the dip, but fits fewer users into the budget.
_CLEARANCE = 2.0
# A random error lies this far below the loosest on average, in Q⁻¹(ε). More explores smaller
# errors, which cost rate.
_DEEPER = 2.0
# This many users are each tried with nearly all the power, and with nearly none. Each try costs one
# descent.
_CORNERS = 4
_TRACE = 1e-4  # of the power that clears the dip
# The best of this many random points becomes a start. More give better starts, but more alike.
_POOL = 12


class StartingPoints:
    """This makes the starts for any served set of one problem."""

    def __init__(self, problem: Problem, ranges: QuantityRanges) -> None:
        self._problem, self._ranges = problem, ranges
        self.error, self._length = ranges.loosest, problem.longest
        if ranges.error is None and self._has_rule_on("error"):
            levels = np.maximum(self.error.max() * _ERROR_CUTS, rates.LEAST_ERROR)
            self.error = self._first_allowed("error", np.minimum(levels, self.error))
        if problem.chooses_lengths and self._has_rule_on("blocklength"):
            levels = np.geomspace(problem.longest.max(), problem.shortest.min(), _LENGTH_LEVELS)
            lengths = np.clip(np.rint(levels)[:, None], problem.shortest, problem.longest)
            self._length = self._first_allowed("blocklength", lengths)
        self._user_values = problem.formulation.user_variables.nearest_to_zero
        any_rate = np.full(problem.users, ANY_RATE)
        clear = _CLEARANCE * floor_power(problem, any_rate, self.error, self._length)
        floor = problem.bounds.floor_at(self._length)
        floored = floor_power(problem, floor, self.error, self._length)
        self._target_power = np.minimum(np.maximum(clear, floored), ranges.limit)

    def of(self, members: Mask) -> tuple[Allocation, Evaluation]:
        """Return the first start for this set, and its evaluation.

        Every member is clear of the dip if that fits, and the rest of the budget is shared equally.
        That rest is cut, and chosen lengths are halved, as far as is best.
        """
        problem = self._problem
        need, base, rest = self._parts(members)
        powers = base + rest * _POWER_CUTS
        if problem.coupling is not None and need.any():  # a common factor lowers no SNR
            room = problem.budget / need.sum()
            scaled = np.where(need > 0, need * (room * _POWER_CUTS) ** 0.5, base)
            powers = np.vstack([powers, scaled[room * _POWER_CUTS[:, 0] > 1]])
        lengths = [self._length]
        while (lengths[-1] > problem.shortest).any():
            lengths.append(np.maximum(lengths[-1] // 2, problem.shortest))
        powers = np.tile(self._fitted(powers), (len(lengths), 1))
        repeated = np.repeat(lengths, len(powers) // len(lengths), axis=0)
        first = self._best(Allocation(powers, self.error, repeated, self._user_values))
        if not self._problem.formulation.user_variables:
            return first
        user_values = self._user_values_at(first[0], self._sampler.best)
        point, _ = self._best(Allocation(powers, self.error, repeated, user_values))
        user_values = self._user_values_at(point, self._sampler.best)
        user_values = problem.formulation.user_variables.with_starts(user_values)
        point = point._replace(user_variables=user_values)
        return point, problem.evaluate(point)

    def ranked(self, sets: Mask) -> Mask:
        """Return the sets, ordered by how good they are with equal powers."""
        _, base, rest = self._parts(sets)
        points = Allocation(self._fitted(base + rest), self.error, self._length, self._user_values)
        return np.asarray(sets[self._problem.evaluate(points).ranking()])

    def others(self, first: Allocation) -> Iterator[Allocation]:
        """Yield further starts in the set of `first`, without end."""
        for turn, start in enumerate(self._other_allocations(first)):
            choose = partial(self._sampler.random, greedy=turn % 2 == 1)
            yield start._replace(user_variables=self._user_values_at(start, choose))

    def _user_values_at(self, point: Allocation, choose: Callable[[Evaluator], Array]) -> Array:
        """Return starting values for the user's variables that suit this allocation."""
        user_variables = self._problem.formulation.user_variables
        if not user_variables:
            return point.user_variables
        chosen = choose(
            lambda values: self._problem.evaluate(point._replace(user_variables=values))
        )
        return np.where(user_variables.is_whole, np.rint(chosen), chosen)

    @cached_property
    def _sampler(self) -> StartSampler:
        user_variables = self._problem.formulation.user_variables
        return StartSampler(user_variables.layout.leaves, user_variables.low, user_variables.high)

    def _other_allocations(self, first: Allocation) -> Iterator[Allocation]:
        """Yield corners, where the optimum under interference often is, and then random points."""
        members = first.power > 0
        rng = np.random.default_rng(0)
        _, base, rest = self._parts(members)
        alone = np.eye(len(members))[members]
        corners = [base + rest.sum() * alone]
        if not self._problem.formulation.is_monotone:  # a user may be best off with a mere trace
            corners.append(np.where(alone, _TRACE * base, first.power))
        for powers in corners if len(alone) > 1 else ():
            points = first._replace(power=self._fitted(powers))
            yield from map(points.at, self._problem.evaluate(points).ranking()[:_CORNERS])
        while True:
            yield self._best(self._random(first, base + rest, rng))[0]
            yield self._random(first, base + rest, rng).at(0)

    def _random(self, first: Allocation, fullest: Array, rng: np.random.Generator) -> Allocation:
        """Return a pool of random points, with powers around those of `first` or `fullest`."""
        problem, shape = self._problem, (_POOL, self._problem.users)
        around = np.where(rng.random((_POOL, 1)) < 0.5, first.power, fullest)
        power = self._fitted(around * np.exp(rng.normal(0, 1.5, shape)))
        error = first.error
        if self._ranges.error is None:
            deeper = rng.exponential(_DEEPER, shape) * rng.integers(2, size=shape)
            error = rates.q_function(rates.q_inverse(self._ranges.loosest) + deeper)
        length = problem.shortest * (problem.longest / problem.shortest) ** rng.random(shape)
        return Allocation(power, error, np.rint(length), first.user_variables)

    def _best(self, points: Allocation) -> tuple[Allocation, Evaluation]:
        """Return the best of these points, and its evaluation."""
        evaluations = self._problem.evaluate(points)
        best = evaluations.ranking()[0]
        return points.at(best), evaluations.at(best)

    def _parts(self, sets: Mask) -> tuple[Array, Array, Array]:
        """Return the least powers, those that clear the dip, and equal parts of what is left."""
        need = np.minimum(self._ranges.least_power(sets), self._ranges.limit)
        budget = min(self._problem.budget, self._ranges.limit.sum())
        extra = np.where(sets, np.maximum(self._target_power - need, 0), 0.0)
        spare = np.maximum(budget - _total(need), 0.0)
        base = need + extra * np.minimum(spare / np.maximum(_total(extra), 1e-300), 1.0)
        each = np.maximum(budget - _total(base), 0.0) / np.maximum(_total(sets), 1)
        return need, base, np.where(sets, each, 0.0)

    def _fitted(self, power: Array) -> Array:
        """Return the powers, scaled down into the limits, the budget and each rule on their sum."""
        power = np.minimum(power, self._ranges.limit)
        for weights in self._sum_weights:
            power = power / np.where(weights > 0, np.maximum(_total(weights * power), 1.0), 1.0)
        return power

    @cached_property
    def _sum_weights(self) -> list[Array]:
        """Return the weights w of each rule Σ w p ≤ 1, with the budget last."""
        problem = self._problem
        budget = np.full(problem.users, 1 / problem.budget)
        return [*(weights for _, weights in shares(problem, "power")), budget]

    def _has_rule_on(self, name: str) -> bool:
        return any(relation.names == {name} for relation in self._problem.relations)

    def _first_allowed(self, name: str, levels: Array) -> Array:
        """Return the first level that meets the rules on this quantity alone, or else the first."""
        rules = [r.node for r in self._problem.relations if r.names == {name}]
        holds = (Tape(rules).values({name: levels}) <= 0).all(axis=-1)
        return np.asarray(levels[holds.argmax()])


def _total(amounts: Array | Mask) -> Array:
    return np.asarray(amounts.sum(axis=-1, keepdims=True))

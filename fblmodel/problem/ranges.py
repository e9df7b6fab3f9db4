"""How far each quantity can go, and which served sets that rules out, without any solver."""

from functools import cache, cached_property
from typing import Any

import numpy as np

from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.language.intervals import Interval, Ranges, interval
from fblmodel.language.relation import Relation
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates

MARGIN = 1e-12  # relative; a smaller shortfall may be rounding, and proves nothing


def floor_power(problem: Problem, floor: Array, error: Array) -> Array:
    """The least power with which each user meets its floor at these errors; ∞ if none does."""
    if not floor.any():
        return np.zeros_like(error)
    q = rates.backoff(error, problem.blocklength)
    usable = (floor > 0) & np.isfinite(q)
    snr = rates.least_snr(np.where(usable, floor, 1.0), np.where(usable, q, 0.0))
    with np.errstate(divide="ignore"):
        power = np.where(usable, snr / problem.full_snr * problem.budget, np.inf)
    return np.where(floor > 0, power, 0.0)


class Reach:
    """With the errors free, or fixed at `error`. Sets of users lie along the last axis."""

    def __init__(self, problem: Problem, error: Array | None = None) -> None:
        self._problem, self._error = problem, error
        self.loosest, self.tighteners = _loosest_errors(problem) if error is None else (error, [])
        self.limit = problem.bounds.limit
        # The least power of a user that has any.
        self.need = floor_power(problem, problem.bounds.served_floor, self.loosest)
        self.able = (self.limit > 0) & (self.need <= self.limit * (1 + MARGIN))

    @cached_property
    def required(self) -> Mask:
        """The users that cannot be silent."""
        problem = self._problem
        if not problem.bounds.others and problem.is_tradeoff:
            return problem.bounds.floor > 0
        all_but_one = ~np.eye(problem.users, dtype=bool)
        nobody = np.zeros(problem.users, dtype=bool)
        if self._rules_out(nobody, ~nobody):  # then no one user is to blame
            return problem.bounds.floor > 0
        return np.asarray((problem.bounds.floor > 0) | self._rules_out(nobody, all_but_one))

    def hopeless(self, sets: Mask) -> Mask:
        """Whether it is certain that giving power to exactly these users is infeasible."""
        too_dear = np.where(sets, self.need, 0.0).sum(axis=-1) > self._problem.budget * (1 + MARGIN)
        wrong_users = ((sets & ~self.able) | (self.required & ~sets)).any(axis=-1)
        return np.asarray(too_dear | wrong_users | self._rules_out(sets, sets))

    def best_score(self, sets: Mask) -> Array:
        """What no allocation to exactly these users can beat."""
        high = interval(self._problem.score, self.ranges(sets, sets))[1]
        return np.asarray(np.nan_to_num(high, nan=np.inf, posinf=np.inf) + np.zeros(len(sets)))

    def ranges(self, must: Mask, may: Mask) -> Ranges:
        """The ranges of the leaves, where `must` users have power and only `may` users can."""
        problem, length = self._problem, self._problem.blocklength
        least_error = rates.LEAST_ERROR if self._error is None else self._error
        top_rate = rates.two_term(problem.snr(self.limit), rates.backoff(self.loosest, length))
        lowest_rate = -rates.backoff(np.maximum(least_error, rates.LEAST_ERROR), length)
        floor = problem.bounds.served_floor
        with_power: dict[str, Any] = {
            "power": (np.minimum(self.need, self.limit), self.limit),
            "rate": (np.where(floor > 0, floor, lowest_rate), np.maximum(top_rate, floor)),
            "served": (1.0, 1.0),
        }
        with_power["snr"] = tuple(map(problem.snr, with_power["power"]))
        with_power["bits"] = tuple(end * length / np.log(2) for end in with_power["rate"])

        @cache
        def of(kind: str) -> Interval:
            if kind == "error":
                silent_error = 0.0 if self._error is None else self._error
                return np.where(must, least_error, silent_error), self.loosest
            low, high = with_power[kind]
            return np.where(must, low, np.minimum(low, 0) * may), high * may

        return lambda leaf: (of(leaf[0])[0][..., leaf[1]], of(leaf[0])[1][..., leaf[1]])

    def shortfall(self, relation: Relation, ranges: Ranges) -> Any:
        """By how much the relation fails at best: 0 if it may hold, ∞ if it is undefined."""
        low, high = interval(relation.node, ranges)
        least = np.maximum(low, -high) if relation.equality else low
        # Ends that are sums of opposite infinities say nothing.
        undefined = np.isnan(low) & np.isnan(high)
        margin = MARGIN * np.nan_to_num(abs(relation.form.constant), posinf=0.0)
        return np.where(undefined, np.inf, np.where(least > margin, least, 0.0))[()]

    def _rules_out(self, must: Mask, may: Mask) -> Any:
        problem, ranges = self._problem, self.ranges(must, may)
        out = np.zeros(may.shape[:-1], dtype=bool)
        for relation in problem.bounds.others:
            out |= self.shortfall(relation, ranges) > 0
        if not problem.is_tradeoff:
            low, high = interval(problem.goal.node, ranges)
            out |= (high == -np.inf) | (np.isnan(low) & np.isnan(high))
        return out


def _loosest_errors(problem: Problem) -> tuple[Array, list[Relation]]:
    """The caps, lowered by each rule Σ w_i ε_i ≤ c with w > 0, and the rules that lower them."""
    loosest, tighteners = problem.caps.copy(), []
    for relation in problem.relations:
        constant, factors = relation.form
        on_errors = relation.quantities == {"error"} and all(map(tree.is_leaf, factors))
        if on_errors and constant < 0 < min(factors.values()):
            before = loosest.copy()
            for (_, user), factor in factors.items():
                loosest[user] = min(loosest[user], -constant / factor)
            if (loosest < before).any():
                tighteners.append(relation)
    return loosest, tighteners

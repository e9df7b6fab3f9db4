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
from fblmodel.theory.interference import least_shares

MARGIN = 1e-12  # relative; a smaller shortfall may be rounding, and proves nothing


def floor_power(problem: Problem, floor: Array, error: Array, length: Array | None = None) -> Array:
    """The least power with which each user meets its floor without interference; ∞ if none does.

    By default, at the longest packets.
    """
    if not floor.any():
        return np.zeros(np.broadcast_shapes(floor.shape, error.shape))
    q = rates.backoff(error, problem.longest if length is None else length)
    usable = (floor > 0) & np.isfinite(q)
    snr = rates.least_snr(
        np.where(usable, floor, 1.0), np.where(usable, q, 0.0), problem.dispersion
    )
    return _power_for(problem, np.where(usable, snr, np.where(floor > 0, np.inf, 0.0)))


def _power_for(problem: Problem, snr: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(snr > 0, snr / problem.full_snr * problem.budget, 0.0)


class Reach:
    """With the errors free, or fixed at `error`. Sets of users lie along the last axis."""

    def __init__(self, problem: Problem, error: Array | None = None) -> None:
        self._problem, self._error = problem, error
        self.loosest, self.tighteners = _loosest_errors(problem) if error is None else (error, [])
        self.limit = problem.bounds.limit
        # The least power of a user that has any, without interference.
        for_rate = floor_power(problem, problem.bounds.served_floor, self.loosest)
        self.need = np.maximum(for_rate, _power_for(problem, problem.bounds.served_snr))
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

    @cached_property
    def barred(self) -> Mask:
        """The users that some rule forbids to have power."""
        alone = np.eye(self._problem.users, dtype=bool)
        return np.asarray(self._rules_out(alone, np.ones_like(alone)))

    def least_power(self, sets: Mask) -> Array:
        """With which these users meet their floors together; ∞ where interference forbids it."""
        problem, alone = self._problem, np.where(sets, self.need, 0.0)
        if problem.coupling is None or not alone.any():
            return alone
        shares = least_shares(np.where(self.able, alone, 0.0) / problem.budget, problem.coupling)
        return np.asarray(np.maximum(problem.budget * shares, alone))

    def hopeless(self, sets: Mask) -> Mask:
        """Whether it is certain that giving power to exactly these users is infeasible."""
        least = self.least_power(sets) / (1 + MARGIN)
        too_dear = (least.sum(axis=-1) > self._problem.budget) | (least > self.limit).any(axis=-1)
        wrong_users = ((sets & ~self.able) | (self.required & ~sets)).any(axis=-1)
        return np.asarray(too_dear | wrong_users | self._rules_out(sets, sets))

    def best_score(self, sets: Mask) -> Array:
        """What no allocation to exactly these users can beat."""
        high = interval(self._problem.score, self.ranges(sets, sets))[1]
        return np.asarray(np.nan_to_num(high, nan=np.inf, posinf=np.inf) + np.zeros(len(sets)))

    def ranges(self, must: Mask, may: Mask) -> Ranges:
        """The ranges of the leaves, where `must` users have power and only `may` users can."""
        problem, floor = self._problem, self._problem.bounds.served_floor
        least_error = rates.LEAST_ERROR if self._error is None else self._error
        least_power, top_snr = np.minimum(self.need, self.limit), problem.snr_alone(self.limit)
        top_rate = np.maximum(problem.rate(top_snr, self.loosest, problem.longest), floor)
        deepest_q = rates.backoff(np.maximum(least_error, rates.LEAST_ERROR), problem.shortest)
        least_rate = np.where(floor > 0, floor, -problem.dispersion.largest * deepest_q)
        least_nats = least_rate * np.where(floor > 0, problem.shortest, problem.longest)
        with_power: dict[str, Any] = {
            "power": (least_power, self.limit),
            "snr": (problem.snr_alone(least_power) / problem.noise_rise(self.limit), top_snr),
            "rate": (least_rate, top_rate),
            "bits": (least_nats / np.log(2), top_rate * problem.longest / np.log(2)),
            "served": (1.0, 1.0),
        }

        @cache
        def of(kind: str) -> Interval:
            if kind == "error":
                silent_error = 0.0 if self._error is None else self._error
                return np.where(must, least_error, silent_error), self.loosest
            if kind == "blocklength":
                return problem.shortest, problem.longest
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

"""Bound propagation, by interval arithmetic and without any solver.

A problem goes in. The range of each quantity comes out, and with it an upper bound on the score of
each set of served users, which rules some sets out.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import bits_of
from fblmodel.expressions.nodes import Leaf
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import Box, IntervalBounds
from fblmodel.theory import rates
from fblmodel.theory.dispersions import Dispersion
from fblmodel.theory.interference import least_shares

# Relative, on a power. It covers what a floor that is met within tolerance could save.
MARGIN = 1e-6


def floor_power(problem: Problem, floor: Array, error: Array, length: Array | None = None) -> Array:
    """Return the least power with which each user meets its floor without interference.

    It is ∞ if no power does. By default, the packets are the longest allowed.
    """
    if not floor.any():
        return np.zeros(np.broadcast_shapes(floor.shape, error.shape))
    q = rates.backoff(error, problem.longest if length is None else length)
    floor, q = np.broadcast_arrays(floor, q)
    snr = _floor_snr(floor.tobytes(), q.tobytes(), problem.dispersion)
    return _power_for(problem, snr.reshape(floor.shape))


@lru_cache(maxsize=16)  # it is the same for every draw
def _floor_snr(floors: bytes, backoffs: bytes, dispersion: Dispersion) -> Array:
    """Return the least SNR that meets each floor. The arrays come as bytes, to be hashable."""
    floor, q = np.frombuffer(floors), np.frombuffer(backoffs)
    usable = (floor > 0) & np.isfinite(q)
    snr = rates.least_snr(np.where(usable, floor, 1.0), np.where(usable, q, 0.0), dispersion)
    return np.where(usable, snr, np.where(floor > 0, np.inf, 0.0))


@np.errstate(all="ignore")
def _power_for(problem: Problem, snr: Array) -> Array:
    return np.where(snr > 0, snr / problem.snr_per_power, 0.0)


def shares(problem: Problem, name: str) -> Iterator[tuple[Relation, Array]]:
    """Yield each rule Σ w_i q_i ≤ 1 with w ≥ 0 on the quantity of this name, with its w."""
    for relation in problem.bounds.others:
        level, factors = relation.form
        leaves = [term for term in factors if isinstance(term, Leaf) and term.name == name]
        if leaves and len(leaves) == len(factors) and level < 0 < min(factors.values()):
            weights = np.zeros(problem.users)
            weights[[leaf.index for leaf in leaves]] = np.array(list(factors.values())) / -level
            yield relation, weights


class QuantityRanges:
    """The ranges of a cell's quantities, with the errors free or fixed at `error`.

    A set of users is a mask, with the users along the last axis.
    """

    def __init__(self, problem: Problem, error: Array | None = None) -> None:
        self._problem, self.error = problem, error
        lowered = _lowered(problem, "error", problem.caps) if error is None else (error, [])
        # These are the largest errors allowed, and the rules that hold them below the caps.
        self.loosest, self.tighteners = lowered
        self.limit = _lowered(problem, "power", problem.bounds.limit)[0]
        # The least power of a user that has any, without interference.
        for_rate = floor_power(problem, problem.bounds.served_floor, self.loosest)
        for_snr = _power_for(problem, problem.bounds.served_snr / problem.gap)
        self.need = np.maximum(for_rate, for_snr) * (1 - MARGIN)
        # These users can meet their floors within their limits.
        self.can_be_served = (self.limit > 0) & (self.need <= problem.bounds.limit)

    @cached_property
    def upper_bounds_without(self) -> Array:
        """Return, for each user, what the score cannot beat while that user is silent."""
        problem = self._problem
        has_floor = problem.bounds.floor > 0
        upper_bounds = np.where(has_floor, -np.inf, np.inf)
        if has_floor.all() or (not problem.bounds.others and problem.is_normalised):
            return upper_bounds
        # Row i silences user i, and the last row silences nobody.
        may = ~np.eye(problem.users + 1, problem.users, dtype=bool)
        interval_bounds = self.interval_bounds(np.zeros(problem.users, bool), may)
        if interval_bounds.is_infeasible[-1]:  # then no one user is to blame
            return upper_bounds
        without = np.where(interval_bounds.is_infeasible, -np.inf, interval_bounds.upper_bound)
        return np.minimum(upper_bounds, without[:-1])

    @cached_property
    def required(self) -> Mask:
        """Return the users that cannot be silent."""
        return np.isneginf(self.upper_bounds_without)

    @cached_property
    def barred(self) -> Mask:
        """Return the users that some rule forbids to have power."""
        alone = np.eye(self._problem.users, dtype=bool)
        return np.asarray(self.interval_bounds(alone, np.ones_like(alone)).is_infeasible)

    def least_power(self, sets: Mask) -> Array:
        """Return the least powers with which these users meet their floors together.

        They are ∞ where interference forbids it.
        """
        problem, alone = self._problem, np.where(sets, self.need, 0.0)
        if problem.coupling is None or not alone.any():
            return alone
        least = least_shares(
            np.where(self.can_be_served, alone, 0.0) / problem.budget, problem.coupling
        )
        return np.asarray(np.maximum(problem.budget * least, alone))

    def upper_bounds(self, sets: Mask) -> Array:
        """Return what no allocation to exactly these users can beat, or −∞ if none is feasible."""
        least, interval_bounds = self.least_power(sets), self.interval_bounds(sets, sets)
        needs_too_much = least.sum(axis=-1) > self._problem.budget
        needs_too_much |= (least > self.limit).any(axis=-1)
        wrong_users = ((sets & ~self.can_be_served) | (self.required & ~sets)).any(axis=-1)
        return np.where(
            needs_too_much | wrong_users | interval_bounds.is_infeasible,
            -np.inf,
            interval_bounds.upper_bound,
        )

    def interval_bounds(self, must: Mask, may: Mask) -> IntervalBounds:
        """Return the model's bounds where `must` users have power and only `may` users can."""
        return self._problem.model.interval_bounds(self.box(must, may))

    def box(self, must: Mask, may: Mask) -> Box:
        """Return the quantities' ranges where `must` users have power and only `may` users can."""
        problem = self._problem
        low, high = dict(problem.data), dict(problem.data)
        for name, (least, most) in self._with_power.items():
            low[name] = np.where(must, least, np.where(may, np.minimum(least, 0), 0.0))
            high[name] = np.where(may, most, 0.0)
        low["error"] = np.where(must, self._least_error, 0.0) if self.error is None else self.error
        high["error"] = self.loosest
        low["blocklength"], high["blocklength"] = problem.shortest, problem.longest
        variables = problem.formulation.user_variables
        return Box(low | variables.named(variables.low), high | variables.named(variables.high))

    @property
    def _least_error(self) -> Array:
        fixed = 0.0 if self.error is None else self.error
        return np.maximum(fixed, np.minimum(rates.LEAST_ERROR, self._problem.caps))

    @cached_property
    def _with_power(self) -> dict[str, Any]:
        """Return the least and the most of each quantity for a user that has power."""
        problem, floor = self._problem, self._problem.bounds.served_floor
        least_power, top_snr = np.minimum(self.need, self.limit), problem.snr_alone(self.limit)
        least_snr = problem.snr_alone(least_power) / problem.noise_rise(self.limit)
        top_rate = np.maximum(problem.rate(top_snr, self.loosest, problem.longest), floor)
        deepest = -problem.dispersion.largest * rates.backoff(self._least_error, problem.shortest)
        least_rate = np.where(floor > 0, floor, deepest)
        least_bits = bits_of(least_rate, np.where(floor > 0, problem.shortest, problem.longest))
        return {
            "power": (least_power, self.limit),
            "snr": (problem.gap * least_snr, problem.gap * top_snr),
            "rate": (least_rate, top_rate),
            "bits": (least_bits, bits_of(top_rate, problem.longest)),
            "served": (1.0, 1.0),
        }


def _lowered(problem: Problem, name: str, most: Array) -> tuple[Array, list[Relation]]:
    """Return upper bounds on a quantity, lowered by the rules on its sums, and those rules."""
    tighteners = []
    for relation, weights in shares(problem, name):
        if (weights * most > 1).any():
            most = np.minimum(most, np.divide(1, weights, out=most.copy(), where=weights > 0))
            tighteners.append(relation)
    return most, tighteners

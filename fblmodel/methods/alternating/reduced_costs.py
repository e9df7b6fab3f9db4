"""Lagrangian pricing: the multipliers of one solved set estimate the scores of all other sets.

At those multipliers the Lagrangian is a sum over the users, less a cost for the largest error z. A
user's reduced cost at a given z is the most that it can add to this sum, so more is better. It
takes the local optimum of one served set, and returns an estimate for any set.
"""

from typing import Any

import numpy as np

from fblmodel.cell import optimality
from fblmodel.cell.presolve.bound_propagation import QuantityRanges, floor_power
from fblmodel.cell.presolve.floors_and_limits import ANY_RATE
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import MONOTONE_DIRECTIONS, quantity
from fblmodel.expressions.atoms import AUXILIARY, MAX
from fblmodel.expressions.facts import is_linear
from fblmodel.expressions.nodes import call
from fblmodel.helpers.validation import Array, Mask
from fblmodel.theory import rates
from fblmodel.tolerances import STATIONARY

# The levels of z lie this far to either side of the solution's, in Q⁻¹(z). More levels cost time,
# and make the estimates finer.
_T_STEPS = np.geomspace(0.01, 4, 12)
# About this many of the distinct caps are levels of z too, which keeps the table small.
_MOST_CAPS = 12
# Each user's best power is sought on this grid in log p, which zooms in `_ZOOMS` times. Each zoom
# costs one pass, and makes the grid at least four times finer.
_GRID = np.linspace(0, 1, 9)[:, None, None]
_ZOOMS = 4
# The grids may miss this much of one user's part of the score. A larger allowance is safer, but
# rules out fewer sets.
_GRID_ERROR = 1e-4


class ReducedCosts:
    """These are the users' reduced costs, at the multipliers of one local optimum.

    `is_bound` says that no set beats its estimate by more than `margin`.
    """

    @np.errstate(all="ignore")
    def __init__(self, problem: Problem, ranges: QuantityRanges, point: Allocation) -> None:
        errors_free = ranges.error is None
        values, evaluation = problem.values(point), problem.evaluate(point)
        fit = optimality.fit(problem, point, optimality.EVERYTHING if errors_free else ["power"])
        slopes, z_price, all_priced = _lagrangian_slopes(problem, values, fit.multipliers)
        slopes["power"] -= _interference_cost(problem, slopes, point)
        z_price = z_price if errors_free else 0.0
        self.members = point.power > 0
        is_exact = fit.residual < STATIONARY and all_priced
        self.is_bound = is_exact and problem.formulation.is_separable
        self.margin = _GRID_ERROR * evaluation.size / max(self.members.sum(), 1)

        z = _z_levels(problem, point) if errors_free else np.array([1.0])
        errors = np.minimum(z[:, None], ranges.loosest)
        reduced_cost, power = _best_reduced_cost(problem, ranges, slopes, point, errors)
        # A user may take any error up to z.
        self._reduced_cost = np.maximum.accumulate(reduced_cost, axis=0)
        self._z_cost = z_price * z
        level = np.abs(np.log(z / (point.error.max() or z[0]))).argmin()
        self.reduced_cost: Array = self._reduced_cost[level]
        self.reduced_cost_per_power: Array = self.reduced_cost / np.maximum(power[level], 1e-300)

        at_point = sum(
            np.where(self.members, slopes[kind] * values[kind], 0).sum() for kind in slopes
        )
        at_point -= z_price * point.error.max()
        # The grid's figure for this set cancels the grid's error, where it is the lower one.
        on_grid = self._lagrangian(self.members[None])[0]
        self._offset = evaluation.score - min(at_point, on_grid)

    @np.errstate(all="ignore")
    def estimate(self, sets: Mask) -> Array:
        """Return an estimate of the best score of each set, given as a row of `sets`."""
        return np.asarray(self._offset + self._lagrangian(sets))

    def _lagrangian(self, sets: Mask) -> Array:
        """Return each set's sum of reduced costs less the cost of z, at its best level of z."""
        possible = np.isfinite(self._reduced_cost)
        totals = sets @ np.where(possible, self._reduced_cost, 0.0).T - self._z_cost
        blocked = sets.astype(float) @ ~possible.T > 0
        return np.asarray(np.where(blocked, -np.inf, totals).max(axis=1))


def _lagrangian_slopes(
    problem: Problem, values: dict[str, Array], multipliers: Array
) -> tuple[dict[str, Array], float, bool]:
    """Return the Lagrangian's slopes, the price of z, and whether all is priced.

    The slopes are by quantity and user. All is priced if every other max and min has a multiplier.
    Floors and limits stay constraints, and get no price.
    """
    form, bounds = problem.model.epigraph, problem.bounds
    kept = {r for r in (*bounds.floor_rules, *bounds.limit_rules) if is_linear(r.node)}
    z = call(AUXILIARY, call(MAX, *(quantity("error", user) for user in range(problem.users))))
    is_z = np.array([row.owner is z for row in form.rows])
    priced = np.where(is_z, 0.0, multipliers)
    priced[[place for place, r in enumerate(problem.relations) if r in kept]] = 0.0
    others = form.owners[(form.owners >= 0) & ~is_z]
    all_priced = set(others) <= set(form.owners[priced != 0])
    layout = form.tape.variables
    by_column = form.at(values, np.ones(len(layout.leaves))).weighted(priced)
    zeros = {name: np.zeros_like(array, float) for name, array in values.items()}
    slopes = layout.scatter(by_column[: len(layout.leaves)], zeros)
    by_quantity = {kind: slopes[kind] for kind in (*MONOTONE_DIRECTIONS, "served")}
    return by_quantity, multipliers[is_z].sum(), all_priced


def _interference_cost(problem: Problem, slopes: dict[str, Array], point: Allocation) -> Any:
    """Return what a unit of each user's power costs the others by interference."""
    if problem.coupling is None:
        return 0.0
    defined, tape = problem.formulation.definitions, problem.formulation.definitions_tape
    users = np.array([leaf.index for leaf in tape.variables.leaves])
    is_power = np.array([leaf.name == "power" for leaf in tape.variables.leaves])
    values = optimality.expansion(problem, point, ())[0]
    entries = tape.slopes(values, np.where(is_power, 1.0, 0.0)).entries
    prices, owners = np.array([(slopes[x.name][x.index], x.index) for x in defined]).T
    of_others = (owners[tape.rows] != users[tape.columns]) & np.isfinite(entries)
    harm = -prices[tape.rows] * np.where(of_others, entries, 0.0)
    return np.bincount(users[tape.columns], harm, problem.users)


def _z_levels(problem: Problem, point: Allocation) -> Array:
    """Return rising values of z: around the solution's, and at the caps."""
    caps = np.unique(problem.caps)
    t = rates.q_inverse(point.error.max() or caps[-1]) + np.concatenate([-_T_STEPS, [0], _T_STEPS])
    some_caps = caps[:: -(1 + len(caps) // _MOST_CAPS)]
    return np.unique([*np.minimum(rates.q_function(t), caps[-1]), *some_caps])


@np.errstate(all="ignore")
def _best_reduced_cost(
    problem: Problem,
    ranges: QuantityRanges,
    slopes: dict[str, Array],
    point: Allocation,
    errors: Array,
) -> tuple[Array, Array]:
    """Return each user's reduced cost for each row of errors, and the power that attains it.

    The cost is −∞ where the user cannot reach a rate within its limit.
    """
    noise, length = problem.noise_rise(point.power), point.blocklength
    floor = np.maximum(problem.bounds.floor_at(length), ANY_RATE)
    least = noise * np.maximum(floor_power(problem, floor, errors, length), ranges.need)
    # A user that cannot be silent, and has no floor, may do without a rate.
    needs_no_rate = ranges.required & (problem.bounds.served_floor == 0)
    least = np.where(needs_no_rate, np.minimum(least, 1e-3 * ranges.limit), least)
    possible = (least <= ranges.limit) & (errors > 0)
    low = np.log(np.where(possible, least, 1.0))
    high = np.log(np.where(possible, ranges.limit, 1.0))
    q = rates.backoff(np.where(possible, errors, 0.25), point.blocklength)
    per_nat = slopes["rate"] + slopes["bits"] * point.blocklength / np.log(2)
    snr_per_power = problem.snr_per_power / noise
    per_power = slopes["power"] + slopes["snr"] * problem.gap * snr_per_power
    for _ in range(_ZOOMS):
        power = np.exp(low + (high - low) * _GRID)
        rate = rates.two_term(snr_per_power * power, q, problem.dispersion)
        reduced_cost = per_nat * rate + per_power * power
        best = low + (high - low) * _GRID.ravel()[reduced_cost.argmax(axis=0)]
        step = (high - low) / (len(_GRID) - 1)
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    value = reduced_cost.max(axis=0) + slopes["served"] + slopes["error"] * errors
    return np.where(possible, value, -np.inf), np.exp(best)

"""What one solved set says about all the others.

At that set's multipliers the Lagrangian is a sum over the users, less a cost for the largest
error z. So each user has a worth at each z, and a set's worth estimates its best score.
"""

from typing import Any

import numpy as np

from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.language.relation import NATURAL_WAYS, is_natural
from fblmodel.problem import kkt
from fblmodel.problem.bounds import ANY_RATE
from fblmodel.problem.figures import score, score_size
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach, floor_power
from fblmodel.theory import rates

_T_STEPS = np.geomspace(0.01, 4, 12)  # from the solution's Q⁻¹(z), to either side
_MOST_CAPS = 12  # that are levels of z
_GRID = np.linspace(0, 1, 9)[:, None, None]
_ZOOMS = 4
_GRID_ERROR = 1e-4  # of one user's part of the score


class Prices:
    """`is_bound` says that no set beats its estimate by more than `margin`."""

    def __init__(
        self, problem: Problem, reach: Reach, point: Allocation, errors_free: bool
    ) -> None:
        fit = kkt.fit(problem, point, kkt.EVERYTHING if errors_free else ["power"])
        slopes, z_price, all_priced = _lagrangian_slopes(problem, fit)
        slopes["power"] -= _harm(problem, slopes, point)
        self.members = point.power > 0
        self.is_bound = (
            fit.residual < kkt.KKT_TOLERANCE and all_priced and _is_separable(problem, fit)
        )
        self.margin = _GRID_ERROR * score_size(problem, point) / max(self.members.sum(), 1)

        z = _levels(problem, point) if errors_free else np.array([1.0])
        errors = np.minimum(z[:, None], reach.loosest)
        worth, power = _best_worth(problem, reach, slopes, point, errors)
        # A user may take any error up to z.
        self._worth = np.maximum.accumulate(worth, axis=0)
        self._z_cost = z_price * z * errors_free
        level = np.abs(np.log(z / (point.error.max() or z[0]))).argmin()
        self.worth: Array = self._worth[level]
        self.worth_per_power: Array = self.worth / np.maximum(power[level], 1e-300)

        values = problem.values(point)
        held = sum(np.where(self.members, slopes[kind] * values[kind], 0).sum() for kind in slopes)
        held -= z_price * point.error.max() * errors_free
        # The grid's own figure for this set cancels its error, where it is the lower one.
        self._offset = score(problem, point) - min(held, self._lagrangian(self.members[None])[0])

    def estimate(self, sets: Mask) -> Array:
        return np.asarray(self._offset + self._lagrangian(sets))

    def _lagrangian(self, sets: Mask) -> Array:
        possible = np.isfinite(self._worth)
        totals = sets @ np.where(possible, self._worth, 0.0).T - self._z_cost
        blocked = sets.astype(float) @ ~possible.T > 0
        return np.asarray(np.where(blocked, -np.inf, totals).max(axis=1))


def _is_separable(problem: Problem, fit: kkt.Fit) -> bool:
    """Whether the Lagrangian is a sum over users, none of whom gains by a rate below 0."""
    if problem.coupling is not None or problem.chooses_lengths:
        return False
    smooth = problem.smooth
    trees = [smooth.objective, *smooth.rules, *(link for links in smooth.links for link in links)]
    return (
        is_natural(fit.tangent.wanted) and not fit.tangent.picks and all(map(tree.is_linear, trees))
    )


def _lagrangian_slopes(problem: Problem, fit: kkt.Fit) -> tuple[dict[str, Array], float, bool]:
    """By quantity and user; the price of z; and whether every other max and min has its prices.

    Floors and limits are kept, and not priced.
    """
    tangent, bounds = fit.tangent, problem.bounds
    kept = {r for r in (*bounds.floor_rules, *bounds.limit_rules) if tree.is_linear(r.node)}
    priced = [relation not in kept for relation in problem.relations]
    all_errors = tuple(("error", user) for user in range(problem.users))
    z_price, all_priced = 0.0, True
    for auxiliary, links in zip(problem.smooth.auxiliaries, tangent.links, strict=True):
        is_z = auxiliary == ("max", all_errors)
        own = fit.multipliers[len(priced) : len(priced) + len(links)]
        z_price += is_z * own.sum()
        all_priced &= bool(is_z or own.any())
        priced += [not is_z] * len(links)
    slopes = {kind: np.zeros(problem.users) for kind in (*NATURAL_WAYS, "served")}
    slopes["power"] -= fit.budget_price
    gradients = [tangent.gradient, *(row.gradient for row in tangent.rows)]
    for gradient, factor in zip(gradients, [1.0, *-fit.multipliers * priced], strict=True):
        for (kind, user), slope in gradient.items() if factor else ():
            if kind in slopes and np.isfinite(slope):
                slopes[kind][user] += factor * slope
    return slopes, z_price, all_priced


def _harm(problem: Problem, slopes: dict[str, Array], point: Allocation) -> Any:
    """What a unit of each user's power costs the others by interference."""
    if problem.coupling is None:
        return 0.0
    snr, length = problem.snr(point.power), point.blocklength
    q = rates.backoff(np.where(point.error > 0, point.error, 0.25), length)
    rate_slope = rates.two_term_slope(np.where(snr > 0, snr, 1.0), q, problem.dispersion)
    per_snr = slopes["snr"] + (slopes["rate"] + slopes["bits"] * length / np.log(2)) * rate_slope
    return (per_snr * snr / problem.noise_rise(point.power)) @ problem.coupling / problem.budget


def _levels(problem: Problem, point: Allocation) -> Array:
    """Rising values of z: around the solution's, and at the caps."""
    caps = np.unique(problem.caps)
    t = rates.q_inverse(point.error.max() or caps[-1]) + np.concatenate([-_T_STEPS, [0], _T_STEPS])
    some_caps = caps[:: -(1 + len(caps) // _MOST_CAPS)]
    return np.unique([*np.minimum(rates.q_function(t), caps[-1]), *some_caps])


def _best_worth(
    problem: Problem, reach: Reach, slopes: dict[str, Array], point: Allocation, errors: Array
) -> tuple[Array, Array]:
    """For each row of errors and each user: its best priced value with a rate, and that power."""
    noise, length = problem.noise_rise(point.power), point.blocklength
    floor = np.maximum(problem.bounds.floor_at(length), ANY_RATE)
    least = noise * np.maximum(floor_power(problem, floor, errors, length), reach.need)
    # A user that cannot be silent, and has no floor, may do without a rate.
    rateless = reach.required & (problem.bounds.served_floor == 0)
    least = np.where(rateless, np.minimum(least, 1e-3 * reach.limit), least)
    possible = (least <= reach.limit) & (errors > 0)
    low = np.log(np.where(possible, least, 1.0))
    high = np.log(np.where(possible, reach.limit, 1.0))
    q = rates.backoff(np.where(possible, errors, 0.25), point.blocklength)
    per_nat = slopes["rate"] + slopes["bits"] * point.blocklength / np.log(2)
    snr_per_power = problem.full_snr / problem.budget / noise
    per_power = slopes["power"] + slopes["snr"] * snr_per_power
    for _ in range(_ZOOMS):
        power = np.exp(low + (high - low) * _GRID)
        worth = (
            per_nat * rates.two_term(snr_per_power * power, q, problem.dispersion)
            + per_power * power
        )
        best = low + (high - low) * _GRID.ravel()[worth.argmax(axis=0)]
        step = (high - low) / (len(_GRID) - 1)
        low, high = np.maximum(best - step, low), np.minimum(best + step, high)
    value = worth.max(axis=0) + slopes["served"] + slopes["error"] * errors
    return np.where(possible, value, -np.inf), np.exp(best)

"""Feasibility and KKT residuals, computed from a point alone, with no solver's multipliers."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array

from fblmodel.inputs import Array
from fblmodel.language.intervals import interval
from fblmodel.language.smooth import Chain, Tangent
from fblmodel.language.tree import Leaf
from fblmodel.problem.figures import score
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory import rates

KKT_TOLERANCE = 1e-5
EVERYTHING = ("power", "error")
AT_THE_FLOOR = 1e-298  # solvers take no error further down
_NEAR = 1e-3  # a constraint with more relative slack than this gets no multiplier
_THRIFT = 1e-9  # the cost of a multiplier, so that the least is chosen where several fit
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}

Normal = tuple[dict[int, float], float]  # a constraint's gradient by column, and its slack


class Fit(NamedTuple):
    """The multipliers that best explain a point. Each is the score gained for a unit of slack."""

    residual: float  # relative to the objective's own terms
    tangent: Tangent
    multipliers: Array  # of tangent.rows
    budget_price: float


def infeasibility(problem: Problem, allocation: Allocation) -> float:
    """The largest relative violation of the budget, the caps, the signs and the constraints."""
    power, error, _ = allocation
    clipped = allocation._replace(power=np.maximum(power, 0), error=np.maximum(error, 0))
    values = problem.values(clipped)
    violations = [
        0.0,
        power.sum() / problem.budget - 1,
        -power.min() / problem.budget,
        (error / problem.caps).max() - 1,
        -(error / problem.caps).min(),
        *(relation.violation(values) for relation in (*problem.relations, *problem.domain)),
    ]
    return float(np.max(violations))


def residual(problem: Problem, allocation: Allocation, free: Collection[str] = EVERYTHING) -> float:
    return fit(problem, allocation, free).residual


def fit(problem: Problem, allocation: Allocation, free: Collection[str] = EVERYTHING) -> Fit:
    """The KKT conditions in log p and log ε, for the decisions that are `free`.

    Blocklengths are taken as given. A silent user's power needs no check: f falls steeply from 0,
    so silence is a local optimum.
    """
    users, (power, error, _) = problem.users, allocation
    values = problem.values(allocation)
    tangent = problem.smooth.at(values)
    active = (values["snr"] > 0) & (error > 0)
    # A silent user's ε may be 0, so it moves by a unit of its own.
    unit = np.where(active, error, np.minimum(error.max() or 1.0, problem.caps))
    projection = tangent.project(_chain(problem, values, unit, free), 2 * users)

    owners: list[tuple[int, int]] = []
    normals: list[Normal] = []
    for place, (row, normal) in enumerate(zip(tangent.rows, projection.rows, strict=True)):
        for sign in row.signs:
            owners.append((place, sign))
            normals.append(({k: sign * x for k, x in normal.items()}, -sign * row.value))
    budget = dict(enumerate(power.tolist())) if "power" in free else {}
    normals.append((budget, problem.budget - power.sum()))
    if "error" in free:
        above_floor = np.where(error < AT_THE_FLOOR, 0.0, error)
        for user in range(users):
            normals.append(({users + user: unit[user]}, problem.caps[user] - error[user]))
            normals.append(({users + user: -unit[user]}, above_floor[user]))

    left, prices = _least_residual(projection.gradient, projection.size, normals)
    multipliers = np.zeros(len(tangent.rows))
    for (place, sign), price in zip(owners, prices, strict=False):
        multipliers[place] += sign * price
    # A root has no slope to fit at 0, but nothing beats a score that has reached its own end.
    end = np.inf if problem.is_tradeoff else interval(problem.score)[1]
    if projection.size > 0 and end < np.inf:
        left = min(left, (end - score(problem, allocation)) / projection.size)
    has_infinite_rate = any(
        values["rate"][i] == -np.inf for k, i in tangent.gradient if k == "rate"
    )
    return Fit(1.0 if has_infinite_rate else left, tangent, multipliers, prices[len(owners)])


def _chain(problem: Problem, values: dict[str, Array], unit: Array, free: Collection[str]) -> Chain:
    """Each quantity's derivatives. The columns are log p_i, then ε_i / unit_i."""
    power, snr, error, length = (values[k] for k in ("power", "snr", "error", "blocklength"))
    users, active = len(snr), (snr > 0) & (error > 0)
    x, t = np.where(active, snr, 1.0), rates.q_inverse(np.where(active, error, 0.25))
    by_snr = active * x * rates.two_term_slope(x, t / np.sqrt(length), problem.dispersion)
    by_error = active * problem.dispersion.root(x) / np.sqrt(length) * rates.mills_ratio(t)
    bits = length / np.log(2)
    by_log_snr = {"snr": snr, "rate": by_snr, "bits": bits * by_snr}
    by_own_error = {"error": unit, "rate": by_error, "bits": bits * by_error}
    noise_rise = problem.noise_rise(power)

    def chain(leaf: Leaf) -> Iterable[tuple[int, float]]:
        kind, user = leaf
        if "error" in free and kind in by_own_error:
            yield users + user, float(by_own_error[kind][user])
        if "power" in free and kind == "power":
            yield user, float(power[user])
        if "power" in free and kind in by_log_snr:
            yield user, float(by_log_snr[kind][user])
            if problem.coupling is not None:  # log x_i falls by each source's part of the noise
                parts = problem.coupling[user] * power / problem.budget / noise_rise[user]
                yield from enumerate((-by_log_snr[kind][user] * parts).tolist())

    return chain


def _least_residual(
    gradient: dict[int, float], size: float, normals: list[Normal]
) -> tuple[float, Array]:
    """min over λ ≥ 0 of (‖gradient − Σ λ_j normal_j‖₁ + Σ λ_j slack_j) / size, and that λ."""
    prices = np.zeros(len(normals))
    if size == 0:
        return 0.0, prices
    scales = np.array([max(map(abs, normal.values()), default=0.0) for normal, _ in normals])
    slacks = np.array([slack for _, slack in normals])
    near = np.flatnonzero((scales > 0) & (slacks < _NEAR * scales))
    entries = [
        (column, place, value / scales[j])
        for place, j in enumerate(near)
        for column, value in normals[j][0].items()
    ]
    height = 1 + max([*gradient, *(column for column, _, _ in entries)])
    # The parts of the residual above and below 0 follow the multipliers.
    entries += [
        (k, len(near) + 2 * k + side, 1 - 2 * side) for k in range(height) for side in (0, 1)
    ]
    rows, columns, numbers = zip(*entries, strict=True)
    target = np.zeros(height)
    target[list(gradient)] = np.array(list(gradient.values())) / size
    slack_cost = np.maximum(slacks[near], 0) / scales[near]
    cost = np.concatenate([slack_cost + _THRIFT, np.ones(2 * height)])
    matrix = coo_array((numbers, (rows, columns)))
    answer = linprog(cost, A_eq=matrix, b_eq=target, options=_LP_OPTIONS)
    if not answer.success:
        return 1.0, prices
    found = answer.x[: len(near)]
    with np.errstate(over="ignore"):  # a bound on an error of 1e-315 has such a price
        prices[near] = found * size / scales[near]
    return float(
        np.abs(target - matrix.tocsc()[:, : len(near)] @ found).sum() + slack_cost @ found
    ), prices

"""Feasibility and KKT residuals, computed from a point alone, with no solver's multipliers."""

import numpy as np
from scipy.optimize import nnls

from fblmodel.inputs import Array
from fblmodel.language.relation import Point
from fblmodel.problem.figures import point, rate_price
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates

KKT_TOLERANCE = 1e-5
_NEAR = 1e-3  # a constraint with more relative slack than this gets no multiplier

Row = tuple[Array, float]  # a constraint's gradient and its slack, in the same scale


def infeasibility(problem: Problem, power: Array, error: Array) -> float:
    """The largest relative violation of the budget, the caps, the signs and the constraints."""
    values = point(problem, np.maximum(power, 0), np.maximum(error, 0))
    violations = [
        0.0,
        power.sum() / problem.budget - 1,
        -power.min() / problem.budget,
        (error / problem.caps).max() - 1,
        -(error / problem.caps).min(),
        *(relation.violation(values) for relation in problem.relations),
    ]
    return float(np.max(violations))


def power_residual(problem: Problem, power: Array, error: Array) -> float:
    """The relative KKT residual of the power step, in log p over the users that have power.

    A silent user needs no check: f has slope −∞ at 0, so silence is always a local optimum.
    """
    snr = problem.snr(power)
    active = snr > 0
    if not active.any() or problem.weight == 0:
        return 0.0
    q = rates.backoff(error[active], problem.blocklength)
    gradient = np.zeros_like(power)
    gradient[active] = snr[active] * rates.two_term_slope(snr[active], q)
    share = power / problem.budget
    rows = [(share, 1 - share.sum())]
    rows += _rule_rows(problem, point(problem, power, error), {"power": power, "rate": gradient})
    return _residual(gradient, rows, float((snr / (1 + snr)).sum()))


def error_residual(problem: Problem, power: Array, error: Array) -> float:
    """The relative KKT residual of the error step, in log ε and log z."""
    z, users = error.max(), len(error)
    active = (problem.snr(power) > 0) & (error > 0)
    if problem.weight > 0 and problem.snr(power)[error == 0].any():
        return 1.0  # Q⁻¹ is infinite there
    if z == 0:
        return 0.0
    unit = np.where(active, error, np.minimum(z, problem.caps))  # ε may be 0 in silence
    rate_slope = np.zeros(users)
    rate_slope[active] = rates.mills_ratio(rates.q_inverse(error[active]))
    rate_slope *= rates.root_dispersion(problem.snr(power)) / np.sqrt(problem.blocklength)
    z_cost = (1 - problem.weight) * z / problem.caps.max()
    chain = {"error": unit, "rate": rate_slope}
    rules = _rule_rows(problem, point(problem, power, error), chain)

    # The slacks of ε ≤ z, ε ≤ ε̄ and ε ≥ 0. Users that share them, and are in no rule, have the
    # same conditions: merging those keeps the least-squares problem small.
    slacks = np.column_stack([1 - error / z, (problem.caps - error) / unit, error / unit])
    ratio = np.where(slacks[:, 0] < _NEAR, unit / z, 0.0)
    alone = np.arange(1, users + 1) * np.any([np.zeros(users), *(row for row, _ in rules)], axis=0)
    keys = np.column_stack([np.minimum(slacks, _NEAR), ratio, alone])
    groups, group_of = np.unique(keys, axis=0, return_inverse=True)

    def merged(by_user: Array, of_z: float) -> Array:
        return np.append(np.bincount(group_of, by_user), of_z)

    rows = [(merged(row, 0.0), slack) for row, slack in rules]
    axes = np.eye(len(groups) + 1)
    for axis, (to_z, to_cap, to_zero, share_of_z, _) in zip(axes, groups, strict=False):
        rows += [(axis * share_of_z - axes[-1], to_z), (axis, to_cap), (-axis, to_zero)]
    gradient = merged(rate_price(problem) * rate_slope, -z_cost)
    return _residual(gradient, rows, float(np.abs(gradient).sum()))


def _rule_rows(problem: Problem, values: Point, chain: dict[str, Array]) -> list[Row]:
    """The near constraints' rows; `chain` has each quantity's slope in the step's variable."""
    rows: list[Row] = []
    for relation in problem.relations:
        value, gradient = relation.linearise(values)
        row = np.zeros(problem.users)
        for (kind, user), slope in gradient.items():
            if kind in chain and chain[kind][user]:
                row[user] += slope * chain[kind][user]
        if (size := np.abs(row).max()) > 0 and -value / size < _NEAR:
            rows += [(sign * row / size, -sign * value / size) for sign in relation.signs]
    return rows


def _residual(gradient: Array, rows: list[Row], size: float) -> float:
    """min over λ ≥ 0 of ‖(gradient − Σ λ_j row_j, λ_j slack_j)‖ / size."""
    near = [(row, max(slack, 0.0)) for row, slack in rows if slack < _NEAR]
    if size == 0 or not near:
        return float(np.linalg.norm(gradient)) / (size or 1.0)
    normals, slacks = zip(*near, strict=True)
    matrix = np.vstack([np.column_stack(normals), np.diag(slacks)])
    target = np.concatenate([gradient / size, np.zeros(len(near))])
    return float(nnls(matrix, target, maxiter=30 * len(near))[1])

"""Removal of solvers' rounding from a point, never at the cost of a constraint or the objective."""

from collections.abc import Iterable

import numpy as np

from fblmodel.language import tree
from fblmodel.language.relation import Relation, on_error, on_power, worst_violation
from fblmodel.problem.fast_paths import paper_obstacle, theorem_obstacle
from fblmodel.problem.figures import score, score_size
from fblmodel.problem.kkt import AT_THE_FLOOR
from fblmodel.problem.problem import Allocation, Problem

_ROUNDING = 1e-9
_TRACE = 1e-7  # of the budget
_NEARLY_ALL = 1 - 1e-6


def tidy_errors(problem: Problem, point: Allocation) -> Allocation:
    """Report min(z, ε̄_i) wherever the problem allows it, since a looser ε costs nothing.

    A user without power whose ε is held down by a constraint gets 0.
    """
    active, caps = problem.snr(point.power) > 0, problem.caps
    held = np.where(active | (point.error > AT_THE_FLOOR), np.minimum(point.error, caps), 0.0)
    costs = "error" in tree.quantities(problem.score)
    z = held.max(where=active, initial=0.0) if costs else caps.max()
    at_cap = np.abs(z - caps) < _ROUNDING * caps
    loosest = np.minimum(caps[at_cap][0] if at_cap.any() else z, caps)
    if not theorem_obstacle(problem):
        return point._replace(error=loosest)
    relations = on_error(problem.relations)
    ruled = np.isin(np.arange(problem.users), [user for r in relations for user in r.users])
    snapped = np.where(held > (1 - _ROUNDING) * caps, caps, held)
    candidates = (
        loosest,
        np.where(ruled, snapped * active, loosest),
        np.where(active, snapped, loosest),
        snapped * active,
        np.where(ruled, held, loosest),
    )
    points = (point._replace(error=error) for error in candidates)
    return _first_harmless(problem, relations, point._replace(error=held), points, _ROUNDING)


def tidy_power(problem: Problem, point: Allocation) -> Allocation:
    """Silence users with a trace of power and no rate, and meet the budget if it is that close."""
    budget, power = problem.budget, np.maximum(point.power, 0.0)
    point = point._replace(power=power * (budget / max(power.sum(), budget)))
    useless = (problem.values(point)["rate"] <= 0) & (point.power < _TRACE * budget)
    trimmed = np.where(useless, 0.0, point.power)
    spent = trimmed.sum() / budget
    candidates = [trimmed / spent, trimmed] if spent > _NEARLY_ALL else [trimmed]
    if not paper_obstacle(problem):
        return point._replace(power=candidates[0])
    points = (point._replace(power=power) for power in candidates)
    return _first_harmless(problem, on_power(problem.relations), point, points, _ROUNDING / 100)


def _first_harmless(
    problem: Problem,
    relations: tuple[Relation, ...],
    point: Allocation,
    candidates: Iterable[Allocation],
    rounding: float,
) -> Allocation:
    allowed = max(worst_violation(relations, problem.values(point)), rounding)
    least = score(problem, point) - 2 * rounding * score_size(problem, point)
    for candidate in candidates:
        as_good = score(problem, candidate) >= least
        if as_good and worst_violation(relations, problem.values(candidate)) <= allowed:
            return candidate
    return point

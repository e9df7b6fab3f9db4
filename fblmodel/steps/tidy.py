"""Removal of solvers' rounding from a point, never at the cost of a constraint."""

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language.relation import on_error, on_power, worst_violation
from fblmodel.problem.figures import point
from fblmodel.problem.problem import Problem

_ROUNDING = 1e-9


def tidy_errors(problem: Problem, power: Array, error: Array) -> Array:
    """Report min(z, ε̄_i) wherever the constraints allow it, since a looser ε costs nothing.

    A user without power whose ε is held down by a constraint gets 0.
    """
    active = problem.snr(power) > 0
    relations = on_error(problem.relations)
    caps = problem.caps
    z = caps.max() if problem.weight == 1 else error.max(where=active, initial=0.0)
    at_cap = np.abs(z / caps - 1) < _ROUNDING
    loosest = np.minimum(caps[at_cap][0] if at_cap.any() else z, caps)
    ruled = np.isin(np.arange(len(error)), [user for r in relations for user in r.users])
    held = np.minimum(error, caps)
    allowed = max(worst_violation(relations, point(problem, power, held)), _ROUNDING)
    for candidate in (loosest, np.where(ruled, held * active, loosest)):
        if worst_violation(relations, point(problem, power, candidate)) <= allowed:
            return np.asarray(candidate)
    return np.where(ruled, held, loosest)


def tidy_power(problem: Problem, power: Array, error: Array) -> Array:
    """Silence users with a trace of power and no rate, and meet the budget if it is that close."""
    relations = on_power(problem.relations)
    budget = problem.budget
    power = np.maximum(power, 0.0)
    if power.sum() > budget:
        power = power * (budget / power.sum())
    values = point(problem, power, error)
    allowed = worst_violation(relations, values)
    trimmed = np.where((values["rate"] <= 0) & (power < 1e-7 * budget), 0.0, power)
    spent = trimmed.sum() / budget
    for candidate in (trimmed / spent if spent > 1 - 1e-6 else trimmed, trimmed):
        if worst_violation(relations, point(problem, candidate, error)) <= allowed:
            return np.asarray(candidate)
    return power

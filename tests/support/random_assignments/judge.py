"""Judge an answer in plain NumPy, against the optimum from enumeration."""

from support.random_models.judge import SHORT
from support.random_models.plain import TOLERANCE, evaluate


def shortfall(problem, objective):
    """Return how far an objective is behind the optimum, as a share of the optimum."""
    best = problem.optimum.objective
    return problem.sense * (best - objective) / best


def faults(problem, outcome):
    """Return a detail for each kind of fault that an outcome has."""
    if outcome.point is None:
        return outcome.faults
    found = {}
    best = problem.optimum.objective
    verdict = evaluate(problem.model, outcome.point)
    value = verdict.objective
    gap = shortfall(problem, value)
    if broken := verdict.broken():
        found["broken rule"] = "; ".join(broken)
    elif gap < -TOLERANCE:
        found["too good"] = f"{value:.9g} beats {best:.9g}"
    elif gap > SHORT:
        found["short"] = f"{value:.9g} against {best:.9g} ({outcome.status})"
    if not abs(outcome.objective - value) <= TOLERANCE * abs(value):
        found["wrong objective"] = f"reported {outcome.objective:.9g}, and is {value:.9g}"
    if outcome.bound is not None and not shortfall(problem, outcome.bound) <= TOLERANCE:
        found["false bound"] = f"{outcome.bound:.9g} excludes {best:.9g}"
    return outcome.faults | found

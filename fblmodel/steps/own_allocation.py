"""A user's function that gives a whole allocation: scenario -> (power, error[, blocklength])."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fblmodel.errors import InfeasibleError, SolverError
from fblmodel.language.relation import quoted_names
from fblmodel.problem.figures import score
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.steps.answers import Answer
from fblmodel.steps.settings import Settings, solver_name

_ROUNDING = 1e-6  # relative; what a formula or a root finder may miss a limit by


def solve(function: Callable[..., Any], problem: Problem, _: Settings) -> Answer:
    """The function as a method. A draw where it breaks a rule is an outage."""
    point = call_allocation(function, problem)
    if fault := "it returned None" if point is None else objection(problem, point):
        raise InfeasibleError(f"{solver_name(function)} has no feasible allocation: {fault}.")
    assert point is not None
    return Answer(point)


def call_allocation(function: Callable[..., Any], problem: Problem) -> Allocation | None:
    """None where the function returns None, which says that it has no allocation."""
    name = solver_name(function)
    try:
        returned = function(problem.scenario)
    except Exception as error:
        raise SolverError(f"{name} raised {type(error).__name__}: {error}") from error
    if returned is None:
        return None
    if hasattr(returned, "two_term_rate"):  # a Result
        returned = returned.power, returned.error, returned.blocklength
    wanted = "(power, error, blocklength)" if problem.chooses_lengths else "(power, error)"
    try:
        parts = [
            np.broadcast_to(part, problem.users).astype(float, casting="same_kind")
            for part in returned
        ]
        if len(parts) == 2 and not problem.chooses_lengths:
            parts.append(problem.longest)
        if isinstance(returned, tuple | list) and all(np.ndim(part) for part in returned[:1]):
            return Allocation(*parts)
    except (TypeError, ValueError):
        pass
    raise SolverError(
        f"{name} returned {reprlib.repr(returned)}; it must return {wanted}, with a number for "
        f"each of the {problem.users} users."
    )


def objection(problem: Problem, point: Allocation) -> str:
    """Why the allocation is infeasible; empty if it is not."""
    power, error, length = point
    if not np.isfinite(point).all():
        return "it holds numbers that are not finite"
    if power.min() < 0 or power.sum() > problem.budget * (1 + _ROUNDING):
        return f"its powers sum to {power.sum():.7g} of {problem.budget:.7g}, or one is negative"
    if error.min() < 0 or (error > problem.caps * (1 + _ROUNDING)).any():
        return "an error lies outside 0 and its cap"
    if ((length < problem.shortest) | (length > problem.longest) | (length % 1 != 0)).any():
        return "a blocklength is not a whole number within its range"
    values = problem.values(point)
    relations = (*problem.relations, *problem.domain)
    if broken := [relation for relation in relations if relation.violation(values) > _ROUNDING]:
        return f"it violates {quoted_names(broken)}"
    return "" if score(problem, point) > -np.inf else "the objective is undefined there"

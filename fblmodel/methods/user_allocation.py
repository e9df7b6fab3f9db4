"""A user's function as a method.

The function takes a scenario and returns (power, error[, blocklength]). A checked allocation comes
out.
"""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from fblmodel.cell.gate import objection
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import InfeasibleError, SolverError
from fblmodel.methods.settings import Settings, solver_name
from fblmodel.methods.solution import Solution
from fblmodel.tolerances import HANDED_IN


def solve(function: Callable[..., Any], problem: Problem, _: Settings) -> Solution:
    """Return the function's point. A draw where it does not pass the gate is an outage."""
    point = call_allocation(function, problem)
    refusal = f"{solver_name(function)} has no feasible allocation"
    if point is None:
        raise InfeasibleError(f"{refusal}: it returned None.")
    if fault := objection(problem, point, HANDED_IN):
        raise InfeasibleError(f"{refusal}: {fault}.")
    return Solution(point, tolerance=HANDED_IN)


def call_allocation(function: Callable[..., Any], problem: Problem) -> Allocation | None:
    """Call the function and return its allocation, or None if it says that it has none."""
    name = solver_name(function)
    try:
        returned = function(problem.scenario)
    except Exception as error:
        raise SolverError(f"{name} raised {type(error).__name__}: {error}") from error
    if returned is None:
        return None
    if hasattr(returned, "two_term_rate"):  # a Result
        returned = returned.power, returned.error, returned.blocklength
    expected = "(power, error, blocklength)" if problem.chooses_lengths else "(power, error)"
    try:
        parts = [
            np.broadcast_to(part, problem.users).astype(float, casting="same_kind")
            for part in returned
        ]
        if len(parts) == 2 and not problem.chooses_lengths:
            parts.append(problem.longest)
        if (
            isinstance(returned, tuple | list)
            and len(parts) == 3
            and all(np.ndim(part) for part in returned[:1])
        ):
            return Allocation(*parts)
    except (TypeError, ValueError):
        pass
    raise SolverError(
        f"{name} returned {reprlib.repr(returned)}; it must return {expected}, with a number for "
        f"each of the {problem.users} users."
    )

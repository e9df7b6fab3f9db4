"""Compare a user's allocation with the proven global optimum, on one draw of the gains."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.evaluation import lead, objective
from fblmodel.cell.gate import objection
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InfeasibleError, SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.user_allocation import call_allocation
from fblmodel.solving.dispatch import choose, solve_draw
from fblmodel.tolerances import HANDED_IN
from fblmodel.verification.counterexample import script, solver_code
from fblsolvers.outcome import Status

_REFUTED = "The allocation is feasible to 1e-6 and beats the proof, which cannot be trusted here."


class DrawComparison(NamedTuple):
    """This records how the user's allocation fared against the optimum in one draw."""

    outcome: str  # optimal, short, infeasible, unproven or impossible
    objective: float = np.nan  # of the allocation
    optimum: float = np.nan
    gap: float = np.nan
    detail: str = ""
    counterexample: str = ""


def compare(
    scenario: Scenario,
    gains: Array,
    function: Callable[..., Any],
    tolerance: float,
    time_limit: float,
) -> DrawComparison:
    """Solve the draw globally, call the user's `function` on it, and compare the two."""
    problem = Problem(scenario, gains[None]).draw(0)
    best = None
    is_proven_infeasible = False
    reason = ""
    try:
        best = solve_draw(problem, *choose(problem, "global", {"time_limit": time_limit}))
    except (InfeasibleError, SolverError) as error:
        is_proven_infeasible = getattr(error, "proven", False)
        reason = str(error)
    returned, fault = None, "it returned None"
    try:
        if point := call_allocation(function, problem):
            returned = tuple(part.tolist() for part in point[:3])
            fault = objection(problem, point, HANDED_IN)
    except SolverError as error:
        point, fault = None, str(error)
    shown = "print(allocation(scenario))", 'print(fbl.solve(scenario, "global"))'
    code = script(problem.scenario, solver_code(function, returned, "allocation"), *shown)
    if best is None and is_proven_infeasible and fault:
        return DrawComparison("impossible", detail=reason)
    if best is None:  # then nothing shows that the allocation could have done better
        return DrawComparison("unproven", detail=_REFUTED if is_proven_infeasible else reason)
    optimum = objective(problem, best.point)
    if fault or point is None:
        return DrawComparison("infeasible", optimum=optimum, detail=fault, counterexample=code)
    shortfall = problem.model.gap(problem.evaluate(point), optimum)
    achieved = objective(problem, point)
    figures = achieved, optimum, shortfall
    if shortfall > tolerance:
        return DrawComparison("short", *figures, counterexample=code)
    beats_bound = best.bound is not None and lead(problem, achieved, best.bound) > tolerance
    if beats_bound and problem.model.gap(problem.evaluate(best.point), achieved) > tolerance:
        return DrawComparison("unproven", *figures, detail=_REFUTED)
    return DrawComparison("optimal" if best.status is Status.OPTIMAL else "unproven", *figures)

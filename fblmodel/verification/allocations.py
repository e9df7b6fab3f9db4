"""A user's whole allocation against the proven optimum, on fading draws of their scenario."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.evaluation import lead, objection, objective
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


class Draw(NamedTuple):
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
) -> Draw:
    problem = Problem(scenario, gains[None]).draw(0)
    best, no_point, reason = None, False, ""
    try:
        best = solve_draw(problem, *choose(problem, "global", {"time_limit": time_limit}))
    except (InfeasibleError, SolverError) as error:
        no_point, reason = getattr(error, "proven", False), str(error)
    returned, fault = None, "it returned None"
    try:
        if point := call_allocation(function, problem):
            returned = tuple(part.tolist() for part in point[:3])
            fault = objection(problem, point, HANDED_IN)
    except SolverError as error:
        point, fault = None, str(error)
    shown = "print(allocation(scenario))", 'print(fbl.solve(scenario, "global"))'
    code = script(problem.scenario, solver_code(function, returned, "allocation"), *shown)
    if best is None and no_point and fault:
        return Draw("impossible", detail=reason)
    if best is None:  # then nothing shows that the allocation could have done better
        return Draw("unproven", detail=_REFUTED if no_point else reason)
    optimum = objective(problem, best.point)
    if fault or point is None:
        return Draw("infeasible", optimum=optimum, detail=fault, counterexample=code)
    shortfall = problem.model.gap(problem.evaluate(point), optimum)
    figures = objective(problem, point), optimum, shortfall
    if shortfall > tolerance:
        return Draw("short", *figures, counterexample=code)
    beats_bound = best.bound is not None and lead(problem, figures[0], best.bound) > tolerance
    if beats_bound and problem.model.gap(problem.evaluate(best.point), figures[0]) > tolerance:
        return Draw("unproven", *figures, detail=_REFUTED)
    return Draw("optimal" if best.status is Status.OPTIMAL else "unproven", *figures)

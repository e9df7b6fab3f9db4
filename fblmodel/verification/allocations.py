"""Compare a user's allocation with the best known solution, on one draw.

The best is the proven global optimum, or else the best local one.
"""

from typing import Any, NamedTuple

import numpy as np

from fblmodel.adapters.factory import adapter_of
from fblmodel.adapters.protocol import Adapter, Candidate, Draws
from fblmodel.errors import CrossCheckError, InfeasibleError, SolverError
from fblmodel.methods.solution import Solution
from fblmodel.verification.solver_code import solver_code
from fblsolvers.outcome import Status

_REFUTED = "The allocation is feasible to 1e-6 and beats the proof, which cannot be trusted here."
_UNSURE = "The variables that the allocation leaves open were not solved with a proof."


class DrawComparison(NamedTuple):
    """This records how the user's allocation fared against the optimum in one draw."""

    outcome: str  # optimal, matched, short, infeasible, unproven or impossible
    objective: float = np.nan  # of the allocation
    optimum: float = np.nan
    gap: float = np.nan
    detail: str = ""
    counterexample: str = ""


class Standard(NamedTuple):
    """What an allocation is held to."""

    tolerance: float
    time_limit: float  # seconds for each draw
    proof: bool


def compare(problem: Any, draw: Draws, function: Any, standard: Standard) -> DrawComparison:
    """Solve the one draw, call the user's `function` on it, and compare the two."""
    adapter = adapter_of(problem).at(draw, 0)
    method = "global" if standard.proof else adapter.default_method
    reference = adapter.choose(method, {"time_limit": standard.time_limit})
    candidate = adapter.candidate(function, reference)
    try:
        best = adapter.solve(reference)
    except (InfeasibleError, SolverError, CrossCheckError) as error:
        # Then nothing shows that the allocation could have done better.
        if not getattr(error, "proven", False):
            return DrawComparison("unproven", detail=str(error))
        if candidate.solution:
            return DrawComparison("unproven", detail=_REFUTED)
        return DrawComparison("impossible", detail=str(error))
    comparison = _against(adapter, candidate, best, standard)
    if comparison.outcome not in ("short", "infeasible"):
        return comparison
    code = solver_code(function, candidate.returned, "allocation")
    return comparison._replace(counterexample=adapter.counterexample(code, reference, best))


def _against(
    adapter: Adapter, candidate: Candidate, best: Solution, standard: Standard
) -> DrawComparison:
    optimum, tolerance = adapter.objective(best), standard.tolerance
    # With a proof, a fault must be the allocation's own, and not that of a solver after it.
    is_unsure = standard.proof and not candidate.is_certain
    if (solution := candidate.solution) is None:
        outcome = "unproven" if is_unsure else "infeasible"
        return DrawComparison(outcome, optimum=optimum, detail=candidate.fault)
    achieved, shortfall = adapter.objective(solution), adapter.gap(solution, optimum)
    figures = achieved, optimum, shortfall
    if shortfall > tolerance:
        reach = solution.bound
        if is_unsure and (reach is None or adapter.lead(optimum, reach) <= tolerance):
            return DrawComparison("unproven", *figures, detail=_UNSURE)
        return DrawComparison("short", *figures)
    if not standard.proof:
        return DrawComparison("matched", *figures)
    beats_bound = best.bound is not None and adapter.lead(achieved, best.bound) > tolerance
    if beats_bound and adapter.gap(best, achieved) > tolerance:
        return DrawComparison("unproven", *figures, detail=_REFUTED)
    if best.status is Status.OPTIMAL:
        return DrawComparison("optimal", *figures)
    return DrawComparison("unproven", *figures, detail=" ".join(best.notes[:1]))

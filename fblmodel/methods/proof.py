"""Spatial branch and bound by SCIP, for method="global" where the kernel does not apply.

A problem goes in, and a point comes out with a bound on the optimum. SCIP gives the bound, and the
default method gives the points.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.diagnosis.poles import pole_note
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.presolve.global_formulation import lifted_model
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import InfeasibleError, SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.methods.alternating import alternation
from fblmodel.methods.alternating.starting_points import StartingPoints
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solution
from fblmodel.search.clock import Clock
from fblmodel.search.local import LocalSolution
from fblmodel.search.scip.proof import TIME_LIMIT, Proof, checked_tolerance
from fblmodel.tolerances import TRACE
from fblsolvers.outcome import Status


def solve(problem: Problem, settings: Settings) -> Solution:
    """Return the best point that is found, with SCIP's bound and whether the gap is closed."""
    tolerance = checked_tolerance(settings.tolerance)
    clock = Clock(settings.time_limit or TIME_LIMIT)
    ranges = QuantityRanges(problem)
    refuse_if_infeasible(problem, ranges)
    answers: list[tuple[LocalSolution, Solution]] = []

    def record(answer: Solution | None) -> LocalSolution | None:
        if answer is None:
            return None
        local = LocalSolution(problem.values(answer.point), problem.evaluate(answer.point))
        answers.append((local, answer))
        return local

    def improve(point: Point) -> LocalSolution | None:
        return record(_local_solve(problem, _half_of(clock), _start_at(problem, point)))

    first = record(first_point(problem, _half_of(clock)))
    start = StartingPoints(problem, ranges).of(ranges.can_be_served)[0]
    nominal_point = problem.values(start)
    model, box = lifted_model(problem, ranges)
    nominal_point |= {
        name: np.clip(nominal_point[name], box.low[name], box.high[name]) for name in box.low
    }
    proof = Proof(model, nominal_point, improve, first, tolerance, clock, settings.node_limit)
    best, status, bound, notes = proof.run()
    pole = "" if status is Status.OPTIMAL else pole_note(problem)
    if best is None:
        raise _no_point(problem, status, " ".join(notes), pole)
    answer = next(answer for local, answer in answers if local is best)
    solvers = {"global": "scip", **answer.solvers}
    notes = (*notes, pole.strip()) if pole else notes
    return replace(answer, solvers=solvers, status=status, bound=bound, notes=notes)


def first_point(problem: Problem, time_limit: float) -> Solution | None:
    """Return the incumbent with which the proof starts, or None if none is found."""
    return _local_solve(problem, time_limit, None)


def _half_of(clock: Clock) -> float:
    """Return half the time that is left, so that a local solve leaves some for SCIP."""
    return (clock.remaining() or 0) / 2


def _local_solve(problem: Problem, time_limit: float, start: Allocation | None) -> Solution | None:
    """Return the default method's answer, or None, after which SCIP may give another start."""
    with suppress(InfeasibleError, SolverError):
        return alternation.solve(problem, Settings(time_limit=time_limit, cross_check=False), start)
    return None


def _start_at(problem: Problem, point: Point) -> Allocation:
    """Return SCIP's point as a start, with no power for users that have only a trace."""
    start = problem.allocation_at(point)
    has_power = (point["served"] > 0.5) & (start.power > TRACE * start.power.sum())
    return start._replace(power=np.where(has_power, start.power, 0.0))


def _no_point(problem: Problem, status: Status, note: str, pole: str) -> Exception:
    """Return the error that says why the proof ended without a feasible point."""
    relations = (*problem.relations, *problem.domain)
    if status is Status.INFEASIBLE:
        reason = "Two runs of SCIP show that no allocation meets the rules."
        return infeasible(problem, relations, reason, proven=True)
    if pole or status is Status.TIME_LIMIT:
        return SolverError(f"No optimum was found. {note}{pole}".replace("  ", " "), status)
    reason = f"SCIP neither found a point nor ruled one out. {note}".rstrip()
    return infeasible(problem, relations, reason, proven=False)

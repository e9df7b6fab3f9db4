"""method="global" beyond the kernel: SCIP gives the bound, and the default route the points."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fblmodel.cell.bound_propagation import QuantityRanges
from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.diagnosis.poles import suspicion
from fblmodel.cell.global_formulation import lifted_model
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
    tolerance = checked_tolerance(settings.tolerance)
    clock = Clock(settings.time_limit or TIME_LIMIT)
    ranges = QuantityRanges(problem)
    refuse_if_infeasible(problem, ranges)
    answers: list[tuple[LocalSolution, Solution]] = []

    def kept(answer: Solution | None) -> LocalSolution | None:
        if answer is None:
            return None
        answers.append(
            (LocalSolution(problem.values(answer.point), problem.evaluate(answer.point)), answer)
        )
        return answers[-1][0]

    def improve(point: Point) -> LocalSolution | None:
        return kept(_descent(problem, _half_of(clock), _start_at(problem, point)))

    first = kept(first_point(problem, _half_of(clock)))
    nominal_point = problem.values(StartingPoints(problem, ranges).of(ranges.able)[0])
    model, box = lifted_model(problem, ranges)
    nominal_point |= {
        name: np.clip(nominal_point[name], box.low[name], box.high[name]) for name in box.low
    }
    best, status, bound, notes = Proof(
        model, nominal_point, improve, first, tolerance, clock, settings.node_limit
    ).run()
    pole = "" if status is Status.OPTIMAL else suspicion(problem)
    if best is None:
        raise _no_point(problem, status, " ".join(notes), pole)
    answer = next(answer for found, answer in answers if found is best)
    solvers = {"global": "scip", **answer.solvers}
    notes = (*notes, pole.strip()) if pole else notes
    return replace(answer, solvers=solvers, status=status, bound=bound, notes=notes)


def first_point(problem: Problem, time_limit: float) -> Solution | None:
    return _descent(problem, time_limit, None)


def _half_of(clock: Clock) -> float:
    return (clock.remaining() or 0) / 2


def _descent(problem: Problem, time_limit: float, start: Allocation | None) -> Solution | None:
    """The default route's answer. Where that has none, SCIP may give another start."""
    with suppress(InfeasibleError, SolverError):
        return alternation.solve(problem, Settings(time_limit=time_limit, cross_check=False), start)
    return None


def _start_at(problem: Problem, point: Point) -> Allocation:
    start = problem.allocation_at(point)
    has_power = (point["served"] > 0.5) & (start.power > TRACE * start.power.sum())
    return start._replace(power=np.where(has_power, start.power, 0.0))


def _no_point(problem: Problem, status: Status, note: str, pole: str) -> Exception:
    relations = (*problem.relations, *problem.domain)
    if status is Status.INFEASIBLE:
        reason = "Two runs of SCIP show that no allocation meets the rules."
        return infeasible(problem, relations, reason, proven=True)
    if pole or status is Status.TIME_LIMIT:
        return SolverError(f"No optimum was found. {note}{pole}".replace("  ", " "), status)
    reason = f"SCIP neither found a point nor ruled one out. {note}".rstrip()
    return infeasible(problem, relations, reason, proven=False)

"""One local solve with rescaling, by any solver of smooth programs.

A start and a box go in, and a feasible local optimum comes out. The solver runs again while its
answer lies far from where the scales were taken. Where a larger max helps, one argument must carry
it, and the other choices of that active argument are tried in turn.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model import kkt
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.change_of_variables import NAME
from fblmodel.model.reductions.epigraph import ActiveArguments
from fblmodel.model.reductions.periods import Wrapping
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.model.relation import quoted_names
from fblmodel.model.standard_form import Box, Evaluation
from fblmodel.search.clock import Clock, failure
from fblmodel.tolerances import BINDING, SOLVER_NOISE, STATIONARY, TRACE
from fblsolvers.outcome import Outcome, Status

NlpSolver = Callable[[ScaledProgram, Clock], tuple[Outcome, Array | None]]  # one run of a solver
# Chooses among versions of one point, of which the last is the solver's, and evaluates it.
Evaluator = Callable[[Sequence[Point]], tuple[Point, Evaluation]]

_MAX_RUNS = 30  # each run can move a few decades, and an error spans 300
_MAX_OTHER_ARGUMENTS = 12  # each costs a solve, and the nearest ones win most often
# IPOPT gives up 20 decades from its start. Three such legs through feasible points that improve
# reach beyond any unit or stand-in for infinity, and show that the model is unbounded.
_ESCAPES = 3
_FAR = 1e40  # they must also end this far out, since a variable may merely have begun next to 0
_NEARLY_FEASIBLE = 1e-3  # a violation that better scales may mend


class LocalSolution(NamedTuple):
    """A feasible point."""

    point: Point
    evaluation: Evaluation
    status: Status = Status.CONVERGED
    bound: float | None = None  # on the goal, from a global solver


@dataclass(frozen=True)
class Descent:
    name: str  # of the solver
    nlp_solver: NlpSolver
    program: SmoothProgram
    evaluate: Evaluator
    clock: Clock
    known: LocalSolution | None = None  # an optimum, at which a run needs no further checks
    interrupted: list[Point] = field(default_factory=list)  # where the time limit ended a run
    dead_ends: list[Point] = field(default_factory=list)  # where a run ended without an optimum
    stalls: list[Outcome] = field(default_factory=list)  # the runs that used all their iterations

    def run(self, start: Point, box: Box, tries_other_arguments: bool = True) -> LocalSolution:
        """Return the best point over the active arguments that are tried, or raise."""
        if wider := self.program.periods.nearly_within(box, start):
            # Its optimum shows on which side of the gap each phase belongs.
            try:
                start = self._within(start, wider, tries_other_arguments).point
            except SolverError as error:
                passed_over(error)
        return self._within(start, self.program.periods.within(box, start), tries_other_arguments)

    def _within(
        self, start: Point, wrapping: Wrapping, tries_other_arguments: bool
    ) -> LocalSolution:
        first = ScaledProgram(self.program, start, wrapping.opened())
        if not first.active_arguments:
            return self._rescaling(first, wrapping)
        best, best_arguments, failures = None, first.active_arguments, []
        count = _MAX_OTHER_ARGUMENTS if tries_other_arguments else 0
        for change in [{}, *islice(_other_arguments(first), count)]:
            active_arguments = {**best_arguments, **change}
            scaled = ScaledProgram(self.program, start, first.box, active_arguments)
            try:
                found = self._rescaling(scaled, wrapping)
            except SolverError as error:
                failures.append(passed_over(error))
                continue
            if best is None or found.evaluation.beats(best.evaluation.score):
                best, best_arguments = found, active_arguments
        if best is None:
            raise failures[0]
        return LocalSolution(best.point, best.evaluation)  # a bound holds for one choice alone

    def _rescaling(self, scaled: ScaledProgram, wrapping: Wrapping) -> LocalSolution:
        """Solve, and again from the answer while that lies far from where the scales were taken."""
        best: LocalSolution | None = None
        errors: list[SolverError] = []
        escapes: list[float] = []  # the scores at which the solver gave up for their size
        for _ in range(_MAX_RUNS):
            outcome, solution = self.nlp_solver(scaled, self.clock)
            if outcome.status is Status.ITERATION_LIMIT:
                self.stalls.append(outcome)
            if solution is not None and outcome.status is Status.TIME_LIMIT:
                self.interrupted.append(_versions(scaled, solution, wrapping)[-1])
            if solution is None or (outcome.status is Status.TIME_LIMIT and not outcome.has_point):
                errors.append(passed_over(_failure(self.name, outcome)))
                break
            versions = _versions(scaled, solution, wrapping)
            if self.known and outcome.has_point and self._coincide(versions[0], self.known.point):
                return self.known
            point, evaluation = self.evaluate(versions)
            if evaluation.is_feasible and outcome.bound is not None:
                level = outcome.bound * scaled.objective_unit
                return LocalSolution(
                    point, evaluation, outcome.status, self.program.goal_at(level, point)
                )
            end = ScaledProgram(self.program, point, scaled.box, typical=scaled.typical)
            if evaluation.is_feasible and _is_optimum(outcome, evaluation, end):
                gains = best is None or evaluation.beats(best.evaluation.score)
                if best is None or evaluation.score >= best.evaluation.score:
                    best = LocalSolution(point, evaluation)
                if not gains or (
                    scaled.still_fits(end) and end.active_arguments == scaled.active_arguments
                ):
                    break
            elif outcome.status is Status.UNBOUNDED and _gains(evaluation, escapes):
                escapes.append(evaluation.score)
                if len(escapes) >= _ESCAPES and np.abs(end.x).max() > _FAR:
                    raise failure(self.name, outcome)
            else:
                errors.append(self._objection(outcome, evaluation))
                self.dead_ends.append(point)
                has_ended = outcome.has_point or outcome.status is Status.LOCALLY_INFEASIBLE
                is_far = evaluation.violation > _NEARLY_FEASIBLE and scaled.still_fits(end)
                is_closing_in = outcome.has_point and not scaled.still_fits(end)
                if len(errors) > (3 if is_closing_in else 1) or (has_ended and is_far):
                    break
            scaled = end
        if best is None:
            raise errors[0] if errors else self._objection(outcome, evaluation)
        return best

    def _coincide(self, point: Point, other: Point) -> bool:
        x, y = map(self.program.model.variables.gather, (point, other))
        return bool((np.abs(x - y) <= BINDING * np.abs(y)).all())

    def _objection(self, outcome: Outcome, evaluation: Evaluation) -> SolverError:
        if not outcome.has_point:
            return _failure(self.name, outcome)
        broken = quoted_names(self.program.model.broken(evaluation))
        what = f"violates {broken}" if broken else "leaves the objective undefined"
        return SolverError(f"{self.name} returned a point that {what}.", Status.VIOLATION)


def _failure(solver: str, outcome: Outcome) -> SolverError:
    """Return the error of one run. That its iterates ran away shows nothing of the model."""
    is_guess = outcome.status is Status.UNBOUNDED
    return failure(solver, replace(outcome, status=Status.FAILED) if is_guess else outcome)


def _gains(evaluation: Evaluation, scores: list[float]) -> bool:
    """Say whether the point is feasible, and better than these by more than its terms can hide."""
    return (
        evaluation.beats(max(scores, default=-np.inf))
        and evaluation.score > SOLVER_NOISE * evaluation.size
    )


def passed_over(error: SolverError) -> SolverError:
    """Return a failure that a search may go on from, and raise one that is out of time."""
    if error.status == Status.TIME_LIMIT:
        raise error
    return error


def _versions(scaled: ScaledProgram, solution: Array, wrapping: Wrapping) -> list[Point]:
    """Return the point with what is near a bound or 0 put there, and then as it is."""
    x = scaled.coordinates(solution)
    snapped = x
    for target in (0.0, *scaled.bounds):
        snapped = np.where(np.abs(x - target) <= TRACE * scaled.typical, target, snapped)
    versions = [x] if np.array_equal(snapped, x) else [snapped, x]
    points = (scaled.program.coordinates.point(v, scaled.start_point, scaled.box) for v in versions)
    return list(map(wrapping.wrapped, points))


def _is_optimum(outcome: Outcome, evaluation: Evaluation, scaled: ScaledProgram) -> bool:
    """Say whether the run ended at an optimum, as even a solver that stalls often does."""
    if outcome.has_point or evaluation.score == np.inf:
        return True
    if outcome.status is Status.ITERATION_LIMIT:
        return False
    low, high = scaled.bounds
    point, units = {**scaled.start_point, NAME: scaled.x}, {NAME: scaled.free_units}
    fit = kkt.fit(scaled.program.epigraph, point, Box({NAME: low}, {NAME: high}), units, quick=True)
    return fit.residual <= STATIONARY / 10


def _other_arguments(scaled: ScaledProgram) -> Iterator[ActiveArguments]:
    """Return each change of one active argument, the nearest to the largest first."""
    epigraph, values = scaled.program.epigraph, scaled.linearisation.values
    changes = [
        (abs(values[link]) / scaled.units[epigraph.owners[link]], choice, link)
        for choice, links in enumerate(epigraph.choices)
        for link in links.tolist()
        if link != scaled.active_arguments[choice] and np.isfinite(values[link])
    ]
    return ({choice: link} for _, choice, link in sorted(changes))

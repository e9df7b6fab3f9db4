"""The default method: error steps and power steps in turn, from several served sets."""

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.problem.fast_paths import paper_obstacle, theorem_obstacle
from fblmodel.problem.figures import is_feasible, score, score_size, silent_errors
from fblmodel.problem.infeasibility import refuse_if_infeasible
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.search.record import Record
from fblmodel.search.sets import search
from fblmodel.search.starts import with_grid_errors
from fblmodel.search.whole_lengths import WholeLengths
from fblmodel.steps.answers import Answer, Check
from fblmodel.steps.base import Stepper
from fblmodel.steps.cross_check import (
    check_error_step,
    check_whole,
    error_disagreement,
    raise_if_failed,
)
from fblmodel.steps.error_step import error_step
from fblmodel.steps.power_step import joint_step, power_step
from fblmodel.steps.settings import Clock, Settings

_SETTLED = 1e-6  # relative change of the errors
_FAR = 1e-2  # more than further steps could add to the trade-off
_NOISE = 1e-8  # a relative change of the score that solvers' tolerances can explain
# How a step ends where the rules leave it no room to move.
_CORNERED = ("infeasible", "locally_infeasible", "violation", "unsettled", "inaccurate")


def solve(problem: Problem, settings: Settings, start: Allocation | None = None) -> Answer:
    """With a `start`, from there alone."""
    return _Alternation(problem, settings).run(start)


class _Alternation:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.errors = error_step(
            problem, settings.error_solver or "clarabel", settings.error_options
        )
        self.powers = power_step(problem, settings.power_solver or "ipopt", settings.power_options)
        self.joint = joint_step(problem) if theorem_obstacle(problem) else None
        self.max_iterations = settings.max_iterations or 100
        self.strict = settings.cross_check is not False
        self.record = Record(problem)
        self.checks: list[Check] = []
        self.status = "converged"
        self.clock = Clock(settings.time_limit)

    def run(self, start: Allocation | None) -> Answer:
        problem, record = self.problem, self.record
        refuse_if_infeasible(problem)
        record.offer_silence(problem.allocation(0 * problem.caps, silent_errors(problem)))
        silence_wins = problem.is_tradeoff and problem.weight == 0 and record.best is not None
        try:
            descend = self._move_jointly if self.joint else self._alternate
            if start:
                descend(start)
            elif not silence_wins:
                search(record, descend)
            if record.best is None:
                raise SolverError("The start led to no feasible point.", "locally_infeasible")
            if self.joint and record.solved:
                self._confirm()
        except SolverError as failure:
            if not record.outlasts(failure):
                raise
            self.status = "time_limit"
            record.notes.append(f"{failure} This is the best feasible point found by then.")
        assert record.best is not None
        if self.joint:
            self._note(check_whole(problem, record.best), record.best, self.status == "converged")
        elif not self.checks and self.status == "converged":
            self._note(check_error_step(problem, "none", record.best), record.best)
        solvers = {"error": self.errors.name, "power": self.powers.name}
        solvers |= {"joint": self.joint.name} if self.joint else {}
        return Answer(
            record.best, solvers, self.status, None, tuple(record.notes), record.steps, self.checks
        )

    def _alternate(self, start: Allocation) -> Allocation:
        """From one start until the errors settle. The start itself is never an answer."""
        record, problem = self.record, self.problem
        if paper_obstacle(problem):  # then the start's errors are only the caps
            start = with_grid_errors(problem, start)
        if problem.coupling is not None and record.solved:
            # Prices rule out no set here, so one power step must show that this one can win.
            start = with_grid_errors(problem, self._step(self.powers, start))
            if record.offer(start, "power", self.powers.name, eligible=False) < record.score - _FAR:
                return start
        point = self._error_step(start)
        record.offer(point, "error", self.errors.name, eligible=False)
        value = -np.inf
        for _ in range(self.max_iterations):
            powered = self._step(self.powers, point)
            if record.offer(powered, "power", self.powers.name) < value - _NOISE:
                return point  # the step went downhill, so this start has nothing more to give
            point = self._error_step(powered)
            previous, value = value, record.offer(point, "error", self.errors.name)
            moved = error_disagreement(point.power, point.error, powered.error)[0]
            if moved <= _SETTLED or value <= previous:
                return point
        self.status = "iteration_limit"
        return point

    def _move_jointly(self, start: Allocation) -> Allocation:
        joint = self.joint
        assert joint is not None

        def relax(problem: Problem, start: Allocation) -> Allocation:
            return joint.run(problem, start, self.clock).point

        def keep(point: Allocation) -> None:
            self.record.offer(point, "joint", joint.name, is_feasible(self.problem, point))

        if self.problem.chooses_lengths:
            return WholeLengths(self.record, relax, keep).descend(start)
        keep(point := relax(self.problem, start))
        return point

    def _confirm(self) -> None:
        """Put the best joint point through both steps, and move on from it if either gains."""
        for _ in range(self.max_iterations):
            if not self._gains("error", self.errors) and not self._gains("power", self.powers):
                return
        self.status = "iteration_limit"

    def _gains(self, name: str, stepper: Stepper) -> bool:
        problem, record, best = self.problem, self.record, self.record.best
        assert best is not None
        gains = False
        try:
            point = self._step(stepper, best)
            gains = score(problem, point) > record.score + _NOISE * score_size(problem, best)
            gains = gains and is_feasible(problem, point)
            record.offer(point, name, stepper.name, eligible=gains)
            if gains:
                self._move_jointly(point)
        except SolverError as failure:
            if failure.status == "time_limit" or not (gains or failure.status in _CORNERED):
                raise
            if not gains:
                if stepper.is_users:
                    raise
                record.notes.append(f"The {name} step could not move from the answer: {failure}")
        return gains

    def _step(self, stepper: Stepper, start: Allocation) -> Allocation:
        found = stepper.run(self.problem, start, self.clock)
        if found.status in ("time_limit", "iteration_limit"):
            self.status = found.status
        return found.point

    def _error_step(self, start: Allocation) -> Allocation:
        point = self._step(self.errors, start)
        self._note(check_error_step(self.problem, self.errors.name, point), point)
        return point

    def _note(self, checks: list[Check], point: Allocation, binding: bool = True) -> None:
        self.checks += checks
        if self.strict and binding:
            who = "The answer" if self.joint else f"The error step by {self.errors.name}"
            raise_if_failed(checks, who, self.problem, point)

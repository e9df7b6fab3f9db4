"""The default method: block coordinate ascent, from several sets of served users.

Error steps and power steps take turns. Where they could stall short of an optimum, a joint step
moves every decision at once. It takes a `Problem` and its `Settings`, and returns the best feasible
point as a `Solution`, with its history and its cross-checks.
"""

import numpy as np

from fblmodel.cell.diagnosis.infeasibility import refuse_if_infeasible
from fblmodel.cell.evaluation import silence
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import Route, route
from fblmodel.errors import InputError, SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.incumbent import Incumbent
from fblmodel.methods.alternating.served_sets import search
from fblmodel.methods.alternating.set_ranking import with_grid_errors
from fblmodel.methods.alternating.steps.base import Stepper, StepResult
from fblmodel.methods.alternating.steps.cross_check import (
    check_error_step,
    check_whole,
    error_disagreement,
    raise_if_failed,
)
from fblmodel.methods.alternating.steps.error_step import error_step
from fblmodel.methods.alternating.steps.joint_step import JointStep
from fblmodel.methods.alternating.steps.power_step import power_step
from fblmodel.methods.settings import Settings, nlp_solver_name
from fblmodel.methods.solution import Check, Solution
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.local import passed_over
from fblmodel.tolerances import SOLVER_NOISE, THEOREM
from fblsolvers.outcome import Status

# A start that trails the best score by this much after one power step is dropped. It stands for
# more than further steps could add; a larger value spends more steps on starts that lose.
_MOST_LATER_GAIN = 1e-2
# Powers this close to a known optimum, relatively, are taken to lead to it again. A larger value
# saves steps, but may merge two optima.
_SAME_POWERS = 3e-2
_NOISE = 10 * SOLVER_NOISE  # between the scores of two solvers


def solve(problem: Problem, settings: Settings, start: Allocation | None = None) -> Solution:
    """Return the best local optimum over the served sets, or the one that `start` leads to."""
    return _Alternation(problem, settings).run(start)


class _Alternation:
    """This is one run of the default method, with its steps, its incumbent and its checks."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings, self.route = problem, settings, route(problem)
        self.errors = error_step(
            problem, settings.error_solver or "clarabel", settings.error_options
        )
        solver, options = nlp_solver_name(settings.solver or "ipopt"), settings.options or {}
        if settings.power_solver:
            self.powers = power_step(problem, settings.power_solver, settings.power_options)
        else:
            self.powers = power_step(problem, solver, settings.power_options or options)
        self.max_iterations = settings.max_iterations or 100
        self.incumbent = Incumbent(problem)
        self.clock = Clock(settings.time_limit)
        self.joint = None
        if self.route is Route.JOINT:
            self.joint = JointStep(self.incumbent, self.clock, solver, options)
        elif settings.power_solver and (settings.solver or settings.options):
            raise InputError(
                "This problem has no joint step; give power_solver or solver, not both."
            )
        self.checks: list[Check] = []
        self.ends: list[Array] = []  # the powers at which each alternation settled
        self.status = Status.CONVERGED

    def run(self, start: Allocation | None) -> Solution:
        """Search for the best point, cross-check it, and return it with its history."""
        problem, incumbent, ranges = self.problem, self.incumbent, QuantityRanges(self.problem)
        refuse_if_infeasible(problem, ranges)
        if not ranges.required.any():
            incumbent.offer_silence(silence(problem))
        silence_wins = not problem.counts_rate and incumbent.best is not None
        descend = self.joint.descend if self.joint else self._alternate
        try:
            if start:
                descend(start, True)
            elif not silence_wins:
                search(incumbent, descend, ranges)
            if incumbent.best is None:
                raise SolverError("The start led to no feasible point.", Status.LOCALLY_INFEASIBLE)
            if self.joint:
                self._confirm(self.joint)
        except SolverError as failure:
            if not incumbent.outlasts(failure):
                raise
            self.status = Status.TIME_LIMIT
            incumbent.notes.append(f"{failure} This is the best feasible point found by then.")
        assert incumbent.best is not None
        if self.joint:
            self.checks = self.checks or check_whole(problem, incumbent.best)
            if self.status is Status.CONVERGED:
                self._enforce_checks(self.checks, "The answer", incumbent.best)
        elif not self.checks and self.status is Status.CONVERGED:
            self._check_errors("none", incumbent.best)
        solvers = {"error": self.errors.name, "power": self.powers.name}
        solvers |= {"joint": self.joint.name} if self.joint else {}
        return Solution(
            incumbent.best,
            solvers,
            self.status,
            None,
            tuple(incumbent.notes),
            incumbent.steps,
            self.checks,
        )

    def _alternate(self, start: Allocation, is_first: bool) -> tuple[Allocation, Evaluation]:
        """Take steps in turn until the errors settle, and return the last point.

        The start itself is never an answer.
        """
        incumbent, problem = self.incumbent, self.problem
        if self.route is not Route.PAPER:  # then the start's errors are only the caps
            start = with_grid_errors(problem, start)
        if (problem.coupling is not None or not is_first) and incumbent.solved:
            # No reduced cost rules this start out, so one power step must show that it can win.
            start = with_grid_errors(problem, self._step(self.powers, start).point)
            evaluation = problem.evaluate(start)
            score = incumbent.offer(start, evaluation, "power", self.powers.name, eligible=False)
            is_known = any(
                np.allclose(start.power, end, rtol=_SAME_POWERS, atol=0) for end in self.ends
            )
            if is_known or score < incumbent.score - _MOST_LATER_GAIN:
                return start, evaluation
        result = self._error_step(start)
        self._offer(result, "error", self.errors, eligible=False)
        score = -np.inf
        for _ in range(self.max_iterations):
            power_result = self._step(self.powers, result.point)
            if self._offer(power_result, "power", self.powers) < score - _NOISE:
                break  # the step went downhill, so this start has nothing more to give
            if not np.array_equal(power_result.point.power, result.point.power):
                result = self._error_step(power_result.point)
            previous, score = score, self._offer(result, "error", self.errors)
            power, error = result.point.power, result.point.error
            moved = error_disagreement(power, error, power_result.point.error)[0]
            if moved <= THEOREM or score <= previous:
                break
        else:
            self.status = Status.ITERATION_LIMIT
        self.ends.append(result.point.power)
        return result.point, result.evaluation

    def _confirm(self, joint: JointStep) -> None:
        """Check the best point of the joint step.

        The error step and the power step try to improve it if the check fails, or if the user chose
        their solvers. The search moves on from what they gain.
        """
        assert self.incumbent.best is not None
        checks = check_whole(self.problem, self.incumbent.best)
        is_asked = any(name.startswith(("error_", "power_")) for name in self.settings.given())
        if not self.incumbent.solved or not (is_asked or checks[-1].has_failed):
            self.checks = checks
            return
        for _ in range(self.max_iterations):
            steps = ("error", self.errors), ("power", self.powers)
            if not any(self._try_step(name, stepper, joint) for name, stepper in steps):
                return
        self.status = Status.ITERATION_LIMIT

    def _try_step(self, name: str, stepper: Stepper, joint: JointStep) -> bool:
        """Take one step from the best point, and say whether it gained."""
        incumbent, gains = self.incumbent, False
        assert incumbent.best is not None
        try:
            result = self._step(stepper, incumbent.best)
            gains = result.evaluation.beats(incumbent.score + _NOISE * result.evaluation.size)
            self._offer(result, name, stepper, eligible=gains)
            if gains:
                joint.descend(result.point, False)
        except SolverError as failure:
            if passed_over(failure) and stepper.is_user_function and not gains:
                raise
            if not gains:
                incumbent.notes.append(
                    f"The {name} step failed, so the answer stays as it was. {failure}"
                )
        return gains

    def _offer(
        self, result: StepResult, name: str, stepper: Stepper, eligible: bool = True
    ) -> float:
        """Offer a step's point to the incumbent, and return its score."""
        return self.incumbent.offer(result.point, result.evaluation, name, stepper.name, eligible)

    def _step(self, stepper: Stepper, start: Allocation) -> StepResult:
        """Run a step, and record in the status any limit that it reached."""
        result = stepper.run(self.problem, start, self.clock)
        if result.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
            self.status = result.status
        return result

    def _error_step(self, start: Allocation) -> StepResult:
        """Run the error step, and cross-check its errors."""
        result = self._step(self.errors, start)
        self._check_errors(self.errors.name, result.point)
        return result

    def _check_errors(self, solver: str, point: Allocation) -> None:
        checks = check_error_step(self.problem, solver, point)
        self.checks += checks
        self._enforce_checks(checks, f"The error step by {self.errors.name}", point)

    def _enforce_checks(self, checks: list[Check], who: str, point: Allocation) -> None:
        """Raise if a check has failed, unless the user has turned cross-checks off."""
        if self.settings.cross_check is not False:
            raise_if_failed(checks, who, self.problem, point)

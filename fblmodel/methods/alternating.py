"""The default method: error steps and power steps in turn, from several served sets."""

from dataclasses import replace

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.inputs import Array
from fblmodel.language.relation import on_error
from fblmodel.problem.figures import objective, silent_errors
from fblmodel.problem.infeasibility import refuse_if_infeasible
from fblmodel.problem.problem import Problem
from fblmodel.search.sets import Record, search
from fblmodel.steps.answers import Answer, Check
from fblmodel.steps.base import Proposal
from fblmodel.steps.cross_check import check_error_step, error_disagreement, raise_if_failed
from fblmodel.steps.error_step import error_step
from fblmodel.steps.power_step import joint_step, power_step
from fblmodel.steps.settings import Clock, Settings

_SETTLED = 1e-6  # relative change of the errors
_NOISE = 1e-8  # a change of the objective that solvers' tolerances can explain


def solve(problem: Problem, settings: Settings) -> Answer:
    return _Alternation(problem, settings).run()


class _Alternation:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.errors = error_step(
            problem, settings.error_solver or "clarabel", settings.error_options
        )
        self.powers = power_step(problem, settings.power_solver or "ipopt", settings.power_options)
        self.joint = joint_step() if on_error(problem.relations) else None
        self.max_iterations = settings.max_iterations or 100
        self.strict = settings.cross_check is not False
        self.record = Record(problem)
        self.checks: list[Check] = []
        self.status = "converged"
        self.clock = Clock(settings.time_limit)

    def run(self) -> Answer:
        problem, record = self.problem, self.record
        refuse_if_infeasible(problem)
        record.offer_silence(silent_errors(problem))
        try:
            if problem.weight > 0 or record.best is None:
                search(record, self._move_jointly if self.joint else self._alternate)
            if self.joint and record.solved:
                self._confirm()
        except SolverError as failure:
            if not record.outlasts(failure):
                raise
            self.status = "time_limit"
            record.notes.append(f"{failure} This is the best feasible point found by then.")
        assert record.best is not None  # the search raises otherwise
        if not self.checks and self.status == "converged":
            self._check("none", record.best)
        solvers = {"error": self.errors.name, "power": self.powers.name}
        return Answer(
            record.best.power,
            record.best.error,
            solvers | ({"joint": self.joint.name} if self.joint else {}),
            self.status,
            notes=tuple(record.notes),
            steps=record.steps,
            checks=self.checks,
            prices=record.best.prices,
        )

    def _alternate(self, power: Array, error: Array) -> None:
        """From one start until the errors settle. The start itself is never an answer."""
        point = self._error_step(Proposal(power, error))
        self.record.offer(point, "error", self.errors.name, eligible=False)
        value = -np.inf
        for _ in range(self.max_iterations):
            powered = self._power_step(point)
            if self.record.offer(powered, "power", self.powers.name) < value - _NOISE:
                return  # the step went downhill, so this start has nothing more to give
            point = self._error_step(powered)
            previous, value = value, self.record.offer(point, "error", self.errors.name)
            moved = error_disagreement(point.power, point.error, powered.error)[0]
            if moved <= _SETTLED or value <= previous:
                return
        self.status = "iteration_limit"

    def _move_jointly(self, power: Array, error: Array) -> None:
        assert self.joint is not None
        self.record.offer(self.joint.run(self.problem, power, error, self.clock), "joint", "ipopt")

    def _confirm(self) -> None:
        """Put the best joint point through both steps, and move on from it if either gains."""
        for _ in range(self.max_iterations):
            best, value = self.record.best, self.record.value
            assert best is not None
            for name, stepper, step in (
                ("error", self.errors, self._error_step),
                ("power", self.powers, self._power_step),
            ):
                point = step(best)
                gains = objective(self.problem, point.power, point.error) > value + _NOISE
                self.record.offer(point, name, stepper.name, eligible=gains)
                if gains:
                    self._move_jointly(point.power, point.error)
                    break
            else:
                return
        self.status = "iteration_limit"

    def _error_step(self, point: Proposal) -> Proposal:
        found = self.errors.run(self.problem, point.power, point.error, self.clock)
        self._check(self.errors.name, found)
        return replace(found, prices=point.prices)

    def _power_step(self, point: Proposal) -> Proposal:
        found = self.powers.run(self.problem, point.power, point.error, self.clock)
        if found.status in ("time_limit", "iteration_limit"):
            self.status = found.status
        return found

    def _check(self, solver: str, point: Proposal) -> None:
        checks = check_error_step(self.problem, solver, point.power, point.error)
        self.checks += checks
        if self.strict:
            raise_if_failed(checks, solver, point.power)

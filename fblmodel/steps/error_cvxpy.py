"""The error step by CVXPY: re-solve the convex model around each iterate until it stays put."""

import warnings

import numpy as np

from fblmodel.errors import Caution, InputError, SolverError
from fblmodel.formulations.error_problem import MAX_RADIUS, ErrorModel, usable_iterate
from fblmodel.inputs import Array
from fblmodel.language.relation import (
    FEASIBLE,
    on_error,
    quoted_names,
    violated,
    worst_violation,
)
from fblmodel.problem.figures import point, silent_errors
from fblmodel.problem.kkt import KKT_TOLERANCE, error_residual
from fblmodel.problem.problem import Problem
from fblmodel.steps.base import failure
from fblmodel.steps.settings import Clock, Options
from fblmodel.steps.tidy import tidy_errors
from fblmodel.theory.rates import LEAST_ERROR
from fblsolvers import cvxpy_adapter
from fblsolvers.outcome import Outcome, Status

_MIN_RADIUS = 1e-4  # a small last radius magnifies the model, and so the solver's accuracy
_LAST_STEP = 1e-5  # Newton's error after a step is about its square
_MAX_SOLVES = 400
_MAX_REPEATS = 64.0
_MAX_RESTORATIONS = 40


def check_rules(problem: Problem, solver: str) -> None:
    """Refuse a rule that is not convex, or that this solver cannot take, before any solve."""
    if not on_error(problem.relations):
        return
    power = np.full(problem.users, problem.budget / problem.users)
    rules = ErrorModel(problem, power, problem.caps, MAX_RADIUS).rules()
    refused = [r for r, rule in rules.items() if not cvxpy_adapter.accepts(solver, rule)]
    if refused:
        raise InputError(
            f"error_solver {solver!r} cannot honour the constraint {quoted_names(refused)}, "
            "which is not linear in the errors; use 'clarabel' or 'scs'."
        )


def solve(
    solver: str, options: Options, problem: Problem, power: Array, start: Array, clock: Clock
) -> Array:
    if clock.remaining() and not cvxpy_adapter.takes_time_limit(solver):
        message = f"{solver} cannot take a time limit; it is checked only between its solves."
        warnings.warn(message, Caution, stacklevel=1)
    relations = on_error(problem.relations)
    active = problem.snr(power) > 0
    if problem.weight == 0 or not active.any():
        plain = silent_errors(problem)
        if not violated(relations, point(problem, power, plain)):
            return plain
    error = usable_iterate(problem, power, start)
    # A start from another solver may miss a rule by rounding, where no better point exists.
    allowance = 1e-10 + min(worst_violation(relations, point(problem, power, error)), FEASIBLE / 2)

    def attempt(problem: object) -> Outcome:
        return cvxpy_adapter.solve(problem, solver, options, clock.remaining())

    radius, restorations, stride = MAX_RADIUS, 0, _Stride()
    counted = active | bool(relations)
    for _ in range(_MAX_SOLVES):
        model = ErrorModel(problem, power, error, radius, allowance)
        outcome = attempt(model.problem())
        if relations and outcome.status in (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE):
            restorations += 1
            if restorations > _MAX_RESTORATIONS:
                raise failure(solver, outcome)
            if radius == MAX_RADIUS:
                if not (outcome := attempt(model.restoration())).has_point:
                    raise failure(solver, outcome)
                error = model.solution()
            radius = MAX_RADIUS
            continue
        if not outcome.has_point:
            raise failure(solver, outcome)
        previous, error = error, model.solution()
        step = _relative_step(previous, error, model.influence)
        if model.is_flat or (radius == _MIN_RADIUS and step <= _LAST_STEP):
            error = tidy_errors(problem, power, error)
            inaccurate = outcome.status is Status.INACCURATE
            if inaccurate and error_residual(problem, power, error) > KKT_TOLERANCE:
                raise failure(solver, outcome)
            return error
        error = stride.extend(previous, error * counted, problem.caps)
        wanted = 30 * radius if step > radius / 2 else 10 * step**2
        radius = float(np.clip(wanted, _MIN_RADIUS, MAX_RADIUS))
    raise SolverError(f"{solver} did not settle in {_MAX_SOLVES} solves.", "iteration_limit")


class _Stride:
    """One solve moves an error tenfold at most, and errors span 300 decades.

    So a move by the whole radius is repeated: twice as often each time, until it overshoots.
    """

    def __init__(self) -> None:
        self._repeats, self._most, self._direction = 1.0, _MAX_REPEATS, 0.0

    def extend(self, old: Array, new: Array, caps: Array) -> Array:
        ratio = np.divide(new, old, out=np.ones_like(new), where=(old > 0) & (new > 0))
        full = np.abs(ratio - 1) > 0.99 * MAX_RADIUS
        direction = np.sign((ratio - 1)[full].sum())
        if direction * self._direction < 0:
            self._most = max(self._repeats / 2, 1.0)
        self._repeats = min(2 * self._repeats if self._direction else 1.0, self._most)
        self._direction = direction
        further = np.minimum(np.maximum(old * ratio**self._repeats, LEAST_ERROR), caps)
        return np.where(full, further, new)


def _relative_step(old: Array, new: Array, influence: Array) -> float:
    """The largest relative move, leaving out errors that the objective hardly feels."""
    felt = influence > 1e-7
    moves = [*np.abs(new[felt] / old[felt] - 1)]
    if influence.sum() < 1 - 1e-7:  # the rest of the gradient is z's
        moves.append(abs(new.max() / old.max() - 1))
    return float(max(moves))

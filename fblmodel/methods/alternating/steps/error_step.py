"""The error step: the best errors for given powers, by a named solver or a user's function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.cell.routes import theorem_unsupported_reason
from fblmodel.errors import InputError, SolverError
from fblmodel.methods.alternating.steps.base import (
    StepFunction,
    Stepper,
    StepResult,
    call_user,
    refuse,
)
from fblmodel.methods.registry import unavailable
from fblmodel.methods.settings import Options, Solver, solver_name
from fblmodel.model.relation import quoted_names
from fblmodel.search.clock import Clock
from fblmodel.theory import theorem
from fblmodel.tolerances import SOLVER_NOISE
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

CLOSED_FORMS = {"closed-form": theorem.completed, "closed-form-printed": theorem.printed}


def error_step(problem: Problem, solver: Solver, options: Options | None = None) -> Stepper:
    """Return the error step for this solver, unless it is missing or cannot honour the rules."""
    name = solver_name(solver)
    find = _finder(problem, solver, options or {})

    def run(problem: Problem, start: Allocation, clock: Clock) -> StepResult:
        clock.remaining()
        result = find(problem, start, clock)
        if broken := problem.broken(result.evaluation, moved_by("error", problem.relations)):
            message = f"{name} returned errors that violate {quoted_names(broken)}."
            raise SolverError(message, Status.VIOLATION)
        return result

    return Stepper(name, run, is_user_function=callable(solver))


def _finder(problem: Problem, solver: Solver, options: Options) -> StepFunction:
    """Return the function that finds the errors: a user's, a closed form, or CVXPY's."""
    name = solver_name(solver)
    if callable(solver):
        return partial(_by_function, solver, options)
    if name in CLOSED_FORMS:
        refuse(f"error_solver {name!r}", theorem_unsupported_reason(problem), "'clarabel'")
        if options:
            raise InputError(f"error_options is {options!r}, but {name!r} has no options.")
        return partial(_by_closed_form, name)
    with PROCESS_STATE:  # a first import swaps warning filters
        from fblmodel.methods.alternating.steps import error_cvxpy
        from fblsolvers.cvxpy_adapter import installed_names, known_names

    if name not in installed_names():
        reason = "is not installed" if name in known_names() else "is unknown"
        raise unavailable("error", solver, reason)
    return partial(error_cvxpy.solve, name, options)


def _by_function(
    function: Callable[..., Any], options: Options, problem: Problem, start: Allocation, _: Clock
) -> StepResult:
    name = solver_name(function)
    error = call_user(name, function, problem.scenario_at(start), start.power.copy(), **options)
    return _checked(name, problem, start, error)


def _by_closed_form(name: str, problem: Problem, start: Allocation, _: Clock) -> StepResult:
    return _checked(name, problem, start, CLOSED_FORMS[name](problem.tradeoff(start.power)))


def _checked(name: str, problem: Problem, start: Allocation, error: Any) -> StepResult:
    """Return the start with these errors, once their shape and their range are checked."""
    caps = problem.caps
    if error.ndim == 0:  # z alone
        error = np.minimum(error, caps)
    if error.shape != caps.shape:
        raise SolverError(
            f"{name} returned shape {error.shape}; expected z, or {len(caps)} errors."
        )
    if not (inside := (error >= 0) & (error <= caps * (1 + SOLVER_NOISE))).all():
        user = int(np.argmin(inside))
        raise SolverError(
            f"{name} returned the infeasible error {error[user]:g} for user "
            f"{problem.labels[user]}, whose cap is {caps[user]:g}."
        )
    point = start._replace(error=np.minimum(error, caps))
    return StepResult(point, problem.evaluate(point))

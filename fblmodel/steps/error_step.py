"""The error step: the best errors for given powers, by a named solver or a user's function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fblmodel.errors import InputError, SolverError
from fblmodel.inputs import Array
from fblmodel.language.relation import on_error, quoted_names, violated
from fblmodel.problem.figures import point
from fblmodel.problem.problem import Problem
from fblmodel.steps.base import Proposal, Stepper, call_user, refuse_constraints
from fblmodel.steps.registry import unavailable
from fblmodel.steps.settings import Clock, Options, Solver, solver_name
from fblmodel.theory import theorem
from fblsolvers.process_state import PROCESS_STATE

CLOSED_FORMS = {"closed-form": theorem.completed, "closed-form-printed": theorem.printed}


def error_step(problem: Problem, solver: Solver, options: Options | None = None) -> Stepper:
    """The step for this solver. Refuses one that is missing or cannot honour the constraints."""
    name = solver_name(solver)
    find = _finder(problem, solver, options or {})

    def run(problem: Problem, power: Array, start: Array, clock: Clock) -> Proposal:
        clock.remaining()
        return Proposal(power, _checked(name, problem, power, find(problem, power, start, clock)))

    return Stepper(name, run)


def _finder(problem: Problem, solver: Solver, options: Options) -> Callable[..., Array]:
    name = solver_name(solver)
    if callable(solver):
        return lambda problem, power, *_: call_user(
            name, solver, problem.scenario, power.copy(), **options
        )
    if name in CLOSED_FORMS:
        refuse_constraints(f"error_solver {name!r}", on_error(problem.relations), "'clarabel'")
        if options:
            raise InputError(f"error_options is {options!r}, but {name!r} has no options.")
        return lambda problem, power, *_: CLOSED_FORMS[name](problem.tradeoff(problem.snr(power)))

    with PROCESS_STATE:  # a first import swaps warning filters
        from fblmodel.steps import error_cvxpy
        from fblsolvers.cvxpy_adapter import installed_names, known_names

    if name not in installed_names():
        raise unavailable(
            "error", solver, "is not installed" if name in known_names() else "is unknown"
        )
    error_cvxpy.check_rules(problem, name)
    return partial(error_cvxpy.solve, name, options)


def _checked(name: str, problem: Problem, power: Array, error: Any) -> Array:
    caps = problem.caps
    if error.ndim == 0:  # z alone
        error = np.minimum(error, caps)
    if error.shape != caps.shape:
        raise SolverError(
            f"{name} returned shape {error.shape}; expected z, or {len(caps)} errors."
        )
    if not (inside := (error >= 0) & (error <= caps * (1 + 1e-9))).all():
        user = int(np.argmin(inside))
        raise SolverError(
            f"{name} returned the infeasible error {error[user]:g} for user "
            f"{problem.labels[user]}, whose cap is {caps[user]:g}."
        )
    error = np.minimum(error, caps)
    if broken := violated(on_error(problem.relations), point(problem, power, error)):
        raise SolverError(
            f"{name} returned errors that violate {quoted_names(broken)}.", "violation"
        )
    return np.asarray(error)

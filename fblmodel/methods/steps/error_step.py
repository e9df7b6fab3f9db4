"""The error step: the best errors for given powers, by a named solver or a user's function."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fblmodel import theorem
from fblmodel.constraints.relation import on_error, quoted_names, violated
from fblmodel.errors import InputError, SolverError
from fblmodel.inputs import Array
from fblmodel.methods.settings import Clock, Options, Solver, solver_name
from fblmodel.methods.steps.base import Proposal, Stepper, call_user, refuse_constraints
from fblmodel.methods.steps.registry import unavailable
from fblmodel.objective import point
from fblmodel.scenario import Scenario
from fblsolvers.process_state import PROCESS_STATE

CLOSED_FORMS = {"closed-form": theorem.completed, "closed-form-printed": theorem.printed}


def error_step(scenario: Scenario, solver: Solver, options: Options | None = None) -> Stepper:
    """The step for this solver. Refuses one that is missing or cannot honour the constraints."""
    name = solver_name(solver)
    find = _finder(scenario, solver, options or {})

    def run(scenario: Scenario, power: Array, start: Array, clock: Clock) -> Proposal:
        clock.remaining()
        return Proposal(power, _checked(name, scenario, power, find(scenario, power, start, clock)))

    return Stepper(name, run)


def _finder(scenario: Scenario, solver: Solver, options: Options) -> Callable[..., Array]:
    name = solver_name(solver)
    if callable(solver):
        return lambda scenario, power, *_: call_user(
            name, solver, scenario, power.copy(), **options
        )
    if name in CLOSED_FORMS:
        refuse_constraints(f"error_solver {name!r}", on_error(scenario._relations), "'clarabel'")
        if options:
            raise InputError(f"error_options is {options!r}, but {name!r} has no options.")
        return lambda scenario, power, *_: CLOSED_FORMS[name](
            scenario, scenario.snr(power), scenario.shannon_sum_rate
        )

    with PROCESS_STATE:  # a first import swaps warning filters
        from fblmodel.methods.steps import error_cvxpy
        from fblsolvers.cvxpy_adapter import installed_names, known_names

    if name not in installed_names():
        raise unavailable(
            "error", solver, "is not installed" if name in known_names() else "is unknown"
        )
    error_cvxpy.check_rules(scenario, name)
    return partial(error_cvxpy.solve, name, options)


def _checked(name: str, scenario: Scenario, power: Array, error: Any) -> Array:
    caps = scenario.max_error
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
            f"{scenario.labels[user]}, whose cap is {caps[user]:g}."
        )
    error = np.minimum(error, caps)
    if broken := violated(on_error(scenario._relations), point(scenario, power, error)):
        raise SolverError(
            f"{name} returned errors that violate {quoted_names(broken)}.", "violation"
        )
    return np.asarray(error)

"""One step on its own: its answer, or its model."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.constraints.bounds import floor_power, simple_bounds, spread_power
from fblmodel.constraints.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.constraints.relation import on_error, on_power, violated
from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.inputs import Array
from fblmodel.methods.cross_check import check_error_step, raise_if_failed
from fblmodel.methods.search import Record, search
from fblmodel.methods.settings import Clock, Options, Settings, Solver
from fblmodel.methods.steps.base import Proposal, Stepper
from fblmodel.methods.steps.error_step import error_step
from fblmodel.methods.steps.power_step import power_step
from fblmodel.objective import point
from fblmodel.result import Result
from fblmodel.scenario import Scenario

_ROUNDING = 1e-6


def solve_errors(
    scenario: Scenario,
    power: ArrayLike,
    solver: Solver = "clarabel",
    *,
    options: Options | None = None,
    time_limit: float | None = None,
    cross_check: bool = True,
) -> Result:
    """The best errors for these powers.

    A failed cross-check raises, except for "closed-form-printed", whose purpose is to show one.
    """
    settings = Settings(error_options=options, time_limit=time_limit)
    given = _checked_power(scenario, power)
    step = error_step(scenario, solver, options)
    try:
        error = step.run(scenario, given, scenario.max_error, Clock(settings.time_limit)).error
    except SolverError as failure:
        if isinstance(solver, str) and failure.status.endswith(("infeasible", "violation")):
            reason = f"{step.name} finds no errors that fit these powers"
            raise infeasible(
                scenario, on_error(scenario._relations), reason, proven=False
            ) from None
        raise
    checks = check_error_step(scenario, step.name, given, error)
    if cross_check and step.name != "closed-form-printed":
        raise_if_failed(checks, step.name, given)
    return Result(scenario, given, error, "error step", {"error": step.name}, _checks=checks)


def solve_power(
    scenario: Scenario,
    error: ArrayLike,
    solver: Solver = "ipopt",
    *,
    options: Options | None = None,
    time_limit: float | None = None,
) -> Result:
    """The best powers for these errors. A local solver is run from several served sets.

    With a global solver, `status` and `upper_bound` speak of these errors alone.
    """
    settings = Settings(power_options=options, time_limit=time_limit)
    given = _checked_error(scenario, error)
    step = power_step(scenario, solver, options)
    refuse_if_infeasible(scenario, given)
    # ω only scales this step, and at ω = 0 it would hide which powers are best.
    record = Record(scenario._with(weight=1.0))
    run = _run_global if step.is_global else _run_local
    best = run(record, step, given, Clock(settings.time_limit))
    bound = best.sum_rate_bound
    if bound is not None:
        reliability = 1 - given.max() / scenario.max_error.max()
        bound = scenario.weight * max(bound, record.value) + (1 - scenario.weight) * reliability
    return Result(
        scenario,
        best.power,
        given,
        "power step",
        {"power": step.name},
        best.status,
        None if bound is None else float(bound),
        tuple(record.notes),
        _prices={relation: scenario.weight * price for relation, price in best.prices.items()},
    )


def _run_global(record: Record, step: Stepper, error: Array, clock: Clock) -> Proposal:
    scenario = record.scenario
    start = np.full_like(error, scenario.power_budget / len(error))
    try:
        found = step.run(scenario, start, error, clock)
    except SolverError as failure:
        if failure.status == "infeasible":
            reason = f"{step.name} proves that no powers fit these errors"
            raise infeasible(scenario, on_power(scenario._relations), reason, proven=True) from None
        raise
    record.offer(found, "power", step.name)
    return found


def _run_local(record: Record, step: Stepper, error: Array, clock: Clock) -> Proposal:
    def descend(power: Array, error: Array) -> None:
        record.offer(step.run(record.scenario, power, error, clock), "power", step.name)

    record.offer_silence(error)
    try:
        search(record, descend, error)
    except SolverError as failure:
        if not record.outlasts(failure):
            raise
        assert record.best is not None
        return Proposal(record.best.power, error, "time_limit")
    assert record.best is not None  # the search raises otherwise
    return record.best


def error_problem(scenario: Scenario, power: ArrayLike) -> Any:
    """A fresh CVXPY problem for the error step, expanded around its optimum at these powers.

    Its variables are relative changes of ε and z, so its solution is 0. If no errors fit these
    powers, it is expanded around the caps.
    """
    from fblmodel.formulations.error_problem import MAX_RADIUS, ErrorModel, usable_iterate

    given, around = _checked_power(scenario, power), scenario.max_error
    with suppress(InfeasibleError):
        around = usable_iterate(scenario, given, solve_errors(scenario, given).error)
    return ErrorModel(scenario, given, around, MAX_RADIUS, 1e-9, shared=False).problem()


def power_model(scenario: Scenario, error: ArrayLike) -> Any:
    """A fresh Pyomo model of the power step at these errors, started with every user on."""
    from fblmodel.formulations.power_model import PowerModel

    given, bounds = _checked_error(scenario, error), simple_bounds(scenario)
    need = floor_power(scenario, bounds.floor, given)
    start = spread_power(scenario, need, bounds.limit, given > 0)
    built = PowerModel(len(given), on_power(scenario._relations))
    built.load(scenario, point(scenario, start, given), given > 0, 0.0)
    return built.model


def _checked_power(scenario: Scenario, power: ArrayLike) -> Array:
    given = inputs.per_user("power", power, inputs.NONNEGATIVE, len(scenario.gains))
    if given.sum() > scenario.power_budget * (1 + _ROUNDING):
        raise InputError(
            f"power sums to {given.sum():.9g}; it must be within the budget of "
            f"{scenario.power_budget:.9g}."
        )
    _refuse_broken(scenario, "power", given, scenario.max_error)
    return given


def _checked_error(scenario: Scenario, error: ArrayLike) -> Array:
    caps = scenario.max_error
    given = inputs.per_user("error", error, inputs.PROBABILITY, len(caps))
    if (above := np.flatnonzero(given > caps * (1 + _ROUNDING))).size:
        user = above[0]
        raise InputError(
            f"error[{user}] is {given[user]:g}; it must be at most that user's cap, {caps[user]:g}."
        )
    given = np.minimum(given, caps)
    _refuse_broken(scenario, "error", 0 * given, given)
    return given


def _refuse_broken(scenario: Scenario, kept: str, power: Array, error: Array) -> None:
    """A step cannot mend a rule on the quantity that it keeps."""
    relations = [r for r in scenario._relations if r.quantities == {kept}]
    if broken := violated(relations, point(scenario, power, error)):
        raise infeasible(scenario, broken, f"the given {kept} violates it", proven=True)

"""One step on its own: its answer, or its model."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.inputs import Array
from fblmodel.language.relation import on_error, on_power, violated
from fblmodel.problem.bounds import floor_power, simple_bounds, spread_power
from fblmodel.problem.figures import point
from fblmodel.problem.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.problem.problem import Problem
from fblmodel.problem.scenario import Scenario
from fblmodel.results.result import Result
from fblmodel.search.sets import Record, search
from fblmodel.steps.base import Proposal, Stepper
from fblmodel.steps.cross_check import check_error_step, raise_if_failed
from fblmodel.steps.error_step import error_step
from fblmodel.steps.power_step import power_step
from fblmodel.steps.settings import Clock, Options, Settings, Solver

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
    problem = Problem(scenario)
    settings = Settings(error_options=options, time_limit=time_limit)
    given = _checked_power(problem, power)
    step = error_step(problem, solver, options)
    try:
        error = step.run(problem, given, problem.caps, Clock(settings.time_limit)).error
    except SolverError as failure:
        if isinstance(solver, str) and failure.status.endswith(("infeasible", "violation")):
            reason = f"{step.name} finds no errors that fit these powers"
            raise infeasible(problem, on_error(problem.relations), reason, proven=False) from None
        raise
    checks = check_error_step(problem, step.name, given, error)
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
    problem = Problem(scenario)
    settings = Settings(power_options=options, time_limit=time_limit)
    given = _checked_error(problem, error)
    step = power_step(problem, solver, options)
    refuse_if_infeasible(problem, given)
    # ω only scales this step, and at ω = 0 it would hide which powers are best.
    record = Record(problem.variant(weight=1.0))
    run = _run_global if step.is_global else _run_local
    best = run(record, step, given, Clock(settings.time_limit))
    bound = best.sum_rate_bound
    if bound is not None:
        reliability = 1 - given.max() / problem.caps.max()
        bound = problem.weight * max(bound, record.value) + (1 - problem.weight) * reliability
    return Result(
        scenario,
        best.power,
        given,
        "power step",
        {"power": step.name},
        best.status,
        None if bound is None else float(bound),
        tuple(record.notes),
        _prices={relation: problem.weight * price for relation, price in best.prices.items()},
    )


def _run_global(record: Record, step: Stepper, error: Array, clock: Clock) -> Proposal:
    problem = record.problem
    start = np.full_like(error, problem.budget / len(error))
    try:
        found = step.run(problem, start, error, clock)
    except SolverError as failure:
        if failure.status == "infeasible":
            reason = f"{step.name} proves that no powers fit these errors"
            raise infeasible(problem, on_power(problem.relations), reason, proven=True) from None
        raise
    record.offer(found, "power", step.name)
    return found


def _run_local(record: Record, step: Stepper, error: Array, clock: Clock) -> Proposal:
    def descend(power: Array, error: Array) -> None:
        record.offer(step.run(record.problem, power, error, clock), "power", step.name)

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

    problem = Problem(scenario)
    given, around = _checked_power(problem, power), problem.caps
    with suppress(InfeasibleError):
        around = usable_iterate(problem, given, solve_errors(scenario, given).error)
    return ErrorModel(problem, given, around, MAX_RADIUS, 1e-9, shared=False).problem()


def power_model(scenario: Scenario, error: ArrayLike) -> Any:
    """A fresh Pyomo model of the power step at these errors, started with every user on."""
    from fblmodel.formulations.power_model import PowerModel

    problem = Problem(scenario)
    given, bounds = _checked_error(problem, error), simple_bounds(problem)
    need = floor_power(problem, bounds.floor, given)
    start = spread_power(problem, need, bounds.limit, given > 0)
    built = PowerModel(len(given), on_power(problem.relations))
    built.load(problem, point(problem, start, given), given > 0, 0.0)
    return built.model


def _checked_power(problem: Problem, power: ArrayLike) -> Array:
    given = inputs.per_user("power", power, inputs.NONNEGATIVE, problem.users)
    if given.sum() > problem.budget * (1 + _ROUNDING):
        raise InputError(
            f"power sums to {given.sum():.9g}; it must be within the budget of "
            f"{problem.budget:.9g}."
        )
    _refuse_broken(problem, "power", given, problem.caps)
    return given


def _checked_error(problem: Problem, error: ArrayLike) -> Array:
    caps = problem.caps
    given = inputs.per_user("error", error, inputs.PROBABILITY, len(caps))
    if (above := np.flatnonzero(given > caps * (1 + _ROUNDING))).size:
        user = above[0]
        raise InputError(
            f"error[{user}] is {given[user]:g}; it must be at most that user's cap, {caps[user]:g}."
        )
    given = np.minimum(given, caps)
    _refuse_broken(problem, "error", 0 * given, given)
    return given


def _refuse_broken(problem: Problem, kept: str, power: Array, error: Array) -> None:
    """A step cannot mend a rule on the quantity that it keeps."""
    relations = [r for r in problem.relations if r.quantities == {kept}]
    if broken := violated(relations, point(problem, power, error)):
        raise infeasible(problem, broken, f"the given {kept} violates it", proven=True)

"""One step on its own: its answer, or its model."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.language.relation import MOVED_BY, on_error, on_power, violated
from fblmodel.naming import by_name
from fblmodel.problem.figures import objective, score
from fblmodel.problem.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.problem.poles import undefined
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach
from fblmodel.problem.scenario import Scenario
from fblmodel.results.result import Result, result_of
from fblmodel.search.first_points import FirstPoints
from fblmodel.search.record import Record
from fblmodel.search.sets import search
from fblmodel.steps.answers import Answer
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
    problem = _at_fixed_lengths(scenario)
    settings = Settings(error_options=options, time_limit=time_limit)
    start = _checked_power(problem, power)
    step = error_step(problem, solver, options)
    try:
        point = step.run(problem, start, Clock(settings.time_limit)).point
    except SolverError as failure:
        if isinstance(solver, str) and failure.status.endswith(("infeasible", "violation")):
            reason = f"{step.name} finds no errors that fit these powers"
            raise infeasible(problem, on_error(problem.relations), reason, proven=False) from None
        raise
    if not problem.is_tradeoff and score(problem, point) == -np.inf:
        raise undefined(problem, point)
    checks = check_error_step(problem, step.name, point)
    if cross_check and step.name != "closed-form-printed":
        raise_if_failed(checks, f"The error step by {step.name}", problem, point)
    answer = Answer(point, {"error": step.name}, checks=checks, free=("error",))
    return result_of(problem, "error step", answer)


def solve_power(
    scenario: Scenario,
    error: ArrayLike,
    solver: Solver = "ipopt",
    *,
    options: Options | None = None,
    time_limit: float | None = None,
) -> Result:
    """The best powers for these errors. A local solver is run from several served sets.

    With a global solver, `status` and `bound` speak of these errors alone.
    """
    problem = _at_fixed_lengths(scenario)
    settings = Settings(power_options=options, time_limit=time_limit)
    start = _checked_error(problem, error)
    step = power_step(problem, solver, options)
    refuse_if_infeasible(problem, start.error)
    # ω only scales this step, and at ω = 0 it would hide which powers are best.
    record = Record(problem.variant(weight=1.0))
    run = _run_global if step.is_global else _run_local
    found = run(record, step, start, Clock(settings.time_limit))
    bound = None
    if found.bound is not None:
        gap = max(found.bound - record.score, 0.0) * (problem.weight if problem.is_tradeoff else 1)
        bound = objective(problem, found.point) + problem.sense * gap
    notes = tuple(record.notes)
    answer = Answer(found.point, {"power": step.name}, found.status, bound, notes, free=("power",))
    return result_of(problem, "power step", answer)


def _run_global(record: Record, step: Stepper, start: Allocation, clock: Clock) -> Proposal:
    problem = record.problem
    try:
        found = step.run(problem, start, clock)
    except SolverError as failure:
        if failure.status == "infeasible":
            reason = f"{step.name} proves that no powers fit these errors"
            raise infeasible(problem, on_power(problem.relations), reason, proven=True) from None
        raise
    record.offer(found.point, "power", step.name)
    return found


def _run_local(record: Record, step: Stepper, start: Allocation, clock: Clock) -> Proposal:
    def descend(start: Allocation) -> Allocation:
        point = step.run(record.problem, start, clock).point
        record.offer(point, "power", step.name)
        return point

    status = "converged"
    record.offer_silence(start)
    try:
        search(record, descend, start.error)
    except SolverError as failure:
        if not record.outlasts(failure):
            raise
        status = "time_limit"
    assert record.best is not None  # the search raises otherwise
    return Proposal(record.best, status)


def error_problem(scenario: Scenario, power: ArrayLike) -> Any:
    """A fresh CVXPY problem for the error step, expanded around its optimum at these powers.

    Its variables are relative changes of ε and z, so its solution is 0. If no errors fit these
    powers, it is expanded around the caps.
    """
    from fblmodel.formulations.error_problem import MAX_RADIUS, ErrorModel, usable_iterate

    problem = _at_fixed_lengths(scenario)
    around = _checked_power(problem, power)
    with suppress(InfeasibleError):
        around = usable_iterate(problem, around._replace(error=solve_errors(scenario, power).error))
    return ErrorModel(problem, around, MAX_RADIUS, allowance=1e-9, shared=False).problem()


def power_model(scenario: Scenario, error: ArrayLike) -> Any:
    """A fresh Pyomo model of the power step at these errors, started with every user on."""
    from fblmodel.formulations.power_model import PowerModel, shape_of
    from fblmodel.formulations.programs import Scaled, power_program

    problem = _at_fixed_lengths(scenario).variant(weight=1.0)
    given = _checked_error(problem, error).error
    start = FirstPoints(problem, Reach(problem, given), errors_free=False).of(given > 0)
    program = power_program(problem, start)
    shape, numbers = shape_of(problem, program)
    built = PowerModel(shape)
    built.load(problem, Scaled(program, problem, start, 0 * given), numbers)
    return built.model


def _at_fixed_lengths(scenario: Scenario) -> Problem:
    problem = Problem(scenario)
    if problem.chooses_lengths:
        raise InputError(
            "One step cannot choose blocklengths; fix them, as in "
            "scenario.replace(blocklength=result.blocklength)."
        )
    return problem


def _checked_power(problem: Problem, power: ArrayLike) -> Allocation:
    given = inputs.per_user(
        "power", by_name("power", power, problem.scenario.names), inputs.NONNEGATIVE, problem.users
    )
    if given.sum() > problem.budget * (1 + _ROUNDING):
        raise InputError(
            f"power sums to {given.sum():.9g}; it must be within the budget of "
            f"{problem.budget:.9g}."
        )
    return _unbroken(problem, "power", problem.allocation(given, problem.caps))


def _checked_error(problem: Problem, error: ArrayLike) -> Allocation:
    caps = problem.caps
    given = inputs.per_user(
        "error", by_name("error", error, problem.scenario.names), inputs.PROBABILITY, len(caps)
    )
    if (above := np.flatnonzero(given > caps * (1 + _ROUNDING))).size:
        user = above[0]
        raise InputError(
            f"error[{user}] is {given[user]:g}; it must be at most that user's cap, {caps[user]:g}."
        )
    return _unbroken(problem, "error", problem.allocation(0 * given, np.minimum(given, caps)))


def _unbroken(problem: Problem, kept: str, point: Allocation) -> Allocation:
    """A step cannot mend a rule that only the decision which it keeps can affect."""
    moved = MOVED_BY["error" if kept == "power" else "power"]
    relations = [relation for relation in problem.relations if not relation.quantities & moved]
    if broken := violated(relations, problem.values(point)):
        raise infeasible(problem, broken, f"the given {kept} violates it", proven=True)
    return point

"""One step on its own: its answer, or its model."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.cell.evaluation import objection, objective
from fblmodel.cell.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.poles import undefined
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.cell.ranges import Ranges
from fblmodel.cell.record import Record
from fblmodel.cell.routes import allocation_obstacle
from fblmodel.cell.scenario import Scenario
from fblmodel.cell.sets import search
from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.methods.steps.answers import Answer
from fblmodel.methods.steps.base import Proposal, Stepper, refuse
from fblmodel.methods.steps.cross_check import check_error_step, raise_if_failed
from fblmodel.methods.steps.error_step import error_step
from fblmodel.methods.steps.power_step import power_step
from fblmodel.methods.steps.settings import Options, Settings, Solver
from fblmodel.model.model import Verdict
from fblmodel.naming import by_name
from fblmodel.results.result import Result, result_of
from fblmodel.search.clock import Clock
from fblmodel.tolerances import HANDED_IN
from fblsolvers.outcome import Status

_NO_FIT = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE, Status.VIOLATION)


@np.errstate(all="ignore")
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
        if isinstance(solver, str) and failure.status in _NO_FIT:
            reason = f"{step.name} finds no errors that fit these powers"
            raise infeasible(
                problem, moved_by("error", problem.relations), reason, proven=False
            ) from None
        raise
    if objection(problem, point, HANDED_IN):
        raise undefined(problem, point)
    checks = check_error_step(problem, step.name, point)
    if cross_check and step.name != "closed-form-printed":
        raise_if_failed(checks, f"The error step by {step.name}", problem, point)
    answer = Answer(point, {"error": step.name}, checks=checks, free=("error",))
    return result_of(problem, "error step", answer)


@np.errstate(all="ignore")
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
    refuse_if_infeasible(problem, Ranges(problem, start.error))
    # ω only scales this step, and at ω = 0 it would hide which powers are best.
    record = Record(problem.variant(weight=1.0))
    run = _run_global if step.is_global else _run_local
    found = run(record, step, start, Clock(settings.time_limit))
    bound = None
    if found.bound is not None:
        gap = found.bound + HANDED_IN * found.verdict.size / 100 - problem.sense * record.objective
        scale = problem.weight if problem.is_tradeoff else 1.0
        bound = float(objective(problem, found.point)) + problem.sense * gap * scale
    if found.bound is not None and gap < 0:
        found, bound = replace(found, status=Status.CONVERGED), None
        record.notes.append(f"{step.name}'s bound excludes its own point, so it was not used.")
    notes = tuple(record.notes)
    answer = Answer(found.point, {"power": step.name}, found.status, bound, notes, free=("power",))
    return result_of(problem, "power step", answer)


def _run_global(record: Record, step: Stepper, start: Allocation, clock: Clock) -> Proposal:
    problem = record.problem
    try:
        found = step.run(problem, start, clock)
    except SolverError as failure:
        if failure.status == Status.INFEASIBLE:
            _prove_infeasible(problem, start, step.name, clock)
        raise
    record.offer(found.point, found.verdict, "power", step.name)
    return found


def _prove_infeasible(problem: Problem, start: Allocation, name: str, clock: Clock) -> NoReturn:
    """A second run must agree: without presolving, and with the tolerance that answers get."""
    options = {"presolving/maxrounds": 0, "numerics/feastol": HANDED_IN, "limits/primal": -1e15}
    agrees = False
    try:
        power_step(problem, name, options).run(problem, start, clock)
    except SolverError as failure:
        agrees = failure.status == Status.INFEASIBLE
    reason = f"{name} finds that no powers fit these errors"
    raise infeasible(problem, moved_by("power", problem.relations), reason, proven=agrees) from None


def _run_local(record: Record, step: Stepper, start: Allocation, clock: Clock) -> Proposal:
    def descend(start: Allocation, _is_first: bool) -> tuple[Allocation, Verdict]:
        found = step.run(record.problem, start, clock)
        record.offer(found.point, found.verdict, "power", step.name)
        return found.point, found.verdict

    status = Status.CONVERGED
    record.offer_silence(start)
    try:
        search(record, descend, Ranges(record.problem, start.error))
    except SolverError as failure:
        if not record.outlasts(failure):
            raise
        status = Status.TIME_LIMIT
    assert record.best is not None  # the search raises otherwise
    return Proposal(record.best, record.problem.judge(record.best), status)


def error_problem(scenario: Scenario, power: ArrayLike) -> Any:
    """A fresh CVXPY problem for the error step, expanded around its optimum at these powers.

    Its variables are relative changes of ε and z, so its solution is 0. If no errors fit these
    powers, it is expanded around the caps.
    """
    from fblmodel.methods.steps.error_model import MAX_RADIUS, ErrorModel, usable_iterate

    problem = _at_fixed_lengths(scenario)
    around = _checked_power(problem, power)
    with suppress(InfeasibleError):
        around = usable_iterate(problem, around._replace(error=solve_errors(scenario, power).error))
    return ErrorModel(problem, around, MAX_RADIUS, allowance=1e-9, shared=False).problem()


def power_model(scenario: Scenario, error: ArrayLike) -> Any:
    """A fresh Pyomo model of the power step at these errors, started with every user on."""
    from fblmodel.cell.pyomo_export import power_step_model

    problem = _at_fixed_lengths(scenario).variant(weight=1.0)
    return power_step_model(problem, _checked_error(problem, error).error)


def _at_fixed_lengths(scenario: Scenario) -> Problem:
    problem = Problem(scenario)
    refuse("One step", allocation_obstacle(problem), "solve")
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
    if given.sum() > problem.budget * (1 + HANDED_IN):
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
    if (above := np.flatnonzero(given > caps * (1 + HANDED_IN))).size:
        user = above[0]
        raise InputError(
            f"error[{user}] is {given[user]:g}; it must be at most that user's cap, {caps[user]:g}."
        )
    return _unbroken(problem, "error", problem.allocation(0 * given, np.minimum(given, caps)))


def _unbroken(problem: Problem, kept: str, point: Allocation) -> Allocation:
    """A step cannot mend a rule that only the decision which it keeps can affect."""
    moved = moved_by("error" if kept == "power" else "power", problem.relations)
    relations = [relation for relation in problem.relations if relation not in moved]
    if relations and (broken := problem.broken(problem.judge(point), relations)):
        raise infeasible(problem, broken, f"the given {kept} violates it", proven=True)
    return point

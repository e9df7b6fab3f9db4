"""One block of the alternation at a time: the error step, or the power step.

A scenario goes in, with the powers or the errors that are held. The step's result comes out, or its
CVXPY or Pyomo model.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell import gate
from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.diagnosis.poles import undefined
from fblmodel.cell.evaluation import objective
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.cell.routes import allocation_unsupported_reason
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.helpers import validation
from fblmodel.labels.matching import by_name
from fblmodel.methods.alternating.incumbent import Incumbent
from fblmodel.methods.alternating.served_sets import search
from fblmodel.methods.alternating.steps.base import Stepper, StepResult, refuse
from fblmodel.methods.alternating.steps.cross_check import check_error_step, raise_if_failed
from fblmodel.methods.alternating.steps.error_step import error_step
from fblmodel.methods.alternating.steps.power_step import power_step
from fblmodel.methods.settings import Options, Settings, Solver
from fblmodel.methods.solution import Solution
from fblmodel.model.standard_form import Evaluation
from fblmodel.results.result import Result, result_of
from fblmodel.search.clock import Clock
from fblmodel.tolerances import HANDED_IN
from fblsolvers.outcome import NO_FEASIBLE_POINT, Status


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
    """Find the best error probabilities for fixed powers.

    This is the error step, one of the two steps between which `solve` alternates.

    Parameters
    ----------
    scenario : Scenario
        The problem. Its blocklengths must be fixed, and it may hold no `Variable` of your own.
    power : float or array_like
        The fixed powers, in the unit of the budget: one for all users, or one for each. Their sum
        must be within the budget.
    solver : str or callable, default "clarabel"
        A CVXPY solver of quadratic programs, such as "clarabel", "highs" or "scs". For the
        objective "tradeoff", "closed-form" is the paper's Theorem 1 completed, and
        "closed-form-printed" is that theorem as printed. Your own function takes
        ``(scenario, power)``, and returns each user's error or one z that stands for min(z, cap).
    options : dict, optional
        The solver's own options, which it receives as they are. By default there are none.
    time_limit : float, optional
        The most time to spend, in seconds. By default there is no limit.
    cross_check : bool, default True
        Whether to raise if the answer fails the independent check. The result's `checks` hold the
        outcome either way. "closed-form-printed" never raises, since it is there to show a failure.

    Returns
    -------
    Result
        The given powers, with the errors that were found.

    Raises
    ------
    InputError
        If an argument is not allowed, or the solver is missing or does not take this problem.
    InfeasibleError
        If no errors are found that meet the constraints at these powers.
    SolverError
        If the solver gives no usable answer.
    CrossCheckError
        If the answer fails the check.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=[1e-5, 1e-3], power_budget=10, blocklength=200)
    >>> result = fbl.solve_errors(cell, power=[4, 6])
    >>> print(*(f"{error:.1e}" for error in result.error))
    1.0e-05 4.2e-05
    """
    problem = _at_fixed_lengths(scenario)
    settings = Settings(error_options=options, time_limit=time_limit)
    start = _checked_power(problem, power)
    step = error_step(problem, solver, options)
    try:
        point = step.run(problem, start, Clock(settings.time_limit)).point
    except SolverError as failure:
        if isinstance(solver, str) and failure.status in NO_FEASIBLE_POINT:
            reason = f"{step.name} finds no errors that meet the rules at these powers."
            culprits = moved_by("error", problem.relations)
            raise infeasible(problem, culprits, reason, proven=False) from None
        raise
    if gate.objection(problem, point, HANDED_IN):
        raise undefined(problem, point)
    checks = check_error_step(problem, step.name, point)
    if cross_check and step.name != "closed-form-printed":
        raise_if_failed(checks, f"The error step by {step.name}", problem, point)
    answer = Solution(point, {"error": step.name}, checks=checks, free=("error",))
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
    """Find the best powers for fixed error probabilities.

    This is the power step, one of the two steps between which `solve` alternates. It is not convex,
    so a local solver is run for several sets of served users, and the best answer is kept.

    Parameters
    ----------
    scenario : Scenario
        The problem. Its blocklengths must be fixed, and it may hold no `Variable` of your own.
    error : float or array_like
        The fixed error probabilities: one for all users, or one for each. None may exceed its
        user's cap.
    solver : str or callable, default "ipopt"
        "ipopt", "slsqp" and "augmented-lagrangian" are local, and "scip" proves the optimum.
        "pyomo:NAME" is any other solver that Pyomo knows. Your own function takes
        ``(scenario, error)`` or ``(scenario, error, start)``, and returns each user's power.
    options : dict, optional
        The solver's own options, which it receives as they are. By default there are none.
    time_limit : float, optional
        The most time to spend, in seconds. By default there is no limit.

    Returns
    -------
    Result
        The given errors, with the powers that were found. Its `status` and `bound` hold for these
        errors alone, so other errors may give a better objective.

    Raises
    ------
    InputError
        If an argument is not allowed, or the solver is missing or does not take this problem.
    InfeasibleError
        If no powers are found that meet the constraints at these errors.
    SolverError
        If the solver gives no usable answer.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> fbl.solve_power(cell, error=1e-5).power.round(1)
    array([4.1, 5.9])
    """
    problem = _at_fixed_lengths(scenario)
    settings = Settings(power_options=options, time_limit=time_limit)
    start = _checked_error(problem, error)
    step = power_step(problem, solver, options)
    refuse_if_infeasible(problem, QuantityRanges(problem, start.error))
    # ω only scales this step, and at ω = 0 it would hide which powers are best.
    incumbent = Incumbent(problem.variant(weight=1.0))
    run = _run_global if step.is_global else _run_local
    found = run(incumbent, step, start, Clock(settings.time_limit))
    bound = None
    if found.bound is not None:
        allowance = HANDED_IN * found.evaluation.size / 100
        gap = found.bound + allowance - problem.sense * incumbent.objective
        if gap < 0:
            found = replace(found, status=Status.CONVERGED)
            note = f"{step.name}'s bound excludes its own point, so it was not used."
            incumbent.notes.append(note)
        else:
            # The step ran at ω = 1, so its gap is scaled back to the scenario's weight.
            scale = problem.weight if problem.has_weight else 1.0
            bound = float(objective(problem, found.point)) + problem.sense * gap * scale
    notes = tuple(incumbent.notes)
    answer = Solution(
        found.point, {"power": step.name}, found.status, bound, notes, free=("power",)
    )
    return result_of(problem, "power step", answer)


def _run_global(incumbent: Incumbent, step: Stepper, start: Allocation, clock: Clock) -> StepResult:
    """Run a global solver once, and have any claim of infeasibility confirmed."""
    problem = incumbent.problem
    try:
        found = step.run(problem, start, clock)
    except SolverError as failure:
        if failure.status == Status.INFEASIBLE:
            _prove_infeasible(problem, start, step.name, clock)
        raise
    incumbent.offer(found.point, found.evaluation, "power", step.name)
    return found


def _prove_infeasible(problem: Problem, start: Allocation, name: str, clock: Clock) -> NoReturn:
    """Raise that the step is infeasible, which counts as proven only if a second run agrees.

    That run has no presolving, and the tolerance that answers get.
    """
    options = {"presolving/maxrounds": 0, "numerics/feastol": HANDED_IN, "limits/primal": -1e15}
    agrees = False
    try:
        power_step(problem, name, options).run(problem, start, clock)
    except SolverError as failure:
        agrees = failure.status == Status.INFEASIBLE
    reason = f"{name} finds no powers that meet the rules at these errors."
    raise infeasible(problem, moved_by("power", problem.relations), reason, proven=agrees) from None


def _run_local(incumbent: Incumbent, step: Stepper, start: Allocation, clock: Clock) -> StepResult:
    """Run a local solver on several sets of served users, and return the best point."""

    def descend(start: Allocation, _is_first: bool) -> tuple[Allocation, Evaluation]:
        found = step.run(incumbent.problem, start, clock)
        incumbent.offer(found.point, found.evaluation, "power", step.name)
        return found.point, found.evaluation

    status = Status.CONVERGED
    incumbent.offer_silence(start)
    try:
        search(incumbent, descend, QuantityRanges(incumbent.problem, start.error))
    except SolverError as failure:
        if not incumbent.outlasts(failure):
            raise
        status = Status.TIME_LIMIT
    assert incumbent.best is not None  # the search raises otherwise
    return StepResult(incumbent.best, incumbent.problem.evaluate(incumbent.best), status)


def error_problem(scenario: Scenario, power: ArrayLike) -> Any:
    """Build the CVXPY problem of the error step, to inspect it or to use your own tools.

    CVXPY cannot state Q⁻¹, so `solve_errors` solves a series of quadratic approximations. This is
    the approximation around the best errors for the given powers, or around the caps if no errors
    fit those powers.

    Parameters
    ----------
    scenario : Scenario
        The problem. Its blocklengths must be fixed, and it may hold no `Variable` of your own.
    power : float or array_like
        The fixed powers, in the unit of the budget: one for all users, or one for each. Their sum
        must be within the budget.

    Returns
    -------
    cvxpy.Problem
        A new, unsolved problem. Its variables are relative changes of the errors and of the largest
        error, so around the best errors its solution is 0.

    Raises
    ------
    InputError
        If the scenario or the powers are not allowed.
    InfeasibleError
        If the powers break a constraint that no errors can mend.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=[1e-5, 1e-3], power_budget=10, blocklength=200)
    >>> problem = fbl.error_problem(cell, power=[4, 6])
    >>> value = problem.solve(solver="CLARABEL")
    >>> problem.status
    'optimal'
    """
    from fblmodel.methods.alternating.steps.error_model import (
        MAX_RADIUS,
        ErrorModel,
        usable_iterate,
    )

    problem = _at_fixed_lengths(scenario)
    around = _checked_power(problem, power)
    with suppress(InfeasibleError):
        around = usable_iterate(problem, around._replace(error=solve_errors(scenario, power).error))
    return ErrorModel(problem, around, MAX_RADIUS, allowance=1e-9, shared=False).problem()


def power_model(scenario: Scenario, error: ArrayLike) -> Any:
    """Build the Pyomo model of the power step, to inspect it or to use your own tools.

    Pyomo is a modelling library that drives many solvers. The model starts with power for each user
    whose error is above 0. A local solver finds an optimum near that start, whereas `solve_power`
    tries several starts.

    Parameters
    ----------
    scenario : Scenario
        The problem. Its blocklengths must be fixed, and it may hold no `Variable` of your own.
    error : float or array_like
        The fixed error probabilities: one for all users, or one for each. None may exceed its
        user's cap.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A new, unsolved model `m`, whose variables and objective are rescaled. For user i, read
        ``m.power[i]``, ``m.snr[i]``, ``m.rate[i]`` and ``m.bits[i]`` with ``pyo.value``. They are
        in the units that a `Constraint` sees.

    Raises
    ------
    InputError
        If the scenario or the errors are not allowed.
    InfeasibleError
        If the errors break a constraint that no powers can mend.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> m = fbl.power_model(cell, error=1e-5)
    >>> outcome = pyo.SolverFactory("casadi_ipopt").solve(m)
    >>> np.round([pyo.value(m.power[i]) for i in m.users], 1)
    array([4.1, 5.9])
    """
    from fblmodel.methods.alternating.pyomo_export import power_step_model

    problem = _at_fixed_lengths(scenario).variant(weight=1.0)
    return power_step_model(problem, _checked_error(problem, error).error)


def _at_fixed_lengths(scenario: Scenario) -> Problem:
    """Return the scenario's problem. Refuse one that has decisions besides powers and errors."""
    problem = Problem(scenario)
    refuse("One step", allocation_unsupported_reason(problem), "solve")
    if problem.chooses_lengths:
        raise InputError(
            "One step cannot choose blocklengths; fix them, as in "
            "scenario.replace(blocklength=result.blocklength)."
        )
    return problem


def _checked_power(problem: Problem, power: ArrayLike) -> Allocation:
    ordered = by_name("power", power, problem.scenario.names)
    given = validation.per_user("power", ordered, validation.NONNEGATIVE, problem.users)
    if given.sum() > problem.budget * (1 + HANDED_IN):
        raise InputError(
            f"power sums to {given.sum():.9g}; it must be within the budget of "
            f"{problem.budget:.9g}."
        )
    return _unbroken(problem, "power", problem.allocation(given, problem.caps))


def _checked_error(problem: Problem, error: ArrayLike) -> Allocation:
    caps = problem.caps
    ordered = by_name("error", error, problem.scenario.names)
    given = validation.per_user("error", ordered, validation.PROBABILITY, problem.users)
    if (above := np.flatnonzero(given > caps * (1 + HANDED_IN))).size:
        user = above[0]
        raise InputError(
            f"error[{user}] is {given[user]:g}; it must be at most that user's cap, {caps[user]:g}."
        )
    return _unbroken(problem, "error", problem.allocation(0 * given, np.minimum(given, caps)))


def _unbroken(problem: Problem, kept: str, point: Allocation) -> Allocation:
    """Return the point. Raise if it breaks a rule that only the `kept` decision can affect."""
    moved = moved_by("error" if kept == "power" else "power", problem.relations)
    unmendable = [relation for relation in problem.relations if relation not in moved]
    failing = gate.inspect(problem, point).broken_rules() if unmendable else []
    if broken := [relation for relation in unmendable if relation in failing]:
        reason = f"The given {kept} violates it, and this step cannot change the {kept}."
        raise infeasible(problem, broken, reason, proven=True)
    return point

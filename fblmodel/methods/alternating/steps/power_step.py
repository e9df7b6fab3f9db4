"""The power step: the best powers for given errors, by a named solver or a user's function."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.cell.routes import lagrangian_unsupported_reason
from fblmodel.errors import SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.clean_up import clean_up
from fblmodel.methods.alternating.local_solve import LocalSolve
from fblmodel.methods.alternating.steps import power_lagrangian
from fblmodel.methods.alternating.steps.base import (
    StepFunction,
    Stepper,
    StepResult,
    call_user,
    may_transmit,
    refuse,
)
from fblmodel.methods.registry import unavailable
from fblmodel.methods.settings import Options, Solver, solver_name
from fblmodel.model.relation import quoted_names
from fblmodel.search.clock import Clock
from fblmodel.search.local import NlpSolver
from fblmodel.search.nlp_solvers import is_global, nlp_solver
from fblmodel.tolerances import HANDED_IN
from fblsolvers.outcome import Status

PowerFinder = Callable[[Problem, Allocation, Clock], Array]


def power_step(problem: Problem, solver: Solver, options: Options | None = None) -> Stepper:
    """Return the power step for this solver, unless it is missing or cannot honour the rules."""
    name, options = solver_name(solver), options or {}
    if callable(solver):
        return Stepper(
            name, _checked(name, partial(_by_function, solver, options)), is_user_function=True
        )
    if name == "augmented-lagrangian":
        refuse(f"power_solver {name!r}", lagrangian_unsupported_reason(problem), "'ipopt'")
        return Stepper(name, _checked(name, partial(power_lagrangian.solve, options)))
    run = nlp_solver(name, options, partial(unavailable, "power", solver))
    proves = is_global(name) and _is_smooth_throughout(problem)
    return Stepper(name, partial(_by_nlp_solver, name, run, proves), proves)


def _is_smooth_throughout(problem: Problem) -> bool:
    """Say whether one smooth program covers all powers, so that a global solver's bound holds.

    Otherwise the start fixes something: `served`, a jump in s, or the side of a domain's edge.
    """
    model = problem.model
    has_served = any(leaf.name == "served" for leaf in model.leaves)
    has_edge = not all(condition.argument.is_data for condition in model.conditions)
    if problem.dispersion.jumps or has_served or has_edge:
        return False
    _, _, is_guard = problem.formulation.power_program.auxiliary_bounds
    return not is_guard.any()


def _by_nlp_solver(
    name: str, run: NlpSolver, proves: bool, problem: Problem, start: Allocation, clock: Clock
) -> StepResult:
    """Find the powers by a nonlinear solver. A local one keeps the start's silent users silent."""
    clock.remaining()
    members = may_transmit(problem, start) & ((start.power > 0) | proves)
    # A global solver's scales are taken where everyone has power.
    power = problem.budget / max(members.sum(), 1) if proves else start.power
    start = start._replace(power=np.where(members, power, 0.0))
    if not members.any():
        evaluation = _held_to_the_rules(name, problem, start).evaluation
        proof = (Status.OPTIMAL, problem.sense * evaluation.objective) if proves else ()
        return StepResult(start, evaluation, *proof)
    solution, _ = LocalSolve(problem, ["power"], name, run, clock, proves).run(start)
    point = problem.allocation_at(solution.point)
    if proves:
        return StepResult(point, solution.evaluation, solution.status, solution.bound)
    status = Status.CONVERGED if solution.status is Status.OPTIMAL else solution.status
    return StepResult(point, solution.evaluation, status)


def _by_function(
    function: Callable[..., Any], options: Options, problem: Problem, start: Allocation, _: Clock
) -> Array:
    """Return the powers from a user's function, which gets `start` if it has that parameter."""
    if "start" in inspect.signature(function).parameters:
        options = {**options, "start": start.power.copy()}
    name, error = solver_name(function), start.error.copy()
    return call_user(name, function, problem.scenario_at(start), error, **options)


def _checked(name: str, find: PowerFinder) -> StepFunction:
    """Return a step that calls `find`, and checks the shape and the feasibility of its powers."""

    def run(problem: Problem, start: Allocation, clock: Clock) -> StepResult:
        clock.remaining()
        power, budget = find(problem, start, clock), problem.budget
        if power.shape != start.power.shape:
            raise SolverError(
                f"{name} returned shape {power.shape}; expected {problem.users} powers."
            )
        if not (power.min() >= -HANDED_IN * budget and power.sum() <= budget * (1 + HANDED_IN)):
            raise SolverError(
                f"{name} returned infeasible powers: they sum to {power.sum():g} of a budget of "
                f"{budget:g}, and the least is {power.min():g}."
            )
        return _held_to_the_rules(name, problem, start._replace(power=power))

    return run


def _held_to_the_rules(name: str, problem: Problem, point: Allocation) -> StepResult:
    """Clean up the powers, and raise if they break a rule that depends on them."""
    point, evaluation = clean_up(problem, point, ["power"])
    if broken := problem.broken(evaluation, moved_by("power", problem.relations)):
        raise SolverError(
            f"{name} returned a point that violates {quoted_names(broken)}.", Status.VIOLATION
        )
    return StepResult(point, evaluation)

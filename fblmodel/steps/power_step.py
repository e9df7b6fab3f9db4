"""The power step: the best powers for given errors, by a named solver or a user's function."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fblmodel.errors import SolverError
from fblmodel.inputs import Array, suggestion
from fblmodel.language.relation import on_power, quoted_names, violated
from fblmodel.problem.figures import point
from fblmodel.problem.problem import Problem
from fblmodel.steps import power_lagrangian, power_slsqp
from fblmodel.steps.base import Proposal, Run, Stepper, call_user, refuse_constraints
from fblmodel.steps.registry import unavailable
from fblmodel.steps.settings import Clock, Options, Solver, solver_name
from fblmodel.steps.tidy import tidy_power
from fblsolvers.process_state import PROCESS_STATE

_PYOMO_NAMES = {"ipopt": "casadi_ipopt", "scip": "scip_direct"}
_ROUNDING = 1e-6  # of the budget; the feasibility tolerance of most solvers


def power_step(problem: Problem, solver: Solver, options: Options | None = None) -> Stepper:
    """The step for this solver. Refuses one that is missing or cannot honour the constraints."""
    name, options, is_global = solver_name(solver), options or {}, False
    find: Run
    if callable(solver):
        find = partial(_by_function, solver, options)
    elif name == "slsqp":
        find = partial(power_slsqp.solve, options)
    elif name == "augmented-lagrangian":
        refuse_constraints(f"power_solver {name!r}", on_power(problem.relations), "'ipopt'")
        find = partial(power_lagrangian.solve, options)
    elif name in _PYOMO_NAMES or name.startswith("pyomo:"):
        find, is_global = _by_pyomo(name, options)
    else:
        raise unavailable("power", solver, "is unknown")
    return Stepper(name, _checked(name, find), is_global)


def joint_step() -> Stepper:
    with PROCESS_STATE:
        from fblmodel.steps.power_pyomo import solve_joint

    return Stepper("ipopt", _checked("ipopt", solve_joint, joint=True))


def _by_pyomo(name: str, options: Options) -> tuple[Run, bool]:
    with PROCESS_STATE:  # a first import swaps loggers and warning filters
        from fblmodel.formulations.cache import cached
        from fblmodel.steps.power_pyomo import solve_power
        from fblsolvers.pyomo_adapter import PyomoSolver, known_names

    pyomo_name = _PYOMO_NAMES.get(name, name.removeprefix("pyomo:"))
    solver = cached(PyomoSolver, pyomo_name)
    if not solver.available():
        if pyomo_name in known_names():
            hint = " Pyomo needs that solver's own package, or its executable on PATH."
            raise unavailable("power", name, "is not installed", hint)
        hint = suggestion(name, [f"pyomo:{known}" for known in known_names()])
        raise unavailable(
            "power", name, "is unknown to Pyomo, and no such program is on PATH", hint
        )
    return partial(solve_power, name, pyomo_name, options), solver.is_global


def _by_function(
    function: Callable[..., Any],
    options: Options,
    problem: Problem,
    start: Array,
    error: Array,
    _clock: Clock,
) -> Proposal:
    if "start" in inspect.signature(function).parameters:
        options = {**options, "start": start.copy()}
    power = call_user(solver_name(function), function, problem.scenario, error.copy(), **options)
    return Proposal(power, error)


def _checked(name: str, find: Run, joint: bool = False) -> Run:
    def run(problem: Problem, start: Array, error: Array, clock: Clock) -> Proposal:
        clock.remaining()
        found = find(problem, start, error, clock)
        power, budget = found.power, problem.budget
        if power.shape != start.shape:
            raise SolverError(f"{name} returned shape {power.shape}; expected {len(start)} powers.")
        if not (power.min() >= -_ROUNDING * budget and power.sum() <= budget * (1 + _ROUNDING)):
            raise SolverError(
                f"{name} returned infeasible powers: they sum to {power.sum():g} of a budget of "
                f"{budget:g}, and the least is {power.min():g}."
            )
        power = tidy_power(problem, power, found.error)
        relations = problem.relations if joint else on_power(problem.relations)
        if broken := violated(relations, point(problem, power, found.error)):
            raise SolverError(
                f"{name} returned a point that violates {quoted_names(broken)}.", "violation"
            )
        return replace(found, power=power)

    return run

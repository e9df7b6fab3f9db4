"""The power step: the best powers for given errors, by a named solver or a user's function."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from fblmodel.errors import SolverError
from fblmodel.inputs import suggestion
from fblmodel.language.relation import on_power, quoted_names, violated
from fblmodel.problem.fast_paths import lagrangian_obstacle
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.steps import power_lagrangian, power_slsqp
from fblmodel.steps.base import Proposal, Run, Stepper, call_user, refuse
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
        refuse(f"power_solver {name!r}", lagrangian_obstacle(problem), "'ipopt'")
        find = partial(power_lagrangian.solve, options)
    elif name in _PYOMO_NAMES or name.startswith("pyomo:"):
        find, is_global = _by_pyomo(problem, name, options)
    else:
        raise unavailable("power", solver, "is unknown")
    return Stepper(name, _checked(name, find), is_global, callable(solver))


def joint_step(problem: Problem) -> Stepper:
    with PROCESS_STATE:
        from fblmodel.steps.power_pyomo import joint_solver

    return Stepper("ipopt", _checked("ipopt", joint_solver(problem), joint=True))


def _by_pyomo(problem: Problem, name: str, options: Options) -> tuple[Run, bool]:
    with PROCESS_STATE:  # a first import swaps loggers and warning filters
        from fblmodel.formulations.cache import cached
        from fblmodel.steps.power_pyomo import is_global, solve_power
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
    return partial(solve_power, name, pyomo_name, options), is_global(pyomo_name, problem)


def _by_function(
    function: Callable[..., Any], options: Options, problem: Problem, start: Allocation, _: Clock
) -> Proposal:
    if "start" in inspect.signature(function).parameters:
        options = {**options, "start": start.power.copy()}
    name, error = solver_name(function), start.error.copy()
    return Proposal(
        start._replace(
            power=call_user(name, function, problem.scenario_at(start), error, **options)
        )
    )


def _checked(name: str, find: Run, joint: bool = False) -> Run:
    def run(problem: Problem, start: Allocation, clock: Clock) -> Proposal:
        clock.remaining()
        found = find(problem, start, clock)
        power, budget = found.point.power, problem.budget
        if power.shape != start.power.shape:
            raise SolverError(
                f"{name} returned shape {power.shape}; expected {problem.users} powers."
            )
        if not (power.min() >= -_ROUNDING * budget and power.sum() <= budget * (1 + _ROUNDING)):
            raise SolverError(
                f"{name} returned infeasible powers: they sum to {power.sum():g} of a budget of "
                f"{budget:g}, and the least is {power.min():g}."
            )
        point = found.point if joint else tidy_power(problem, found.point)
        relations = problem.relations if joint else on_power(problem.relations)
        if broken := violated((*relations, *problem.domain), problem.values(point)):
            raise SolverError(
                f"{name} returned a point that violates {quoted_names(broken)}.", "violation"
            )
        return replace(found, point=point)

    return run

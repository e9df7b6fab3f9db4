"""The methods by name, what each can take, and `solve`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.language.relation import Relation
from fblmodel.methods import alternating, baselines, exhaustive, paper
from fblmodel.problem.bounds import simple_bounds
from fblmodel.problem.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.problem.problem import Problem
from fblmodel.problem.scenario import Scenario
from fblmodel.results.result import Result, result_of
from fblmodel.results.tables import frame
from fblmodel.steps.answers import Allocations, Answer
from fblmodel.steps.base import refuse_constraints
from fblmodel.steps.registry import SolverRow, solver_rows
from fblmodel.steps.settings import Settings, Solver

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Method:
    """A method works on `one` problem, or on a `block` of draws at once."""

    one: Callable[[Problem, Settings], Answer] | None = None
    block: Callable[[Problem, Array, Settings], Allocations] | None = None
    settings: tuple[str, ...] = ()
    cannot_honour: Callable[[Problem], tuple[Relation, ...]] = lambda s: s.relations
    solvers: dict[str, str] = field(default_factory=dict)  # of a block method, for its result


def _global(problem: Problem, full_snr: Array, settings: Settings) -> Allocations:
    from fblmodel.methods.proven import optimum  # Numba is slow to import

    return optimum.solve(problem, full_snr, settings)


def _beyond_bounds(problem: Problem) -> tuple[Relation, ...]:
    return simple_bounds(problem).others


_ERROR = ("error_solver", "error_options")
_POWER = ("power_solver", "power_options")
_PROOF = ("tolerance", "node_limit", "time_limit")
METHODS = {
    "alternating": Method(
        one=alternating.solve,
        settings=(*_ERROR, *_POWER, "time_limit", "max_iterations", "cross_check"),
        cannot_honour=lambda _: (),
    ),
    "paper": Method(one=paper.solve, settings=(*_ERROR, "time_limit", "max_iterations")),
    "global": Method(block=_global, settings=_PROOF, cannot_honour=_beyond_bounds),
    "exhaustive": Method(
        one=exhaustive.solve,
        settings=("power_steps", "z_steps", "time_limit"),
        cannot_honour=_beyond_bounds,
    ),
    "waterfill-minmax": Method(block=baselines.waterfill_minmax),
    "optimal-power-minmax": Method(
        block=baselines.optimal_power_minmax, settings=_PROOF, solvers={"power": "global"}
    ),
    "equal-power": Method(block=baselines.equal_power, solvers={"error": "closed-form"}),
    "waterfill": Method(block=baselines.waterfill, solvers={"error": "closed-form"}),
}
_LOCAL_MINMAX = Method(one=baselines.local_power_minmax, settings=(*_POWER, "time_limit"))


def can_prove(problem: Problem) -> bool:
    """Whether method "global" honours all of the scenario's constraints."""
    return not METHODS["global"].cannot_honour(problem)


def best_method(problem: Problem) -> str:
    """The yardstick for the other methods."""
    return "global" if can_prove(problem) else "alternating"


def choose(problem: Problem, name: str, keywords: dict[str, Any]) -> tuple[Method, Settings]:
    """The method and its settings. Refuses a setting or a constraint that it would ignore."""
    method = METHODS[inputs.choice("method", name, METHODS)]
    for keyword in keywords:
        inputs.choice("A setting", keyword, Settings.__dataclass_fields__)
    settings = Settings(**keywords)
    if name == "optimal-power-minmax" and settings.power_solver is not None:
        method = _LOCAL_MINMAX
    for setting in settings.given():
        if setting not in method.settings:
            takers = [other for other, spec in METHODS.items() if setting in spec.settings]
            raise InputError(
                f"method {name!r} has no use for {setting}; leave it out, or use "
                f"{' or '.join(map(repr, takers))}."
            )
    refuse_constraints(f"method {name!r}", method.cannot_honour(problem), "method 'alternating'")
    return method, settings


def solve(
    scenario: Scenario,
    method: str = "alternating",
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> Result:
    """Choose each user's power and error probability.

    The default alternates CVXPY (error_solver="clarabel") and Pyomo (power_solver="ipopt"), and
    checks each error step against Theorem 1. method="global" proves the optimum.

    Further settings, each for the methods that have a use for it: error_options and
    power_options (dicts for the solvers), time_limit (seconds), max_iterations, cross_check,
    tolerance and node_limit (global), power_steps and z_steps (exhaustive).
    """
    solvers = {"error_solver": error_solver, "power_solver": power_solver}
    problem = Problem(scenario)
    chosen, checked = choose(problem, method, settings | solvers)
    answer = chosen.one(problem, checked) if chosen.one else _one_draw(problem, chosen, checked)
    return result_of(problem, method, answer)


def _one_draw(problem: Problem, method: Method, settings: Settings) -> Answer:
    assert method.block
    refuse_if_infeasible(problem)
    found = method.block(problem, problem.full_snr[None], settings)
    if found.messages:  # infeasible by too little for the proof above
        raise infeasible(problem, problem.relations, found.messages[0], proven=False)
    bound = None if found.upper_bound is None else float(found.upper_bound[0])
    return Answer(found.power[0], found.error[0], dict(method.solvers), found.status[0], bound)


def solvers() -> "DataFrame":
    """Each solver's step, scope (local or global), version, and install command if missing."""
    return frame(solver_rows(), SolverRow._fields)

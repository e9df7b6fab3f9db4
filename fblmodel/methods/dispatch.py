"""The methods by name, what each can take, and `solve`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fblmodel import inputs
from fblmodel.constraints.bounds import simple_bounds
from fblmodel.constraints.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.constraints.relation import Relation
from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.methods import alternating, baselines, exhaustive, paper
from fblmodel.methods.allocations import Allocations
from fblmodel.methods.settings import Settings, Solver
from fblmodel.methods.steps.base import refuse_constraints
from fblmodel.result import Result
from fblmodel.scenario import Scenario


@dataclass(frozen=True)
class Method:
    """A method works on `one` scenario, or on a `block` of draws at once."""

    one: Callable[[Scenario, Settings], Result] | None = None
    block: Callable[[Scenario, Array, Settings], Allocations] | None = None
    settings: tuple[str, ...] = ()
    cannot_honour: Callable[[Scenario], tuple[Relation, ...]] = lambda s: s._relations
    solvers: dict[str, str] = field(default_factory=dict)  # of a block method, for its result


def _global(scenario: Scenario, full_snr: Array, settings: Settings) -> Allocations:
    from fblmodel.methods.proven import optimum  # Numba is slow to import

    return optimum.solve(scenario, full_snr, settings)


def _beyond_bounds(scenario: Scenario) -> tuple[Relation, ...]:
    return simple_bounds(scenario).others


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


def can_prove(scenario: Scenario) -> bool:
    """Whether method "global" honours all of the scenario's constraints."""
    return not METHODS["global"].cannot_honour(scenario)


def best_method(scenario: Scenario) -> str:
    """The yardstick for the other methods."""
    return "global" if can_prove(scenario) else "alternating"


def choose(scenario: Scenario, name: str, keywords: dict[str, Any]) -> tuple[Method, Settings]:
    """The method and its settings. Refuses a setting or a constraint that it would ignore."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario is a {type(scenario).__name__}; it must be a Scenario.")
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
    refuse_constraints(f"method {name!r}", method.cannot_honour(scenario), "method 'alternating'")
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
    chosen, checked = choose(scenario, method, settings | solvers)
    if chosen.one:
        return chosen.one(scenario, checked)
    assert chosen.block
    refuse_if_infeasible(scenario)
    found = chosen.block(scenario, scenario._full_snr[None], checked)
    if found.messages:  # infeasible by too little for the proof above
        raise infeasible(scenario, scenario._relations, found.messages[0], proven=False)
    bound = None if found.upper_bound is None else float(found.upper_bound[0])
    power, error, status = found.power[0], found.error[0], found.status[0]
    return Result(scenario, power, error, method, dict(chosen.solvers), status, bound)

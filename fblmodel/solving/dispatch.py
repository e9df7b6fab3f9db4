"""The methods by name, what each can take, and `solve`."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel import inputs
from fblmodel.cell import routes
from fblmodel.cell.evaluation import infeasibility, objection
from fblmodel.cell.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.lengths import warn_if_short
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError, SolverError
from fblmodel.inputs import Array
from fblmodel.methods import alternating, baselines, exhaustive, paper
from fblmodel.methods.steps import own_allocation
from fblmodel.methods.steps.answers import Answer, Answers
from fblmodel.methods.steps.base import refuse
from fblmodel.methods.steps.registry import SolverRow, solver_rows
from fblmodel.methods.steps.settings import Settings, Solver, solver_name
from fblmodel.model.own import Model
from fblmodel.results.result import result_of
from fblmodel.results.tables import frame
from fblmodel.solving.models import solve_model
from fblmodel.tolerances import FEASIBLE
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Method:
    """A method works on `one` draw, or on a `block` of draws at once."""

    one: Callable[[Problem, Settings], Answer] | None = None
    block: Callable[[Problem, Settings], Answers] | None = None
    settings: tuple[str, ...] = ()
    obstacle: Callable[[Problem], str] = routes.baseline_obstacle
    solvers: dict[str, str] = field(default_factory=dict)  # of a block method, for its result
    proves: bool = False  # whether it gives a bound
    # Where a method has both forms, this says what stops the block form.
    block_obstacle: Callable[[Problem], str] = lambda _: ""

    def takes_blocks(self, problem: Problem) -> bool:
        return self.block is not None and not self.block_obstacle(problem)


def _global(problem: Problem, settings: Settings) -> Answers:
    with PROCESS_STATE:
        from fblmodel.methods.proven import optimum  # Numba is slow to import

    return optimum.solve(problem, settings)


def _proof(problem: Problem, settings: Settings) -> Answer:
    with PROCESS_STATE:
        from fblmodel.methods import proof

    return proof.solve(problem, settings)


def _other_objective(problem: Problem) -> str:
    return "" if problem.is_tradeoff else "another objective"


def _baseline(rule: baselines.PowerRule) -> Method:
    return Method(
        one=partial(baselines.with_error_step, rule),
        block=partial(baselines.with_theorem, rule),
        solvers={"error": "closed-form"},
        block_obstacle=_other_objective,
    )


_RUNAWAY = 1e-4  # of what stands for an infinite budget
_ERROR = ("error_solver", "error_options")
_POWER = ("power_solver", "power_options")
_PROOF = ("tolerance", "node_limit", "time_limit")
METHODS = {
    "alternating": Method(
        one=alternating.solve,
        settings=(*_ERROR, *_POWER, "time_limit", "max_iterations", "cross_check"),
        obstacle=lambda _: "",
    ),
    "paper": Method(
        one=paper.solve,
        settings=(*_ERROR, "time_limit", "max_iterations"),
        obstacle=routes.paper_obstacle,
    ),
    "global": Method(
        one=_proof,
        block=_global,
        settings=_PROOF,
        obstacle=lambda _: "",
        solvers={"global": "kernel"},
        proves=True,
        block_obstacle=routes.kernel_obstacle,
    ),
    "exhaustive": Method(
        one=exhaustive.solve,
        settings=("power_steps", "z_steps", "time_limit"),
        obstacle=routes.grid_obstacle,
    ),
    "waterfill-minmax": Method(
        baselines.scored_waterfill_minmax,
        baselines.waterfill_minmax,
        block_obstacle=_other_objective,
    ),
    "optimal-power-minmax": Method(
        block=baselines.optimal_power_minmax,
        settings=_PROOF,
        obstacle=lambda p: routes.paper_obstacle(p) or routes.kernel_obstacle(p),
        solvers={"power": "global"},
    ),
    "equal-power": _baseline(baselines.equal_power),
    "waterfill": _baseline(Problem.waterfilling),
}
_LOCAL_MINMAX = Method(
    one=baselines.local_power_minmax,
    settings=(*_POWER, "time_limit"),
    obstacle=routes.paper_obstacle,
)


def best_method(problem: Problem) -> str:
    """The yardstick for the other methods: the proof where it is quick."""
    return "alternating" if routes.kernel_obstacle(problem) else "global"


def choose(problem: Problem, name: Solver, keywords: dict[str, Any]) -> tuple[Method, Settings]:
    """The method and its settings. Refuses a setting or a constraint that it would ignore."""
    if callable(name):
        method = Method(
            one=partial(own_allocation.solve, name), obstacle=routes.allocation_obstacle
        )
    else:
        method = METHODS[inputs.choice("method", name, METHODS)]
    name = solver_name(name)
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
    refuse(f"method {name!r}", method.obstacle(problem), "method 'alternating'")
    return method, settings


def solve(
    scenario: Scenario | Model,
    method: Solver | None = None,
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> Any:
    """Choose each user's power and error probability.

    The default alternates CVXPY (error_solver="clarabel") and Pyomo (power_solver="ipopt"), and
    checks the answer against Theorem 1 or the KKT conditions. method="global" proves the optimum.

    Further settings, each for the methods that have a use for it: error_options and
    power_options (dicts for the solvers), time_limit (seconds), max_iterations, cross_check,
    tolerance and node_limit (global), power_steps and z_steps (exhaustive).

    A Model is solved by method="local", from several starts, or proven by "global". Its settings
    are solver, options, starts, seed, time_limit, cross_check, tolerance and node_limit.
    """
    solvers = {"error_solver": error_solver, "power_solver": power_solver}
    if isinstance(scenario, Model):
        return solve_model(scenario, method, settings | solvers)
    problem, method = Problem(scenario), "alternating" if method is None else method
    chosen, checked = choose(problem, method, settings | solvers)
    answer = solve_draw(problem, chosen, checked)
    lengths = chosen_lengths(problem, answer.point.power, answer.point.blocklength)
    warn_if_short(lengths, "A chosen blocklength", stacklevel=2)
    return result_of(problem, solver_name(method), answer)


def chosen_lengths(problem: Problem, power: Array, lengths: Any) -> Array:
    """Those of the users that have power, and had a choice."""
    return np.asarray(lengths[(power > 0) & (problem.shortest < problem.longest)])


@np.errstate(all="ignore")  # searches try points where formulas overflow or are undefined
def solve_draw(problem: Problem, method: Method, settings: Settings) -> Answer:
    """The one way to an answer for a draw. It is judged here, whichever method found it."""
    if method.takes_blocks(problem):
        return _as_a_block(problem, method, settings)
    assert method.one
    answer = method.one(problem, settings)
    if reason := objection(problem, answer.point, answer.tolerance):
        raise _rejection(reason)
    if not problem.has_budget and answer.point.power.sum() > _RUNAWAY * problem.budget:
        raise InputError(
            "power_budget is inf, and the objective keeps improving as the power grows. Give a "
            "budget, or a constraint that limits the power."
        )
    return answer


def solve_block(block: Problem, method: Method, settings: Settings) -> Answers:
    """The same for a block of draws. A draw whose point is rejected has failed."""
    assert method.block
    found = method.block(block, settings)
    for row in np.flatnonzero(infeasibility(block, found.points) > FEASIBLE).tolist():
        if row not in found.messages:
            found.messages[row] = str(_rejection(objection(block.draw(row), found.points.at(row))))
            found.status[row] = Status.FAILED.value
            found.points.power[row] = found.points.error[row] = np.nan
    return found


def _rejection(reason: str) -> SolverError:
    message = f"The method's point is no answer: {reason}. Try method 'alternating' or 'global'."
    return SolverError(message, Status.VIOLATION)


def _as_a_block(problem: Problem, method: Method, settings: Settings) -> Answer:
    refuse_if_infeasible(problem)
    found = solve_block(problem.as_block(), method, settings)
    if found.status[0] == Status.FAILED:
        raise SolverError(found.messages[0], Status.VIOLATION)
    if found.messages:  # infeasible by too little for the proof above
        raise infeasible(problem, problem.relations, found.messages[0], proven=False)
    bound = None if found.bound is None else float(found.bound[0])
    point = problem.allocation(found.points.power[0], found.points.error[0])
    return Answer(point, dict(method.solvers), Status(found.status[0]), bound)


def solvers() -> "DataFrame":
    """Each solver's step, scope (local or global), version, and install command if missing."""
    return frame(solver_rows(), SolverRow._fields)

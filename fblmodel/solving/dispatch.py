"""Dispatch: the table of a cell's methods, the choice among them, and the public `solve`.

A scenario, a method's name and settings go in. A result comes out, whose point has passed the gate.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.cell import gate, routes
from fblmodel.cell.blocklength import warn_if_short
from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError, SolverError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.methods import baselines, exhaustive, paper, user_allocation
from fblmodel.methods.alternating import alternation
from fblmodel.methods.alternating.steps.base import refuse
from fblmodel.methods.registry import SolverRow, solver_rows
from fblmodel.methods.settings import Settings, Solver, solver_name
from fblmodel.methods.solution import Solution, Solutions
from fblmodel.model.model import Model
from fblmodel.results.result import result_of
from fblmodel.results.tables import frame
from fblmodel.solving.models import solve_model
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Method:
    """A method's functions, for `one` draw or a `block` of draws, and what it can take."""

    one: Callable[[Problem, Settings], Solution] | None = None
    block: Callable[[Problem, Settings], Solutions] | None = None
    settings: tuple[str, ...] = ()  # the names of those that it takes
    unsupported_reason: Callable[[Problem], str] = baselines.unsupported_reason
    solvers: dict[str, str] = field(default_factory=dict)  # of a block method, for its result
    free: tuple[str, ...] = EVERYTHING  # what a block method optimises, for the rules' prices
    proves: bool = False  # whether it gives a bound
    # Where a method has both forms, this says what stops the block form.
    block_unsupported_reason: Callable[[Problem], str] = lambda _: ""

    def takes_blocks(self, problem: Problem) -> bool:
        """Say whether the method can solve this problem for many draws at once."""
        return self.block is not None and not self.block_unsupported_reason(problem)


def _prove_by_kernel(problem: Problem, settings: Settings) -> Solutions:
    with PROCESS_STATE:
        from fblmodel.methods.kernel import optimum  # Numba is slow to import

    return optimum.solve(problem, settings)


def _prove_by_scip(problem: Problem, settings: Settings) -> Solution:
    with PROCESS_STATE:
        from fblmodel.methods import proof

    return proof.solve(problem, settings)


def _baseline(rule: baselines.PowerRule) -> Method:
    """Return the method that takes its powers from this rule, and optimises the errors."""
    return Method(
        one=partial(baselines.with_error_step, rule),
        block=partial(baselines.with_theorem, rule),
        solvers={"error": "closed-form"},
        free=("error",),
        block_unsupported_reason=baselines.closed_form_unsupported_reason,
    )


# An answer that spends this part of what stands for an infinite budget is taken to be unbounded.
# A smaller part would refuse real answers, and a larger one miss solvers that stop on the way.
_RUNAWAY = 1e-4
_ERROR = ("error_solver", "error_options")
_POWER = ("power_solver", "power_options")
_PROOF = ("tolerance", "node_limit", "time_limit")
METHODS = {
    "alternating": Method(
        one=alternation.solve,
        settings=(*_ERROR, *_POWER, "time_limit", "max_iterations", "cross_check"),
        unsupported_reason=lambda _: "",
    ),
    "paper": Method(
        one=paper.solve,
        settings=(*_ERROR, "time_limit", "max_iterations"),
        unsupported_reason=routes.paper_unsupported_reason,
    ),
    "global": Method(
        one=_prove_by_scip,
        block=_prove_by_kernel,
        settings=_PROOF,
        unsupported_reason=lambda _: "",
        solvers={"global": "kernel"},
        proves=True,
        block_unsupported_reason=routes.kernel_unsupported_reason,
    ),
    "exhaustive": Method(
        one=exhaustive.solve,
        settings=("power_steps", "z_steps", "time_limit"),
        unsupported_reason=routes.grid_unsupported_reason,
    ),
    "waterfill-minmax": Method(
        one=baselines.scored_waterfill_minmax,
        block=baselines.waterfill_minmax,
        block_unsupported_reason=routes.objective_unsupported_reason,
    ),
    "optimal-power-minmax": Method(
        block=baselines.optimal_power_minmax,
        settings=_PROOF,
        unsupported_reason=routes.minmax_unsupported_reason,
        solvers={"power": "global"},
    ),
    "equal-power": _baseline(baselines.equal_power),
    "waterfill": _baseline(Problem.waterfilling),
}
_LOCAL_MINMAX = Method(
    one=baselines.local_power_minmax,
    settings=(*_POWER, "time_limit"),
    unsupported_reason=routes.paper_unsupported_reason,
)


def best_method(problem: Problem) -> str:
    """Return the name of the method to compare others with: the proof, where it is quick."""
    return "alternating" if routes.kernel_unsupported_reason(problem) else "global"


def choose(problem: Problem, name: Solver, keywords: dict[str, Any]) -> tuple[Method, Settings]:
    """Return the method and its settings. Refuse a setting or a rule that it would ignore."""
    if callable(name):
        method = Method(
            one=partial(user_allocation.solve, name),
            unsupported_reason=routes.allocation_unsupported_reason,
        )
    else:
        method = METHODS[validation.choice("method", name, METHODS)]
    name = solver_name(name)
    for keyword in keywords:
        validation.choice("A setting", keyword, Settings.__dataclass_fields__)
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
    refuse(f"method {name!r}", method.unsupported_reason(problem), "method 'alternating'")
    return method, settings


def solve(
    scenario: Scenario | Model,
    method: Solver | None = None,
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> Any:
    """Choose each user's power and error probability, or solve a `Model` of your own.

    Parameters
    ----------
    scenario : Scenario or Model
        The problem.
    method : str or callable, optional
        For a `Scenario` the default is "alternating". It finds a local optimum, and checks it
        against Theorem 1 or the KKT conditions. "global" proves the optimum. "paper" is the
        paper's Algorithm 1, and "exhaustive" tries a grid. The baselines are "waterfill",
        "equal-power", "waterfill-minmax" and "optimal-power-minmax". A function of your own
        takes the scenario and returns ``(power, error)``.
        For a `Model` the default is "local", which tries several starts, and "global" proves.
    error_solver : str or callable, optional
        What finds the best errors for given powers. The default is "clarabel", through CVXPY.
        `solvers` lists the others.
    power_solver : str or callable, optional
        What finds the best powers for given errors. The default is "ipopt", through Pyomo.
    **settings
        A method refuses a setting that it has no use for.

        - ``time_limit``: seconds for the whole solve. There is none by default.
        - ``error_options``, ``power_options``: dicts of the two solvers' own options.
        - ``max_iterations``: 100 by default for "alternating", and 50 for "paper".
        - ``cross_check``: True by default. With False, a failed check is only recorded.
        - ``tolerance``, ``node_limit``: the gap, and the count of nodes, at which "global" stops.
        - ``power_steps``, ``z_steps``: the size of the grid of "exhaustive".
        - ``solver``, ``options``, ``starts``, ``seed``: for a `Model`, its solver, that solver's
          options, the starts to try, and the seed of the random ones.

    Returns
    -------
    Result or ModelResult
        The answer, with its `objective` and `status`. Powers are in the unit of the budget, and
        rates in nats per channel use.

    Raises
    ------
    InputError
        If an argument is invalid, or the method cannot take this problem.
    InfeasibleError
        If no point that meets the rules is found. Its `proven` says whether none can exist.
    SolverError
        If a solver gives no answer. Its `status` says why.
    CrossCheckError
        If the answer fails its check.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> fbl.solve(cell, "waterfill").power
    array([4.75, 5.25])
    """
    solvers = {"error_solver": error_solver, "power_solver": power_solver}
    if isinstance(scenario, Model):
        return solve_model(scenario, method, settings | solvers)
    problem = Problem(scenario)
    method = "alternating" if method is None else method
    chosen, checked = choose(problem, method, settings | solvers)
    answer = solve_draw(problem, chosen, checked)
    lengths = chosen_lengths(problem, answer.point.power, answer.point.blocklength)
    warn_if_short(lengths, "A chosen blocklength", stacklevel=2)
    return result_of(problem, solver_name(method), answer)


def chosen_lengths(problem: Problem, power: Array, lengths: Any) -> Array:
    """Return the blocklengths of the users that have power, and had a choice of length."""
    return np.asarray(lengths[(power > 0) & (problem.shortest < problem.longest)])


@np.errstate(all="ignore")  # searches try points where formulas overflow or are undefined
def solve_draw(problem: Problem, method: Method, settings: Settings) -> Solution:
    """Run a method on one draw, and return its answer if that passes the gate."""
    if method.takes_blocks(problem):
        return _as_a_block(problem, method, settings)
    assert method.one
    answer = method.one(problem, settings)
    inspection = gate.inspect(problem, answer.point, answer.tolerance)
    if answer.ignores_rules:
        inspection.raise_if_outage(problem.relations)
    if reason := inspection.objection():
        raise gate.failure(reason)
    if not problem.has_budget and answer.point.power.sum() > _RUNAWAY * problem.budget:
        raise InputError(
            "power_budget is inf, and the objective keeps improving as the power grows. Give a "
            "budget, or a constraint that limits the power."
        )
    return answer


def solve_block(block: Problem, method: Method, settings: Settings) -> Solutions:
    """Run a method on a block of draws, and discard each point that does not pass the gate."""
    assert method.block
    found = method.block(block, settings)
    inspection = gate.inspect(block, found.points)
    for row in inspection.rejected_rows():
        if row in found.messages:  # the method has already said why it has no point
            continue
        if found.ignores_rules and (missed := inspection.broken_rules(row)):
            found.missed[row] = missed
            found.discard(row, Status.INFEASIBLE, gate.outage_message(missed))
        else:
            found.discard(row, Status.FAILED, str(gate.failure(inspection.objection(row))))
    return found


def _as_a_block(problem: Problem, method: Method, settings: Settings) -> Solution:
    """Solve one draw as a block of one, and raise if it has no answer."""
    refuse_if_infeasible(problem)
    found = solve_block(problem.as_block(), method, settings)
    if found.status[0] == Status.FAILED:
        raise SolverError(found.messages[0], Status.VIOLATION)
    if found.messages:  # a baseline misses a rule, or infeasibility escaped the proof above
        culprits = found.missed.get(0, problem.relations)
        raise infeasible(problem, culprits, found.messages[0], proven=False)
    bound = None if found.bound is None else float(found.bound[0])
    point = problem.allocation(found.points.power[0], found.points.error[0])
    return Solution(point, dict(method.solvers), Status(found.status[0]), bound, free=method.free)


def solvers() -> "DataFrame":
    """List the solvers that `solve` can use.

    Returns
    -------
    pandas.DataFrame
        A row for each solver: its name, its step (error or power), its scope (local or global),
        its version, and the command that installs it if it is missing.

    Examples
    --------
    >>> "ipopt" in fbl.solvers()["solver"].tolist()
    True
    """
    return frame(solver_rows(), SolverRow._fields)

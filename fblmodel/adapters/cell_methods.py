"""The table of a cell's methods, the choice among them, and the run of one through the gate.

A problem, a method's name and settings go in. A solution that has passed the gate comes out.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fblmodel.adapters.choice import Choice, Method, checked, settings_of
from fblmodel.cell import gate, routes
from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Problem
from fblmodel.errors import InputError, SolverError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.methods import baselines, exhaustive, paper, user_allocation
from fblmodel.methods.alternating import alternation
from fblmodel.methods.alternating.steps.base import refuse
from fblmodel.methods.settings import Settings, Solver, solver_name
from fblmodel.methods.solution import Solution, Solutions
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE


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
        unsupported_reason=baselines.unsupported_reason,
        block_unsupported_reason=baselines.closed_form_unsupported_reason,
    )


# An answer that spends this part of what stands for an infinite budget is taken to be unbounded.
# A smaller part would refuse real answers, and a larger one miss solvers that stop on the way.
_RUNAWAY = 1e-4
_ERROR = ("error_solver", "error_options")
_POWER = ("power_solver", "power_options")
_JOINT = ("solver", "options")
_PROOF = ("tolerance", "node_limit", "time_limit")
METHODS = {
    "alternating": Method(
        one=alternation.solve,
        settings=(*_ERROR, *_POWER, *_JOINT, "time_limit", "max_iterations", "cross_check"),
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
        unsupported_reason=baselines.unsupported_reason,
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


def choose(problem: Problem, name: Solver, keywords: Mapping[str, Any]) -> Choice:
    """Return the method and its settings. Refuse a setting or a rule that it would ignore."""
    if callable(name):
        method = Method(
            one=partial(user_allocation.solve, name),
            unsupported_reason=routes.allocation_unsupported_reason,
        )
    else:
        method = METHODS[validation.choice("method", name, METHODS)]
    name, settings = solver_name(name), settings_of(keywords, METHODS)
    if name == "optimal-power-minmax" and settings.power_solver is not None:
        method = _LOCAL_MINMAX
    choice = checked(Choice(name, method, settings), METHODS)
    refuse(f"method {name!r}", method.unsupported_reason(problem), "method 'alternating'")
    return choice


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
    status, free = Status(found.status[0]), method.free or EVERYTHING
    return Solution(point, dict(method.solvers), status, bound, free=free)

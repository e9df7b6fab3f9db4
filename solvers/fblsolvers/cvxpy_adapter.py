"""Any installed CVXPY solver, behind one `solve` that returns an `Outcome`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import cvxpy as cp

from fblsolvers.background import interruptibly
from fblsolvers.deadline import Deadline
from fblsolvers.outcome import Outcome, Status
from fblsolvers.process_state import PROCESS_STATE
from fblsolvers.resident import on_resident_thread

# CVXPY's compiled form grows as parameters × variables. Past this, compiling anew is cheaper.
_MAX_DPP_PARAMETERS = 3500
_QUICK_PARAMETERS = 1000  # any solver ends a smaller problem before Ctrl-C is missed
_COMPILER_OPTIONS = ("ignore_dpp", "enforce_dpp", "canon_backend")

_STATUS = {
    cp.OPTIMAL: Status.OPTIMAL,
    cp.OPTIMAL_INACCURATE: Status.INACCURATE,
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Status.LOCALLY_INFEASIBLE,
    cp.UNBOUNDED: Status.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Status.UNBOUNDED,
    cp.USER_LIMIT: Status.ITERATION_LIMIT,
}
_WITH_POINT = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


@dataclass(frozen=True)
class _Features:
    """What sets one CVXPY solver apart from the others."""

    time_option: str | None = None  # the name of its time limit
    tight_options: Mapping[str, Any] = field(default_factory=dict)  # our defaults
    # For a solver that takes over the process's SIGINT handler: whether its answer reports one.
    caught_interrupt: Callable[[Any], bool] | None = None
    nested_option: str | None = None  # an option in which CVXPY takes a dict of further options
    no_time_limit: float = math.inf  # the value of the time option that switches it off


_FEATURES = {
    "CLARABEL": _Features(
        "time_limit", {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    ),
    # HiGHS takes curvature under 1e-7 for none and then cycles: so magnify, and never hang.
    "HIGHS": _Features(
        "time_limit",
        {"user_objective_scale": 24, "qp_iteration_limit": 1_000_000},
        nested_option="highs_options",
    ),
    "SCS": _Features(
        "time_limit_secs",
        {"eps_abs": 1e-11, "eps_rel": 1e-11},
        caught_interrupt=lambda answer: "interrupted" in answer["info"]["status"],
        no_time_limit=0,
    ),
    "OSQP": _Features(
        "time_limit",
        {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 400_000},
        caught_interrupt=lambda answer: "interrupted" in answer.info.status,
    ),
    "SCIP": _Features(
        "limits/time",
        caught_interrupt=lambda answer: answer["scip_status"] == "userinterrupt",
        nested_option="scip_params",
    ),
    "ECOS": _Features(caught_interrupt=lambda answer: answer["info"]["exitFlag"] == -4),
    "GUROBI": _Features("TimeLimit"),
}


@cache
def installed_names() -> tuple[str, ...]:
    """Return the lower-case names of the solvers that CVXPY finds installed."""
    with PROCESS_STATE:  # it imports every solver
        return tuple(name.lower() for name in cp.installed_solvers())


def known_names() -> list[str]:
    """Return the lower-case names of all the solvers that CVXPY has an interface to."""
    return [name.lower() for name in cp.settings.SOLVERS]


def takes_time_limit(name: str) -> bool:
    """Say whether the solver `name` can be given a time limit."""
    return _features(name).time_option is not None


def _features(name: str) -> _Features:
    return _FEATURES.get(name.upper(), _Features())


def solve(problem: Any, name: str, options: Mapping[str, Any], time_limit: float | None) -> Outcome:
    """Solve `problem` from a cold start, so that no answer depends on an earlier one."""
    deadline = Deadline(time_limit)
    try:
        outcome = _solve_in_stages(problem, name, options, deadline)
    except Exception as error:
        outcome = Outcome.of_exception(error)
    return outcome.by(deadline)


def _settings(features: _Features, options: Mapping[str, Any]) -> tuple[dict[str, Any], float]:
    """Return the options in one flat dict, and apart from them their least time limit."""
    flat = dict(options)
    nested = dict(flat.pop(features.nested_option, {})) if features.nested_option else {}
    key = features.time_option
    limits = [given.pop(key) for given in (flat, nested) if key and key in given]
    limit = min((x for x in limits if x != features.no_time_limit), default=math.inf)
    return {**features.tight_options, **flat, **nested}, limit


def _solve_in_stages(
    problem: Any, name: str, options: Mapping[str, Any], deadline: Deadline
) -> Outcome:
    """Compile, solve and unpack, as `problem.solve` does.

    That method would also warn, and a filter against warnings holds for every thread.
    """
    features = _features(name)
    settings, option_limit = _settings(features, options)
    size = sum(parameter.size for parameter in problem.parameters())
    compiler = {"ignore_dpp": size > _MAX_DPP_PARAMETERS}
    compiler |= {key: settings.pop(key) for key in _COMPILER_OPTIONS if key in settings}
    verbose = settings.pop("verbose", False)
    data, chain, inverse = problem.get_problem_data(name.upper(), solver_opts=settings, **compiler)

    option_deadline = Deadline()

    def run() -> Any:
        nonlocal option_deadline
        option_deadline = Deadline(option_limit)
        limit = min(option_limit, deadline.solver_limit() or math.inf)
        if features.time_option and limit < math.inf:
            settings[features.time_option] = limit
        return chain.solve_via_data(problem, data, False, verbose, settings)

    if features.caught_interrupt:
        with PROCESS_STATE:
            answer = on_resident_thread(run)
        if features.caught_interrupt(answer):
            raise KeyboardInterrupt
    else:
        answer = run() if size < _QUICK_PARAMETERS else interruptibly(run)
    solution = chain.invert(answer, inverse)
    if solution.status in _WITH_POINT:
        problem.unpack(solution)
    word = str(solution.status)
    outcome = Outcome(_STATUS.get(word, Status.FAILED), word, has_point=word in _WITH_POINT)
    return outcome.by(option_deadline)

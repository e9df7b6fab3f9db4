"""Any installed CVXPY solver, behind one `solve` that returns an `Outcome`."""

import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import cvxpy as cp

from fblsolvers.outcome import Outcome, Status

# CVXPY's compiled form grows as parameters × variables. Past this, compiling anew is cheaper.
_MAX_DPP_PARAMETERS = 3000

_STATUS = {
    cp.OPTIMAL: Status.OPTIMAL,
    cp.OPTIMAL_INACCURATE: Status.INACCURATE,
    cp.INFEASIBLE: Status.INFEASIBLE,
    cp.INFEASIBLE_INACCURATE: Status.LOCALLY_INFEASIBLE,
    cp.UNBOUNDED: Status.UNBOUNDED,
    cp.UNBOUNDED_INACCURATE: Status.UNBOUNDED,
    cp.USER_LIMIT: Status.ITERATION_LIMIT,
}


@dataclass(frozen=True)
class _Features:
    time_option: str | None = None
    tight_options: Mapping[str, Any] = field(default_factory=dict)
    linear_constraints_only: bool = False


_FEATURES = {
    "CLARABEL": _Features(
        "time_limit", {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
    ),
    # HiGHS takes curvature under 1e-7 for none and then cycles: so magnify, and never hang.
    "HIGHS": _Features(
        "time_limit",
        {"user_objective_scale": 24, "qp_iteration_limit": 1_000_000},
        linear_constraints_only=True,
    ),
    "SCS": _Features("time_limit_secs", {"eps_abs": 1e-11, "eps_rel": 1e-11}),
    "OSQP": _Features(
        "time_limit",
        {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 400_000},
        linear_constraints_only=True,
    ),
    "GUROBI": _Features("TimeLimit"),
}


@cache
def installed_names() -> tuple[str, ...]:
    return tuple(name.lower() for name in cp.installed_solvers())


def known_names() -> list[str]:
    return [name.lower() for name in cp.settings.SOLVERS]


def accepts(name: str, constraint: Any) -> bool:
    """Whether the solver takes this constraint. Solvers of QPs take only linear ones."""
    return bool(constraint.expr.is_affine() or not _features(name).linear_constraints_only)


def _features(name: str) -> _Features:
    return _FEATURES.get(name.upper(), _Features())


def solve(problem: Any, name: str, options: Mapping[str, Any], time_limit: float | None) -> Outcome:
    """Solve `problem` from a cold start, so that no answer depends on an earlier one."""
    features = _features(name)
    settings = {**features.tight_options, **options}
    if time_limit is not None and features.time_option:
        settings[features.time_option] = max(time_limit, 1e-9)  # 0 means "none" to SCS
    if sum(parameter.size for parameter in problem.parameters()) > _MAX_DPP_PARAMETERS:
        settings["ignore_dpp"] = True
    started = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
            problem.solve(solver=name.upper(), warm_start=False, **settings)
    except Exception as error:
        return Outcome.of_exception(error)
    status = _STATUS.get(problem.status, Status.FAILED)
    # CVXPY has one status for all limits, and SCS reports a limit as "inaccurate".
    out_of_time = time_limit is not None and time.perf_counter() - started >= time_limit
    if out_of_time and status is not Status.OPTIMAL:
        status = Status.TIME_LIMIT
    return Outcome(status, problem.status, status in (Status.OPTIMAL, Status.INACCURATE))

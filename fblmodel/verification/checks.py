"""Cross-check the solvers and methods on one scenario, and yield a `Finding` for each check.

The checks cover feasibility, the KKT conditions, agreement between solvers, and proven bounds.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from fblmodel.adapters.cell_methods import METHODS
from fblmodel.adapters.cell_script import script
from fblmodel.cell import optimality
from fblmodel.cell.evaluation import lead, objective
from fblmodel.cell.gate import infeasibility
from fblmodel.cell.problem import Problem
from fblmodel.cell.routes import kernel_unsupported_reason, theorem_unsupported_reason
from fblmodel.cell.scenario import Scenario, variant
from fblmodel.errors import CrossCheckError, InfeasibleError, InputError, SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.steps.cross_check import error_disagreement
from fblmodel.methods.settings import Solver, solver_name
from fblmodel.results.result import Result, point_of
from fblmodel.solving.single import solve
from fblmodel.solving.single_steps import solve_errors, solve_power
from fblmodel.tolerances import FEASIBLE, STATIONARY, THEOREM
from fblmodel.verification.report import Finding
from fblmodel.verification.solver_code import solver_code
from fblsolvers.outcome import Status

# Tighter tolerances would catch smaller faults, but would also report the solvers' rounding.
_OBJECTIVE_TOLERANCE = 1e-6
_BOUND_TOLERANCE = 1e-9
_FEW_USERS = 4  # users up to which SCIP and exhaustive search are quick
_SEARCHES = ("alternating", "paper", "global")
_FAULTS = (SolverError, CrossCheckError, InfeasibleError)


def _no_answer(check: str, error: Exception, code: str) -> Finding:
    """Return a skipped check for a refusal or a time limit, and otherwise a failed one."""
    if isinstance(error, InputError) or getattr(error, "status", "") == Status.TIME_LIMIT:
        return Finding(check, None, detail=str(error))
    return Finding(check, np.inf, FEASIBLE, code=code, detail=str(error))


def _feasibility(check: str, result: Result, code: str) -> Finding:
    """Measure by how much a result violates its scenario's constraints."""
    violation = float(infeasibility(Problem(result.scenario), point_of(result)))
    return Finding(check, violation, FEASIBLE, code=code)


def error_findings(
    scenario: Scenario, power: Array, candidate: Solver, solvers: Sequence[Solver]
) -> Iterator[Finding]:
    """Check the candidate against each solver, and every answer against the KKT conditions."""

    def code(solver: Solver, error: Array | None, other: Solver = solvers[0]) -> str:
        other = other if isinstance(other, str) else "clarabel"
        return script(
            scenario,
            f"power = {power.tolist()!r}",
            solver_code(solver, None if error is None else error.tolist()),
            f"for each in ({other!r}, solver):",
            "    result = fbl.solve_errors(scenario, power, each, cross_check=False)",
            '    print(each, "errors", result.error, "objective", result.objective)',
        )

    answers: list[tuple[Solver, Array]] = []
    for solver in [candidate, *(solver for solver in solvers if solver != candidate)]:
        check = f"error step, {solver_name(solver)}: "
        try:
            result = solve_errors(scenario, power, solver, cross_check=False)
        except (InputError, *_FAULTS) as error:
            yield _no_answer(check + "feasibility", error, code(solver, None))
            continue
        answers.append((solver, result.error))
        yield _feasibility(check + "feasibility", result, code(solver, result.error))
        residual = optimality.residual(Problem(scenario), point_of(result), ["error"])
        yield Finding(check + "KKT", residual, STATIONARY, code=code(solver, result.error))

    # Where the candidate gave no answer, the solvers are still compared with the first of them.
    pairs = [(answers[0], other, "failed") for other in answers[1:]]
    is_theorem_compared = len(answers) > 1 and candidate == "closed-form"
    if is_theorem_compared and not theorem_unsupported_reason(Problem(scenario)):
        printed = solve_errors(scenario, power, "closed-form-printed").error
        pairs.append((("closed-form-printed", printed), answers[1], "known fault"))
    for (solver, actual), (other, expected), if_over in pairs:
        difference = error_disagreement(scenario.snr(power), actual, expected)[0]
        check = f"error step, {solver_name(solver)} against {solver_name(other)}"
        yield Finding(check, difference, THEOREM, if_over, code(solver, actual, other))


def power_findings(
    scenario: Scenario, error: Array, solvers: Sequence[Solver], time_limit: float
) -> Iterator[Finding]:
    """Check the power solvers against each other and the global method, at these errors."""

    def code(solver: Solver, power: Array | None) -> str:
        return script(
            scenario,
            f"error = {error.tolist()!r}",
            solver_code(solver, None if power is None else power.tolist()),
            'for each in ("ipopt", solver):',
            "    print(fbl.solve_power(scenario, error, each))",
        )

    results: list[tuple[Solver, Result]] = []
    for solver in solvers:
        check = f"power step, {solver_name(solver)}: feasibility"
        if solver == "scip" and len(error) > _FEW_USERS:
            yield Finding(check, None, detail=f"too slow above {_FEW_USERS} users")
            continue
        try:
            results.append((solver, solve_power(scenario, error, solver, time_limit=time_limit)))
        except (InputError, *_FAULTS) as failure:
            yield _no_answer(check, failure, code(solver, None))

    problem = Problem(scenario)
    rivals = [result.objective for _, result in results]
    if error.all() and not kernel_unsupported_reason(problem):
        # With ω = 1 the joint optimum keeps the errors at the caps.
        proven = solve(variant(scenario, weight=1.0, max_error=error), "global")
        rivals.append(objective(problem, problem.allocation(proven.power, error)))
    for solver, result in results:
        check, lines = f"power step, {solver_name(solver)}: ", code(solver, result.power)
        yield _feasibility(check + "feasibility", result, lines)
        if result.bound is not None:
            excess = max(lead(problem, rival, result.bound) for rival in rivals)
            yield Finding(check + "bound holds", excess, _OBJECTIVE_TOLERANCE, code=lines)
        elif result.status == Status.CONVERGED:
            residual = optimality.residual(problem, point_of(result), ["power"])
            yield Finding(check + "KKT", residual, STATIONARY, code=lines)
        if_over = "failed" if result.status == Status.OPTIMAL else "gap"
        shortfall = max(lead(problem, rival, result.objective) for rival in rivals)
        yield Finding(check + "short of the best", shortfall, _OBJECTIVE_TOLERANCE, if_over, lines)


def method_findings(scenario: Scenario, best: Result, time_limit: float) -> Iterator[Finding]:
    """Measure each method's distance from `best`, the proven optimum where there is one."""
    yardstick = "the optimum" if best.status == Status.OPTIMAL else "the best known"
    for method in METHODS:
        check = f"method {method}: "
        lines = (f"print(fbl.solve(scenario, {name!r}))" for name in (best.method, method))
        code = script(scenario, *lines)
        if method == "exhaustive" and len(scenario.gains) > _FEW_USERS:
            yield Finding(check + "feasibility", None, detail=f"too slow above {_FEW_USERS} users")
            continue
        try:
            limit: dict[str, Any] = {"time_limit": time_limit} if method == "global" else {}
            result = best if method == best.method else solve(scenario, method, **limit)
        except (InputError, *_FAULTS) as error:
            # A grid or a baseline's fixed powers may miss a rule without being at fault.
            missed = method not in _SEARCHES and isinstance(error, InfeasibleError)
            yield _no_answer(check + "feasibility", InputError(error) if missed else error, code)
            continue
        finding = partial(Finding, code=code)
        yield _feasibility(check + "feasibility", result, code)
        if method in ("alternating", "paper") and result.status == Status.CONVERGED:
            residual = optimality.residual(Problem(scenario), point_of(result), ["power"])
            yield finding(check + "KKT of the powers", residual, STATIONARY)
        if result is not best:
            shortfall = lead(Problem(scenario), best.objective, result.objective)
            yield finding(check + f"short of {yardstick}", shortfall, _OBJECTIVE_TOLERANCE, "gap")
        if best.bound is not None:
            excess = lead(Problem(scenario), result.objective, best.bound)
            yield finding("no method exceeds the global bound", excess, _BOUND_TOLERANCE)

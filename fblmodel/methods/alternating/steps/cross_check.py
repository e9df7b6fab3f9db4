"""Cross-checks of a point, by Theorem 1 or by the residual of the KKT conditions.

It takes the point of an error step, or a whole answer, and returns `Check` records. A point is
always checked by a route that did not produce it.
"""

from collections.abc import Collection

import numpy as np

from fblmodel.cell import optimality
from fblmodel.cell.diagnosis.poles import pole_note
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import theorem_unsupported_reason
from fblmodel.errors import CrossCheckError, SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.solution import Check
from fblmodel.theory import theorem
from fblmodel.tolerances import STATIONARY, THEOREM

_COMPLETED, _PRINTED, _KKT = "Theorem 1 (completed)", "Theorem 1 (as printed)", "KKT residual"


def error_disagreement(snr: Array, found: Array, expected: Array) -> tuple[float, float, float]:
    """Return the worst relative difference between two sets of errors, and the two values.

    It compares z, and the ε of each user with power.
    """
    ours = np.append(found.max(), found[snr > 0])
    theirs = np.append(expected.max(), expected[snr > 0])
    difference = np.abs(ours - theirs) / np.maximum(np.maximum(ours, theirs), 1e-300)
    worst = np.argmax(difference)
    return float(difference[worst]), float(ours[worst]), float(theirs[worst])


def check_whole(problem: Problem, point: Allocation) -> list[Check]:
    """Return the checks of a whole answer, for a problem that Theorem 1 does not cover."""
    return [
        _theorem_not_applicable(problem),
        _by_kkt(problem, point, optimality.EVERYTHING, "for the whole problem"),
    ]


def check_error_step(problem: Problem, solver: str, point: Allocation) -> list[Check]:
    """Return the checks of the point's errors: by Theorem 1 where it applies, else by KKT."""
    if theorem_unsupported_reason(problem):
        return [
            _theorem_not_applicable(problem),
            _by_kkt(problem, point, ["error"], "for the error step"),
        ]
    snr, error, data = problem.snr(point.power), point.error, problem.tradeoff(point.power)
    right = theorem.completed(data)
    gap, found, expected = error_disagreement(snr, error, right)
    outcome = "passed" if gap <= THEOREM else "failed"
    first = Check(_COMPLETED, outcome, found, expected, gap, THEOREM)
    if solver == "closed-form":  # the theorem cannot vouch for itself
        first = _by_kkt(problem, point, ["error"], "")

    gap, found, expected = error_disagreement(snr, theorem.printed(data), right)
    if gap <= THEOREM:
        return [first, Check(_PRINTED, "agrees", found, expected, gap, THEOREM)]
    detail = f"it gives z = {found:.6g} where the optimum is {expected:.6g}"
    return [first, Check(_PRINTED, "differs", found, expected, gap, THEOREM, detail)]


def raise_if_failed(checks: list[Check], who: str, problem: Problem, point: Allocation) -> None:
    """Raise for the first check that has failed. `who` names the source of the point."""
    for check in checks:
        if check.has_failed:
            if pole := pole_note(problem):
                raise SolverError(f"{who} is no optimum.{pole}")
            fault = f"It gave the error {check.found:.10g} where {check.expected:.10g} is right"
            if check.check == _KKT:
                fault = f"It is no optimum, since the residual is {check.found:.3g} and not 0"
            raise CrossCheckError(
                f"{who} fails its cross-check, {check.check}. {fault}. The tolerance is "
                f"{check.tolerance:g}, and the powers were "
                f"{np.array2string(point.power, threshold=8)}. To get this answer anyway, pass "
                "cross_check=False (--no-cross-check).",
                check.found,
                check.expected,
            )


def _theorem_not_applicable(problem: Problem) -> Check:
    """Return the record that says why Theorem 1 does not apply."""
    return Check(
        _COMPLETED,
        "not applicable",
        detail=f"it does not cover {theorem_unsupported_reason(problem)}",
    )


def _by_kkt(problem: Problem, point: Allocation, free: Collection[str], scope: str) -> Check:
    """Check the KKT conditions in the `free` decisions."""
    return kkt_check(optimality.residual(problem, point, free), scope)


def kkt_check(residual: float, scope: str) -> Check:
    """Return the record of a KKT residual. `scope` says which decisions it covers."""
    outcome = "passed" if residual <= STATIONARY else "failed"
    detail = scope and f"{residual:.1e} {scope}"
    return Check(_KKT, outcome, residual, 0.0, residual, STATIONARY, detail)

"""The check of an error step by a route that did not produce it."""

import numpy as np

from fblmodel.errors import CrossCheckError
from fblmodel.inputs import Array
from fblmodel.language.relation import on_error, quoted_names
from fblmodel.problem.kkt import KKT_TOLERANCE, error_residual
from fblmodel.problem.problem import Problem
from fblmodel.steps.answers import Check
from fblmodel.theory import theorem

ERROR_TOLERANCE = 1e-6
_COMPLETED, _PRINTED, _KKT = "Theorem 1 (completed)", "Theorem 1 (as printed)", "KKT residual"


def error_disagreement(snr: Array, found: Array, expected: Array) -> tuple[float, float, float]:
    """The worst relative difference, in z or in the ε of a user with power, and the two values."""
    ours = np.append(found.max(), found[snr > 0])
    theirs = np.append(expected.max(), expected[snr > 0])
    difference = np.abs(ours - theirs) / np.maximum(np.maximum(ours, theirs), 1e-300)
    worst = np.argmax(difference)
    return float(difference[worst]), float(ours[worst]), float(theirs[worst])


def check_error_step(problem: Problem, solver: str, power: Array, error: Array) -> list[Check]:
    if relations := on_error(problem.relations):
        reason = f"it knows nothing of {quoted_names(relations)}, which restricts the errors"
        excused = Check(_COMPLETED, "not applicable", detail=reason)
        return [excused, _by_kkt(problem, power, error)]
    snr = problem.snr(power)
    right = theorem.completed(problem.tradeoff(snr))
    gap, found, expected = error_disagreement(snr, error, right)
    outcome = "passed" if gap <= ERROR_TOLERANCE else "failed"
    first = Check(_COMPLETED, outcome, found, expected, gap, ERROR_TOLERANCE)
    if solver == "closed-form":  # the theorem cannot vouch for itself
        first = _by_kkt(problem, power, error)

    gap, found, expected = error_disagreement(snr, theorem.printed(problem.tradeoff(snr)), right)
    if gap <= ERROR_TOLERANCE:
        return [first, Check(_PRINTED, "agrees", found, expected, gap, ERROR_TOLERANCE)]
    detail = f"it gives z = {found:.6g} where the optimum is {expected:.6g}"
    return [first, Check(_PRINTED, "differs", found, expected, gap, ERROR_TOLERANCE, detail)]


def raise_if_failed(checks: list[Check], solver: str, power: Array) -> None:
    for check in checks:
        if check.outcome == "failed":
            what = "a residual of" if check.check == _KKT else "the error"
            raise CrossCheckError(
                f"The error step by {solver} fails its cross-check, {check.check}: it gave {what} "
                f"{check.found:.10g} where {check.expected:.10g} is right (tolerance "
                f"{check.tolerance:g}), at powers {np.array2string(power, threshold=8)}. "
                "To record this and go on, pass cross_check=False (--no-cross-check).",
                check.found,
                check.expected,
            )


def _by_kkt(problem: Problem, power: Array, error: Array) -> Check:
    residual = error_residual(problem, power, error)
    outcome = "passed" if residual <= KKT_TOLERANCE else "failed"
    return Check(_KKT, outcome, residual, 0.0, residual, KKT_TOLERANCE)

"""The check of an error step, or of a whole answer, by a route that did not produce it."""

from collections.abc import Collection

import numpy as np

from fblmodel.errors import CrossCheckError
from fblmodel.inputs import Array
from fblmodel.problem import kkt
from fblmodel.problem.fast_paths import theorem_obstacle
from fblmodel.problem.poles import suspicion
from fblmodel.problem.problem import Allocation, Problem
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


def check_whole(problem: Problem, point: Allocation) -> list[Check]:
    """For a problem that Theorem 1 does not cover."""
    return [_excused(problem), _by_kkt(problem, point, kkt.EVERYTHING, "of the whole problem")]


def check_error_step(problem: Problem, solver: str, point: Allocation) -> list[Check]:
    if theorem_obstacle(problem):
        return [_excused(problem), _by_kkt(problem, point, ["error"], "of the error step")]
    snr, error, data = problem.snr(point.power), point.error, problem.tradeoff(point.power)
    right = theorem.completed(data)
    gap, found, expected = error_disagreement(snr, error, right)
    outcome = "passed" if gap <= ERROR_TOLERANCE else "failed"
    first = Check(_COMPLETED, outcome, found, expected, gap, ERROR_TOLERANCE)
    if solver == "closed-form":  # the theorem cannot vouch for itself
        first = _by_kkt(problem, point, ["error"], "")

    gap, found, expected = error_disagreement(snr, theorem.printed(data), right)
    if gap <= ERROR_TOLERANCE:
        return [first, Check(_PRINTED, "agrees", found, expected, gap, ERROR_TOLERANCE)]
    detail = f"it gives z = {found:.6g} where the optimum is {expected:.6g}"
    return [first, Check(_PRINTED, "differs", found, expected, gap, ERROR_TOLERANCE, detail)]


def raise_if_failed(checks: list[Check], who: str, problem: Problem, point: Allocation) -> None:
    for check in checks:
        if check.outcome == "failed":
            what = "a residual of" if check.check == _KKT else "the error"
            raise CrossCheckError(
                f"{who} fails its cross-check, {check.check}: it gave {what} "
                f"{check.found:.10g} where {check.expected:.10g} is right (tolerance "
                f"{check.tolerance:g}), at powers {np.array2string(point.power, threshold=8)}."
                f"{suspicion(problem)} "
                "To record this and go on, pass cross_check=False (--no-cross-check).",
                check.found,
                check.expected,
            )


def _excused(problem: Problem) -> Check:
    return Check(
        _COMPLETED, "not applicable", detail=f"it knows nothing of {theorem_obstacle(problem)}"
    )


def _by_kkt(problem: Problem, point: Allocation, free: Collection[str], scope: str) -> Check:
    residual = kkt.residual(problem, point, free)
    outcome = "passed" if residual <= kkt.KKT_TOLERANCE else "failed"
    detail = scope and f"{residual:.1e} {scope}"
    return Check(_KKT, outcome, residual, 0.0, residual, kkt.KKT_TOLERANCE, detail)

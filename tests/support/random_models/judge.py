"""Judge an answer on the plain model, against a point that is strictly feasible."""

from .plain import TOLERANCE

SHORT = 1e-4
FALSEHOODS = (
    "crash",
    "hang",
    "broken rule",
    "wrong objective",
    "false bound",
    "false infeasible",
    "false unbounded",
)
KINDS = (*FALSEHOODS, "short", "raises", "leaked warning")


def faults(problem, outcome, known, has_epigraph=False):
    """Return a detail for each kind of fault that an outcome has."""
    if outcome.point is None:
        return outcome.faults
    found = {}
    value, rival = problem.value(outcome.point), problem.value(known)
    if broken := problem.broken(outcome.point):
        found["broken rule"] = "; ".join(broken)
    else:
        # An epigraph variable may stay behind the formula that it bounds. That makes it short.
        behind = problem.shortfall(outcome.objective, value)
        if not (-behind if has_epigraph else abs(behind)) <= TOLERANCE:
            found["wrong objective"] = f"reported {outcome.objective:.9g}, and is {value:.9g}"
        claimed = outcome.objective if has_epigraph and behind > 0 else value
        if (gap := problem.shortfall(claimed, rival)) > SHORT:
            found["short"] = f"by {gap:.2g}: {claimed:.9g} against {rival:.9g} ({outcome.status})"
    if outcome.bound is not None:
        for reached in [rival] if problem.broken(outcome.point, strict=True) else [rival, value]:
            if not problem.shortfall(outcome.bound, reached) <= TOLERANCE:
                found["false bound"] = f"{outcome.bound:.9g} excludes {reached:.9g}"
    return outcome.faults | found

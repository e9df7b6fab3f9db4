"""The one vocabulary into which every solver's outcome is mapped."""

import time
from dataclasses import dataclass, replace
from enum import StrEnum


class Status(StrEnum):
    OPTIMAL = "optimal"  # proven: a convex problem, or a global solver
    CONVERGED = "converged"  # a local optimum
    STALLED = "stalled"  # a feasible point that the method cannot improve, but no known optimum
    INACCURATE = "inaccurate"  # near an optimum, but short of the tolerance asked for
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    OBJECTIVE_LIMIT = "objective_limit"  # the point or the bound is as good as was asked
    INFEASIBLE = "infeasible"  # proven
    LOCALLY_INFEASIBLE = "locally_infeasible"  # no feasible point found
    UNBOUNDED = "unbounded"
    VIOLATION = "violation"  # a point that was given breaks a rule
    UNSETTLED = "unsettled"  # a sequence of solves that were each fine did not converge
    UNPROVABLE = "unprovable"  # beyond what the global solver can follow
    FAILED = "failed"


# How a solve ends when it finds no feasible point; and also when its point breaks a rule.
NO_POINT = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE)
NO_FIT = (*NO_POINT, Status.VIOLATION)


def seconds_until(deadline: float) -> float:
    """Within what every solver takes: 0 means "no limit" to some, and 1e30 is invalid."""
    return min(max(deadline - time.perf_counter(), 1e-9), 1e6)


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. Read the model's variables only if `has_point`."""

    status: Status
    message: str  # in the solver's own words
    has_point: bool = False
    bound: float | None = None

    @classmethod
    def of_exception(cls, error: Exception) -> "Outcome":
        lines = str(error).strip().splitlines() or [""]
        return cls(Status.FAILED, f"{type(error).__name__}: {lines[-1]}")

    def by(self, deadline: float | None) -> "Outcome":
        """Solvers have many words for running out of time, so the clock decides."""
        late = deadline is not None and time.perf_counter() >= deadline
        decided = self.status in (
            Status.OPTIMAL,
            Status.CONVERGED,
            Status.INFEASIBLE,
            Status.OBJECTIVE_LIMIT,
        )
        if not late or decided or self.status is Status.TIME_LIMIT:
            return self
        return replace(self, status=Status.TIME_LIMIT, has_point=False)

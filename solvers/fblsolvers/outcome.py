"""The one vocabulary into which every solver's outcome is mapped."""

from dataclasses import dataclass, replace
from enum import StrEnum

from fblsolvers.deadline import Deadline


class Status(StrEnum):
    """The reason why a solve ended."""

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


# A solve ends with one of these when it finds no feasible point.
NO_POINT = (Status.INFEASIBLE, Status.LOCALLY_INFEASIBLE)
# These also cover a point that was given, and breaks a rule.
NO_FEASIBLE_POINT = (*NO_POINT, Status.VIOLATION)
# These answer the question that was asked, so they stand even if they come late.
_CONCLUSIVE = (Status.OPTIMAL, Status.CONVERGED, Status.INFEASIBLE, Status.OBJECTIVE_LIMIT)


@dataclass(frozen=True)
class Outcome:
    """An account of how a solve ended. Read the model's variables only if `has_point`."""

    status: Status
    message: str  # in the solver's own words
    has_point: bool = False
    bound: float | None = None  # on the objective, proven by a global solver

    @classmethod
    def of_exception(cls, error: Exception) -> "Outcome":
        """Return the failure whose message is the last line of `error`."""
        lines = str(error).strip().splitlines() or [""]
        return cls(Status.FAILED, f"{type(error).__name__}: {lines[-1]}")

    def by(self, deadline: Deadline) -> "Outcome":
        """Return this outcome, or a time limit if it is inconclusive and the time is up.

        Solvers have many words for running out of time, so the clock decides.
        """
        if not deadline.is_up or self.status in (*_CONCLUSIVE, Status.TIME_LIMIT):
            return self
        return replace(self, status=Status.TIME_LIMIT, has_point=False)

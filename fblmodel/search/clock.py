"""The time limit of one solve, and the errors that report a solve without an answer."""

from fblmodel.errors import SolverError
from fblsolvers.deadline import Deadline
from fblsolvers.outcome import Outcome, Status


class Clock(Deadline):
    """A deadline that ends a solve with a `SolverError` once it has passed."""

    def remaining(self) -> float | None:
        """Return the seconds left, or None without a limit. Raise once the time is up."""
        if self.limit is None:
            return None
        left = self.seconds_left()
        if left <= 0:
            raise self.expiry()
        return left

    def expiry(self) -> SolverError:
        """Return the error which says that the time is up."""
        return SolverError(f"The time limit of {self.limit:g} s ran out.", Status.TIME_LIMIT)


def failure(solver: str, outcome: Outcome) -> SolverError:
    """Return the error which says that `solver` ended without a point."""
    message = f"{solver} gave no answer: {outcome.status} ({outcome.message})."
    return SolverError(message, outcome.status)

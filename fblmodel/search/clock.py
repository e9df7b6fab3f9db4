"""The time that is left of one solve."""

import time

from fblmodel.errors import SolverError
from fblsolvers.outcome import Outcome, Status


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        self.limit = time_limit
        self._started = time.perf_counter()

    @property
    def is_up(self) -> bool:
        """Say whether the time limit has run out."""
        return self.limit is not None and time.perf_counter() - self._started >= self.limit

    def remaining(self) -> float | None:
        """Seconds, or None without a limit. Raises once the time is up."""
        if self.limit is None:
            return None
        left = self.limit - (time.perf_counter() - self._started)
        if left <= 0:
            raise self.expiry()
        return left

    def expiry(self) -> SolverError:
        return SolverError(f"The time limit of {self.limit:g} s ran out.", Status.TIME_LIMIT)


def failure(solver: str, outcome: Outcome) -> SolverError:
    message = f"{solver} gave no answer: {outcome.status} ({outcome.message})."
    return SolverError(message, outcome.status)

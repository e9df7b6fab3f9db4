"""The one clock by which every time limit is kept."""

import math
import time

# The range of limits that every solver takes: 0 means "no limit" to some, and 1e30 is invalid.
_SHORTEST_LIMIT = 1e-9
_LONGEST_LIMIT = 1e6


class Deadline:
    """The moment `limit` seconds from now. With a limit of None it never comes."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit
        self._end = math.inf if limit is None else time.perf_counter() + limit

    @property
    def is_up(self) -> bool:
        """Say whether the time has run out."""
        return self.seconds_left() <= 0

    def seconds_left(self) -> float:
        """Return the time until the deadline, which is negative once it has passed."""
        return self._end - time.perf_counter()

    def solver_limit(self) -> float | None:
        """Return the seconds left as a limit that any solver takes, or None without a limit."""
        if self.limit is None:
            return None
        return min(max(self.seconds_left(), _SHORTEST_LIMIT), _LONGEST_LIMIT)

    def extend_to(self, later: "Deadline") -> None:
        """Take the end and the limit of another deadline."""
        self.limit, self._end = later.limit, later._end

    def expire(self) -> None:
        """End the time now, so that work which watches this deadline stops."""
        self._end = -math.inf

"""The errors and the warning that the package raises."""

from collections.abc import Sequence


class Error(Exception):
    """Base of every error that fblmodel raises."""


class InputError(Error, ValueError):
    """An argument or a file is not allowed. The message names the field and the value."""


class InfeasibleError(Error):
    """No feasible point exists (`proven`), or none was found (not `proven`)."""

    def __init__(
        self,
        message: str,
        proven: bool = False,
        constraints: Sequence[str] = (),
        users: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.proven = proven
        self.constraints = tuple(constraints)
        self.users = tuple(users)


class SolverError(Error):
    """A solver gave no usable answer. `status` says how it ended."""

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = str(status)


class CrossCheckError(Error):
    """Two independent routes disagree: one `found` a value where the other `expected` another."""

    def __init__(
        self, message: str, found: float | None = None, expected: float | None = None
    ) -> None:
        super().__init__(message)
        self.found = found
        self.expected = expected


class Caution(UserWarning):
    """The answer stands, but rests on something that the user should know."""

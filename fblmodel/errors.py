"""Define the errors that the package raises, and the class of its warnings."""

from collections.abc import Sequence


class Error(Exception):
    """The base of every error that fblmodel raises. Catch it to catch them all."""


class InputError(Error, ValueError):
    """An argument or a file is not allowed, or the objective is unbounded.

    The message names the field and its value, and says what is allowed. This is also a
    `ValueError`.

    Examples
    --------
    >>> try:
    ...     fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=-3, blocklength=200)
    ... except fbl.InputError as error:
    ...     print(error)
    power_budget is -3; it must be a linear power above 0 (inf for none). Was it in dB?
    """


class InfeasibleError(Error):
    """No point was found that meets the constraints and at which the objective is defined.

    Attributes
    ----------
    proven : bool
        True if no such point exists. False if the search found none, though one may exist.
    constraints : tuple of str
        The names of the constraints at fault, where they are known.
    users : tuple of str
        The names of the users concerned, where they are known.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], 1e-5, 10, 200, constraints=[fbl.MinBits(600, users=0)])
    >>> try:
    ...     fbl.solve(cell)
    ... except fbl.InfeasibleError as error:
    ...     print(error.proven, error.constraints, error.users)
    True ('MinBits',) ('0',)
    """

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
    """A solver gave no usable answer. This does not show that the problem is infeasible.

    Attributes
    ----------
    status : str
        How the solver ended, such as "failed" or "time_limit".
    """

    def __init__(self, message: str, status: str = "failed") -> None:
        super().__init__(message)
        self.status = str(status)


class CrossCheckError(Error):
    """An answer failed the independent check that follows a solve.

    Pass ``cross_check=False`` to get the answer anyway, with the failure in its `checks`.

    Attributes
    ----------
    found, expected : float or None
        The value that the answer gave, and the one that the check expected, where there are such.
    """

    def __init__(
        self, message: str, found: float | None = None, expected: float | None = None
    ) -> None:
        super().__init__(message)
        self.found = found
        self.expected = expected


class Caution(UserWarning):
    """The class of fblmodel's warnings: the answer stands, but rests on something you should know.

    To silence them, call ``warnings.simplefilter("ignore", fbl.Caution)``.
    """

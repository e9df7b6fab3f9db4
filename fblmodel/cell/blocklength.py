"""Blocklengths as a scenario states them: shared or by user, and fixed or to be chosen.

The user's argument goes in, and each user's range of lengths comes out, in channel uses.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from fblmodel.errors import Caution, InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array

# Below this many channel uses, the normal approximation is loose enough to warn of.
_TRUSTED_FROM = 100


@dataclass(frozen=True, repr=False)
class Between:
    """A blocklength that the solver chooses: a whole number from `low` to `high`.

    Give it as the `blocklength` of a `Scenario`. Each user then gets a length of its own.

    Parameters
    ----------
    low : int
        The shortest packet in complex channel uses, at least 1.
    high : int
        The longest packet in complex channel uses, from `low` to 1e9.

    Raises
    ------
    InputError
        If either is not a whole number in its range.

    Examples
    --------
    Find the shortest packet that carries 256 bits at 0 dB.

    >>> link = fbl.Scenario([1.0], 1e-5, 1, fbl.Between(100, 500), constraints=[fbl.MinBits(256)])
    >>> fbl.solve(link.replace(objective="min-latency")).blocklength.tolist()
    [357]
    """

    low: int
    high: int

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            value = validation.number(
                f"Between's {end}", getattr(self, end), validation.BLOCKLENGTH
            )
            vars(self)[end] = int(value)
        if self.low > self.high:
            raise InputError(f"The blocklength is {self!r}; low must not be above high.")

    def __repr__(self) -> str:
        return f"Between({self.low}, {self.high})"


def checked_blocklength(value: Any, users: int) -> Any:
    """Return an int, a Between, an array of ints, or a tuple with a Between for some users."""
    if isinstance(value, Between):
        return value
    listed = list(value) if isinstance(value, list | tuple) else []
    if any(isinstance(item, Between) for item in listed):
        fixed = [item.low if isinstance(item, Between) else item for item in listed]
        pairs = zip(listed, checked_blocklength(fixed, users).tolist(), strict=True)
        return tuple(item if isinstance(item, Between) else length for item, length in pairs)
    lengths = validation.per_user("blocklength", value, validation.BLOCKLENGTH, users).astype(int)
    lengths.flags.writeable = False
    return lengths if np.ndim(value) else int(lengths[0])


def length_range(blocklength: Any, users: int) -> tuple[Array, Array]:
    """Return each user's shortest and longest packet."""
    if not isinstance(blocklength, Between | tuple):
        return np.full(users, blocklength, float), np.full(users, blocklength, float)
    items = blocklength if isinstance(blocklength, tuple) else [blocklength] * users
    ends = [(item.low, item.high) if isinstance(item, Between) else (item, item) for item in items]
    shortest, longest = np.array(ends, dtype=float).T
    return shortest, longest


def warn_if_short(lengths: Array, what: str, stacklevel: int) -> None:
    """Warn if any of these lengths is too short for the normal approximation."""
    if (short := lengths[lengths < _TRUSTED_FROM]).size:
        warnings.warn(
            f"{what} is {short.min():.0f}; below {_TRUSTED_FROM} the normal approximation is "
            "loose.",
            Caution,
            stacklevel=stacklevel + 1,
        )

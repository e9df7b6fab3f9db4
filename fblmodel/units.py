"""Decibels. Everything else in the package is linear."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.errors import InputError


def from_db(decibels: ArrayLike) -> Any:
    """The power ratio 10^(dB/10)."""
    try:
        level: Any = np.asarray(decibels, dtype=float)
    except InputError:  # an expression, which has no value yet
        level = decibels
    with np.errstate(over="ignore"):
        return 10 ** (level / 10)


def to_db(ratio: ArrayLike) -> Any:
    """10 log10(ratio); −inf for 0."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_dbm(dbm: ArrayLike) -> Any:
    """Watts from dBm."""
    return from_db(dbm) / 1000


def to_dbm(watts: ArrayLike) -> Any:
    """dBm from watts."""
    return to_db(watts) + 30

"""Convert between decibels and linear units, which the rest of the package works in."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.errors import InputError


def from_db(decibels: ArrayLike) -> Any:
    """Convert decibels to a linear power ratio: 10^(dB / 10).

    Parameters
    ----------
    decibels : array_like or expression
        The level, in dB.

    Returns
    -------
    float, numpy.ndarray or expression
        The linear ratio, in the same shape.

    Examples
    --------
    >>> fbl.from_db([0, 3, 20]).round(1)
    array([  1.,   2., 100.])
    """
    try:
        level: Any = np.asarray(decibels, dtype=float)
    except InputError:  # an expression, which has no value yet
        level = decibels
    with np.errstate(over="ignore"):
        return 10 ** (level / 10)


def to_db(ratio: ArrayLike) -> Any:
    """Convert a linear power ratio to decibels: 10 log10(ratio).

    Parameters
    ----------
    ratio : array_like or expression
        The linear power ratio, 0 or more.

    Returns
    -------
    float, numpy.ndarray or expression
        The level in dB, in the same shape. A ratio of 0 gives −inf.

    Examples
    --------
    >>> fbl.to_db([1, 2, 100]).round(1)
    array([ 0.,  3., 20.])
    """
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_dbm(dbm: ArrayLike) -> Any:
    """Convert a power in dBm to watts: 10^(dBm / 10) / 1000.

    Parameters
    ----------
    dbm : array_like or expression
        The power, in dBm.

    Returns
    -------
    float, numpy.ndarray or expression
        The power in watts, in the same shape.

    Examples
    --------
    >>> fbl.from_dbm([0, 23, 30]).round(3)
    array([0.001, 0.2  , 1.   ])
    """
    return from_db(dbm) / 1000


def to_dbm(watts: ArrayLike) -> Any:
    """Convert a power in watts to dBm: 10 log10(watts) + 30.

    Parameters
    ----------
    watts : array_like or expression
        The power in watts, 0 or more.

    Returns
    -------
    float, numpy.ndarray or expression
        The power in dBm, in the same shape. A power of 0 gives −inf.

    Examples
    --------
    >>> fbl.to_dbm([0.001, 0.2, 1]).round(1)
    array([ 0., 23., 30.])
    """
    return to_db(watts) + 30

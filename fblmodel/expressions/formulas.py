"""Functions that Pyomo lacks, as smooth formulas that keep their digits.

`m` holds the elementary functions, as `pyomo.environ` and `casadi` do.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate
from scipy.special import log_ndtr

_KNEE = 4.0  # in t; the fit converges fastest near this
_FITTED_UP_TO = 60.0  # in t, where Q is 1e-784
_DEGREE = 36
_LEAST_RATIO = _KNEE / np.hypot(_FITTED_UP_TO, _KNEE)


def log1p(x: Any, m: Any) -> Any:
    return m.asinh(x / 2 * (1 + 1 / (1 + x)))


def expm1(x: Any, m: Any) -> Any:
    return m.tanh(x / 2) * (m.exp(x) + 1)


def softplus(x: Any, m: Any) -> Any:
    """Return log(1 + exp x). Any shift would do, and this one keeps exp from overflowing."""
    shift = x * (1 + m.tanh(x / 2)) / 2
    return shift + log1p(expm1(-shift, m) + m.exp(x - shift), m)


def log_tail(t: Any, m: Any) -> Any:
    """Return log Q(t), by the log odds log(Q(−t) / Q(t)) = t r h(1 / r), with r = sqrt(t² + 16).

    h is a Chebyshev series. Q and 1 − Q are within 1e-11, relatively, down to 1e-300.
    """
    radius = m.sqrt(t**2 + _KNEE**2)
    position = (2 * _KNEE / radius - 1 - _LEAST_RATIO) / (1 - _LEAST_RATIO)
    series = 0.0
    for coefficient in _series():
        series = series * position + coefficient
    return -softplus(t * radius * series, m)


@cache
def _series() -> list[float]:
    """Return the coefficients of h's powers, the highest first."""

    def exact(position: Any) -> Any:
        radius = 2 * _KNEE / (position * (1 - _LEAST_RATIO) + 1 + _LEAST_RATIO)
        t = np.sqrt(radius**2 - _KNEE**2)
        return (log_ndtr(t) - log_ndtr(-t)) / (t * radius)

    powers = np.polynomial.chebyshev.cheb2poly(chebinterpolate(exact, _DEGREE))
    return [float(coefficient) for coefficient in powers[::-1]]

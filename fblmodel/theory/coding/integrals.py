"""Integrate the tail of a single-peaked density by Gauss–Legendre quadrature, in logarithms.

A log density goes in. The logarithm of a tail's mass, or a quantile, comes out.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

LogDensity = Callable[[Any], Any]

# The first three set the length of an integral. A longer one cuts off less of the tail, but spreads
# the same nodes more thinly.
REACH = 14.0  # standard deviations, beyond which a density is negligible
_DECAY = 40.0  # e-folds, likewise
_SKEW = 3.0  # how much more slowly than a Gaussian a tail may fall
_LONGEST_STEP = 2.0  # standard deviations; longer Newton steps arrive sooner, but may overshoot
_SETTLED = 1e-5  # in the logarithm; what is left after one more step is about its square
_MAX_STEPS = 100

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_NODES, _WEIGHTS = np.append(0, (_NODES + 1) / 2), np.append(0, _WEIGHTS / 2)


def nodes(start: float, length: float) -> Any:
    """Return `start`, followed by the nodes of an integral from there over a signed `length`."""
    return start + length * _NODES


def log_integral(log_values: Any, length: float) -> float:
    """Return log |∫ f|, from the values of log f at `nodes`."""
    top = log_values.max()
    return float(top + math.log(abs(length) * (_WEIGHTS @ np.exp(log_values - top))))


def span(decay: float, most: float) -> float:
    """Return how far to integrate a function whose logarithm falls at least this fast."""
    return min(most, _DECAY / decay) if decay > 0 else most


def tail_span(distance: float, deviation: float) -> float:
    """Return how far to integrate a density upwards, from this distance above its centre."""
    return span(distance / deviation**2 / _SKEW, REACH * deviation - min(distance, 0))


def falling_root(
    residual: Callable[[float], tuple[float, float]], start: float, deviation: float
) -> float:
    """Find the root of a decreasing function by Newton's method, safeguarded by bisection.

    `residual` returns the function's value and its slope.
    """
    low, high, x = -np.inf, np.inf, start
    for _ in range(_MAX_STEPS):
        value, slope = residual(x)
        longest = _LONGEST_STEP * deviation
        newton_step = -value / min(slope, -1e-300)
        step = max(min(newton_step, longest), -longest)
        if abs(value) < _SETTLED:
            return x + step
        low, high = (x, high) if value > 0 else (low, x)
        x = x + step if low < x + step < high else (low + high) / 2
    raise ArithmeticError("A coding bound did not settle.")


def quantile(
    log_density: LogDensity, centre: float, deviation: float, error: float, start: float
) -> float:
    """Return the point above which the density has the mass `error`."""

    def residual(x: float) -> tuple[float, float]:
        length = tail_span(x - centre, deviation)
        values = log_density(nodes(x, length))
        tail = log_integral(values, length)
        return tail - math.log(error), -math.exp(values[0] - tail)

    return falling_root(residual, start, deviation)

"""Interval arithmetic on arrays. Both ends are NaN where nothing is defined."""

from functools import reduce
from typing import Any

import numpy as np

Interval = tuple[Any, Any]


def sign(low: Any, high: Any) -> Any:
    """Return 1 where the interval is never negative, −1 where it is never positive, and else 0."""
    return np.where(low >= 0, 1, np.where(high <= 0, -1, 0))


def product(low: Any, high: Any) -> Interval:
    """Return the product of the intervals along the first axis."""
    return reduce(_times, zip(low, high, strict=True))


def _times(left: Interval, right: Interval) -> Interval:
    corners = np.array([a * b for a in left for b in right])
    # 0 · ∞ is NaN. Next to such a corner the product is 0, unless both intervals are points.
    has_width = (left[0] < left[1]) | (right[0] < right[1])
    is_defined = ~np.isnan(left[0] + 0 * np.sign(right[0]))
    corners = np.where(np.isnan(corners) & has_width & is_defined, 0.0, corners)
    return corners.min(axis=0), corners.max(axis=0)


def total(low: Any, high: Any) -> Interval:
    """Add the intervals along the first axis. An end that adds opposite infinities is open."""
    least, most = low.sum(axis=0), high.sum(axis=0)
    is_defined = ~(np.isnan(least) & np.isnan(most))
    return (
        np.where(np.isnan(least) & is_defined, -np.inf, least),
        np.where(np.isnan(most) & is_defined, np.inf, most),
    )


def power(low: Any, high: Any, exponent: Any) -> Interval:
    low = np.where(exponent % 1 == 0, low, np.minimum(np.maximum(low, 0.0), high))
    ends = np.power(low + 0.0, exponent), np.power(high + 0.0, exponent)  # never −0
    least, most = np.minimum(*ends), np.maximum(*ends)
    holds_zero = (low < 0) & (high >= 0)
    has_pole = holds_zero & (exponent < 0)
    least = np.where(holds_zero & (exponent > 0), np.minimum(least, 0.0), least)
    least = np.where(has_pole & (exponent % 2 == 1), -np.inf, least)
    return least, np.where(has_pole, np.inf, most)


def raised(low: Any, high: Any) -> Interval:
    """Return the range of x^a, with x and a along the first axis."""
    corners = np.array([np.power(x, a) for x in (low[0], high[0]) for a in (low[1], high[1])])
    ends_at_corners = (low[0] >= 0) | (low == high).all(axis=0)
    return (
        np.where(ends_at_corners, corners.min(axis=0), -np.inf),
        np.where(ends_at_corners, corners.max(axis=0), np.inf),
    )


def cosine(low: Any, high: Any) -> Interval:
    def holds(angle: float) -> Any:
        return np.floor((high - angle) / (2 * np.pi)) >= np.ceil((low - angle) / (2 * np.pi))

    ends = np.cos(low), np.cos(high)
    return (
        np.where(holds(np.pi), -1.0, np.minimum(*ends)),
        np.where(holds(0.0), 1.0, np.maximum(*ends)),
    )

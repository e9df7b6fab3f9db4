"""One user: its rate f(x) = log(1 + x) − q s(x), and its best answer to a price on SNR.

f is convex up to one inflection point and concave after it.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Machine code that releases the GIL, and divides by zero as NumPy does."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def rate(x: float, q: float) -> float:
    if x == 0:
        return 0.0
    return math.log1p(x) - q * math.sqrt(x * (x + 2)) / (1 + x)


@compiled
def slope_and_curvature(x: float, q: float) -> tuple[float, float]:
    """f′(x) and f″(x), for x > 0."""
    w = 1 + x
    r_squared = x * (x + 2)
    loss = q / (w * math.sqrt(r_squared))
    return (1 - loss) / w, (loss * (3 * r_squared + 1) / r_squared - 1) / (w * w)


@compiled
def inflection(q: float) -> float:
    """The x where f″ = 0: the root of w r³ / (3 r² + 1) = q, with w = 1 + x and r² = w² − 1."""
    r = math.pow(q, 1 / 3)
    for _ in range(60):  # Newton in log r, where the left side is nearly a straight line
        r2 = r * r
        miss = math.log(math.sqrt(1 + r2) * r2 * r / ((3 * r2 + 1) * q))
        r *= math.exp(-miss / (3 + r2 / (1 + r2) - 6 * r2 / (3 * r2 + 1)))
        if abs(miss) < 1e-8:
            break
    return r * r / (1 + math.sqrt(1 + r * r))


@compiled
def least_snr(floor: float, q: float) -> float:
    """The least x with f(x) ≥ floor > 0, by Newton steps kept inside a bracket."""
    low, high = math.expm1(min(floor, 100.0)), math.expm1(min(floor + q, 100.0))
    x = high
    for _ in range(200):
        miss = rate(x, q) - floor
        if miss >= 0:
            high = x
        else:
            low = x
        step = miss / slope_and_curvature(x, q)[0]
        if abs(step) <= 1e-14 * x and abs(miss) <= 1e-9 * floor:
            return x
        x = x - step if low < x - step < high else math.sqrt(low * high)
    return high


@compiled
def concave_response(q: float, price: float, low: float, high: float) -> tuple[float, float]:
    """argmax of f(x) − price · x on a concave stretch, and −d argmax / d price."""
    x = min(high, 1 / price - 1)  # f′ < 1/(1 + x), so the answer is no higher than this
    if x <= low or slope_and_curvature(low, q)[0] <= price:
        return low, 0.0
    for _ in range(200):
        slope, curvature = slope_and_curvature(x, q)
        if slope >= price:
            if x == high:
                return high, 0.0
            low = x
        else:
            high = x
        step = (slope - price) / curvature
        if abs(step) <= 1e-8 * x:  # the error left is about the square of this
            return min(max(x - step, low), high), -1 / curvature
        x = x - step if low < x - step < high else (low + high) / 2
    return x, 0.0


@compiled
def response(
    q: float, bend: float, price: float, low: float, high: float
) -> tuple[float, float, float]:
    """argmax of f(x) − price · x on [low, high], f there, and −d argmax / d price.

    `bend` is the inflection point. On the convex part the maximum is at an end.
    """
    x, fall = high, 0.0
    if high > bend:
        x, fall = concave_response(q, price, max(low, bend), high)
    at_x = rate(x, q)
    if low < bend and rate(low, q) - price * low >= at_x - price * x:
        return low, rate(low, q), 0.0
    return x, at_x, fall

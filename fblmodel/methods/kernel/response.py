"""One user's rate, and its best response to a price on SNR, by safeguarded Newton steps.

    f(x) = log(1 + x) − q s(x),   s(x) = sqrt(x (x + 2)) / (1 + x)

Here x is the SNR, q = Q⁻¹(ε) / sqrt(L), and f is in nats per channel use. f is convex up to one
inflection point and concave after it. The functions take and return plain numbers.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Return the function as machine code that releases the GIL and divides by 0 as NumPy does."""
    return cast(Function, numba.njit(nogil=True, error_model="numpy")(function))


@compiled
def rate(x: float, q: float) -> float:
    """Return f(x), in nats per channel use."""
    if x == 0:
        return 0.0
    return math.log1p(x) - q * math.sqrt(x * (x + 2)) / (1 + x)


@compiled
def slope_and_curvature(x: float, q: float) -> tuple[float, float]:
    """Return f′(x) and f″(x), for x > 0."""
    w, r = 1 + x, math.sqrt(x * (x + 2))
    inverse = 1 / (w * r)  # one division serves for all
    over_w, over_r, loss = inverse * r, inverse * w, q * inverse
    return (1 - loss) * over_w, (loss * (3 + over_r * over_r) - 1) * over_w * over_w


@compiled
def inflection(q: float) -> float:
    """Return the x where f″ = 0: the root of y³ (1 + y) = q² (3y + 1)², with y = x (x + 2)."""
    y = 3 * q + math.pow(q, 2 / 3)  # above the root, from where Newton's steps fall to it
    for _ in range(60):
        side = q * (3 * y + 1)
        step = (y * y * y * (1 + y) - side * side) / (y * y * (3 + 4 * y) - 6 * q * side)
        y -= step
        if step < 1e-8 * y:
            break
    return y / (1 + math.sqrt(1 + y))


@compiled
def least_snr(floor: float, q: float) -> float:
    """Return the least x with f(x) ≥ floor > 0, by Newton steps kept inside a bracket."""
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
def concave_response(
    q: float, price: float, low: float, high: float, guess: float
) -> tuple[float, float]:
    """Return the argmax of f(x) − price · x on a concave stretch, and −d argmax / d price."""
    top = min(high, 1 / price - 1)  # f′ < 1/(1 + x), so the answer is no higher than this
    if top <= low or slope_and_curvature(low, q)[0] <= price:
        return low, 0.0
    x, high = (guess if low < guess < top else top), np.inf
    for _ in range(200):
        slope, curvature = slope_and_curvature(x, q)
        if slope >= price:
            if x == top:
                return top, 0.0
            low = x
        else:
            high = x
        step = (slope - price) / curvature
        if abs(step) <= 1e-7 * x:  # the error left is about the square of this
            return min(max(x - step, low), high, top), -1 / curvature
        x = min(x - step if low < x - step < high else (low + high) / 2, top)
    return x, 0.0


@compiled
def response(
    q: float, bend: float, price: float, low: float, high: float, guess: float
) -> tuple[float, float, float]:
    """Return the argmax of f(x) − price · x on [low, high], f there, and −d argmax / d price.

    `bend` is the inflection point. On the convex part the maximum is at an end.
    """
    if price >= 1:  # f′ < 1
        return low, rate(low, q), 0.0
    x, fall = high, 0.0
    if high > bend:
        x, fall = concave_response(q, price, max(low, bend), high, guess)
    at_x = rate(x, q)
    if low < bend:
        at_low = rate(low, q)
        if at_low - price * low >= at_x - price * x:
            return low, at_low, 0.0
    return x, at_x, fall

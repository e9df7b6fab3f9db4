"""The Lagrangian bound on the sum rate over a box of SNRs, under the budget Σ x_i / a_i ≤ 1.

    D(λ) = λ + Σ max over the box of (f_i(x) − λ x / a_i)

Every λ ≥ 0 gives a valid bound. The search for the best λ only makes it tight.
"""

from typing import NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.methods.proven.response import compiled, rate, response


class Users(NamedTuple):
    """The power problem at one z. Users are sorted so that none dominates an earlier one."""

    full_snr: Array  # a_i > 0
    q: Array
    bend: Array  # inflection points
    low: Array  # SNR bounds from the floors and the limits
    high: Array


@compiled
def dual_value(
    users: Users, low: Array, high: Array, price: float, snr: Array
) -> tuple[float, float, float]:
    """D(λ), D′(λ) and D″(λ); the users' responses go into `snr`. D′ is the budget left."""
    total, spent, curvature = 0.0, 0.0, 0.0
    for i in range(len(snr)):
        a = users.full_snr[i]
        snr[i], value, fall = response(users.q[i], users.bend[i], price / a, low[i], high[i])
        total += value
        spent += snr[i] / a
        curvature += fall / (a * a)
    return total + price * (1 - spent), 1 - spent, curvature


@compiled
def dual_bound(
    users: Users,
    low: Array,
    high: Array,
    price: float,
    cutoff: float,
    accuracy: float,
    over: Array,
    under: Array,
) -> tuple[float, float]:
    """min D(λ) to `accuracy`, or any D(λ) ≤ cutoff, and the last λ; `price` is a first guess.

    `over` and `under` receive the responses just over and just under the budget. D is convex,
    with a kink wherever a user switches on: Newton steps serve the smooth parts, and the
    crossing of the tangents on both sides finds a kink.
    """
    snr = np.empty(len(low))
    # At λ = max a_i no SNR is worth its price, since f′ < 1.
    right, right_slope, right_value = 0.0, 1.0, 0.0
    for i in range(len(low)):
        right = max(right, users.full_snr[i])
        right_slope -= low[i] / users.full_snr[i]
        right_value += rate(low[i], users.q[i])
        over[i] = under[i] = low[i]
    if right_slope < -1e-13:
        return -np.inf, price
    right_value += right * right_slope
    left, left_slope, left_value = -1.0, 0.0, 0.0  # no price over the budget is known yet
    bound, on_tangents = right_value, False
    price = min(price, right)
    for _ in range(200):
        value, slope, curvature = dual_value(users, low, high, price, snr)
        bound = min(bound, value)
        tangents_meet = on_tangents and value - left_value - left_slope * (price - left) <= accuracy
        if slope >= 0:
            right, right_slope, right_value = price, slope, value
        else:
            left, left_slope, left_value = price, slope, value
        copy(snr, under if slope >= 0 else over)
        if slope >= 0 and price * slope <= accuracy:
            copy(snr, over)
            break
        if bound <= cutoff or tangents_meet:
            break
        # Newton in the water level 1/λ, aimed just under the budget.
        newton = price / (1 + (slope - accuracy / (2 * price)) / (curvature * price))
        on_tangents = False
        if max(left, 0.0) < newton < right:
            price = newton
        elif left < 0:
            price = 0.0
        else:
            crossing = (right_value - left_value - right_slope * (right - left)) / (
                left_slope - right_slope
            )
            price, on_tangents = min(max(left + crossing, left), right), True
    return bound, price


@compiled
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):  # a slice assignment takes seconds longer to compile
        target[i] = source[i]

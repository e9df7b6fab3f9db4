"""The Lagrangian bound on Σ u_i(x_i) over a region of SNRs, under the budget Σ x_i / a_i ≤ 1.

    D(λ) = λ + max over the region of Σ (u_i(x_i) − λ x_i / a_i)

Every λ ≥ 0 gives a valid bound. The search for the best λ only makes it tight. It takes the users'
records and a region, and returns the bound and its λ.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.methods.kernel.response import compiled
from fblmodel.methods.kernel.user import UserRecords, best_response

LOW, HIGH = 0, 1  # the rows of a box
JUST_BELOW = 1 - 2.0**-53  # times a float, gives the one before it
_BUDGET_ROUNDING = 1e-13
# A kink is placed to this part of the gap there, whose scale is λ times the slopes on both sides. A
# smaller part tightens the bound a little, at the cost of more evaluations of D.
_KINK_ACCURACY = 1e-2


class Region(NamedTuple):
    """This is a box of SNRs, with a range for the number of users that are on.

    A user is on if its SNR is at or above `bend`, the inflection point of its rate.
    """

    box: Array
    fewest: int
    most: int


@compiled
def switch_cheapest(
    users: UserRecords, box: Array, price: float, change: int
) -> tuple[float, float, float]:
    """Switch on the `change` users who lose least by it, or switch off −`change` of them.

    Returns what that adds to D, to D′ and to D″. D becomes −∞ if too few can switch.
    """
    turn_on = change > 0
    offers = []
    for i in range(len(users)):
        user, low, high = users[i], box[LOW, i], box[HIGH, i]
        if low < user.bend <= high and (user.snr < user.bend) == turn_on:
            off = best_response(user, price, low, user.bend * JUST_BELOW)
            on = best_response(user, price, user.bend, high)
            old, new = (off, on) if turn_on else (on, off)
            rank = i if turn_on else -i  # among equals, the earlier users are on
            offers.append((old[1] - new[1], rank, new[0], new[2] - old[2]))
    if len(offers) < abs(change):
        return -np.inf, 0.0, 0.0
    heapq.heapify(offers)
    value, slope, curvature = 0.0, 0.0, 0.0
    for _ in range(abs(change)):
        loss, rank, x, more_curvature = heapq.heappop(offers)
        user = users[abs(rank)]
        value -= loss
        slope -= (x - user.snr) / user.full_snr
        curvature += more_curvature
        user.snr = x
    return value, slope, curvature


@compiled
def dual_value(users: UserRecords, region: Region, price: float) -> tuple[float, float, float]:
    """Return D(λ), D′(λ) and D″(λ). The responses go into `snr`, and D′ is the budget left."""
    box, fewest, most = region
    value, slope, curvature, on = price, 1.0, 0.0, 0
    for i in range(len(users)):
        user = users[i]
        user.snr, gain, fall = best_response(user, price, box[LOW, i], box[HIGH, i])
        value += gain
        slope -= user.snr / user.full_snr
        curvature += fall
        if user.snr >= user.bend:
            on += 1
    if fewest <= on <= most:
        return value, slope, curvature
    added = switch_cheapest(users, box, price, min(max(on, fewest), most) - on)
    return value + added[0], slope + added[1], curvature + added[2]


@compiled
def dual_bound(
    users: UserRecords, region: Region, price: float, cutoff: float, accuracy: float
) -> tuple[float, float]:
    """Return min D(λ) to `accuracy`, or any D(λ) ≤ cutoff, and the last λ, starting at `price`.

    `over` and `under` receive the responses just over and just under the budget. D is convex,
    with a kink wherever a user switches on: Newton steps serve the smooth parts, and the
    crossing of the tangents on both sides finds a kink.
    """
    right, spare = 0.0, 1.0
    for i in range(len(users)):
        user = users[i]
        # At this price no SNR repays its cost, since f′ < 1.
        right = max(right, (user.priority + user.multiplier) * user.full_snr)
        user.under = region.box[LOW, i]
        spare -= user.under / user.full_snr
    if spare < -_BUDGET_ROUNDING:
        return -np.inf, price
    right_value, right_slope, _ = dual_value(users, region, right)
    for i in range(len(users)):
        users[i].over = users[i].snr
        if right_slope >= 0:
            users[i].under = users[i].snr
    if right_slope < 0 or right_value <= cutoff:
        return right_value, price
    left, left_slope, left_value = -1.0, 0.0, 0.0  # no price over the budget is known yet
    bound, on_tangents = right_value, False
    price = min(price, right)
    for _ in range(200):
        value, slope, curvature = dual_value(users, region, price)
        bound = min(bound, value)
        above_tangents = value - left_value - left_slope * (price - left)
        spends_all = slope >= 0 and price * slope <= accuracy
        if slope >= 0:
            right, right_slope, right_value = price, slope, value
        else:
            left, left_slope, left_value = price, slope, value
        for i in range(len(users)):
            if slope >= 0:
                users[i].under = users[i].snr
            if slope < 0 or spends_all:
                users[i].over = users[i].snr
        # Only branching closes the gap at a kink, so a kink need not be placed precisely.
        at_kink = max(accuracy, _KINK_ACCURACY * price * -left_slope * right_slope)
        if spends_all or bound <= cutoff or (on_tangents and above_tangents <= at_kink):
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

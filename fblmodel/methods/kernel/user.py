"""What the search keeps about each user, and the utility u that an SNR x has for it.

    u(x) = w f(x) + μ (f(x) − floor)   up to `edge`, and w f(x) above it

The multiplier μ is 0 except at the two ends of a chord; see floors.py.
"""

from typing import Any, TypeAlias

import numpy as np

from fblmodel.methods.kernel.response import compiled, rate, response

# One array of records, since Numba counts references to each array in each call.
USER = np.dtype(
    [
        # For the draw.
        ("full_snr", float),  # a > 0
        ("priority", float),  # w
        ("cap_t", float),  # Q⁻¹(ε̄)
        ("cap_bend", float),  # the inflection point at the cap
        ("floor", float),  # on the rate; 0 is none
        ("high", float),  # the limit on the SNR
        ("answer", float),  # the SNR in the best point so far
        # For an interval of t, which may be a single t.
        ("start_t", float),  # Q⁻¹(ε) at its start
        ("low", float),  # the least SNR that meets the floor at its start
        ("edge", float),  # and at its end
        ("multiplier", float),  # μ
        # For one t.
        ("q", float),
        ("bend", float),  # the inflection point
        ("best", float),  # the SNR in the best point at this t
        ("guess", float),  # the latest stationary point, from which to seek the next
        # For one node.
        ("snr", float),  # the latest response, or the node's feasible point
        ("over", float),  # the response at a price that overspends the budget
        ("under", float),  # and at one that does not
    ]
)
# This is one record of USER.
UserRecord: TypeAlias = Any
# This is an array of them, by falling gain, so that none dominates an earlier one.
UserRecords: TypeAlias = Any


@compiled
def utility(user: UserRecord, x: float) -> float:
    """Return u(x)."""
    f = rate(x, user.q)
    multiplier = user.multiplier if x <= user.edge else 0.0
    return float(user.priority * f + multiplier * (f - user.floor))


@compiled
def weighted_response(
    user: UserRecord, multiplier: float, price: float, low: float, high: float
) -> tuple[float, float, float]:
    """Return what `best_response` does, but with one multiplier on all of [low, high]."""
    weight = user.priority + multiplier
    per_snr = price / (user.full_snr * weight)
    x, f, fall = response(user.q, user.bend, per_snr, low, high, user.guess)
    if fall > 0:
        user.guess = x
    gain = user.priority * f + multiplier * (f - user.floor) - price * x / user.full_snr
    return x, gain, fall / (weight * user.full_snr * user.full_snr)


@compiled
def best_response(
    user: UserRecord, price: float, low: float, high: float
) -> tuple[float, float, float]:
    """Return the argmax and the max of u(x) − λ x / a on [low, high], and −d (argmax / a) / dλ."""
    if user.multiplier == 0 or low > user.edge:
        return weighted_response(user, 0.0, price, low, high)
    below = weighted_response(user, user.multiplier, price, low, min(high, user.edge))
    if high <= user.edge:
        return below
    above = weighted_response(user, 0.0, price, user.edge, high)
    return above if above[1] > below[1] else below


@compiled
def dominates(users: UserRecords, i: int, j: int) -> bool:
    """Say whether some optimum has x_i ≥ x_j at each t of the interval. Ties go to the earlier."""
    first, second = users[i], users[j]
    same_error = first.start_t == second.start_t
    needs_as_much = first.low >= second.edge or (same_error and first.floor >= second.floor)
    return bool(
        i < j
        and first.priority >= second.priority
        and first.start_t <= second.start_t
        and first.high >= second.high
        and needs_as_much
    )

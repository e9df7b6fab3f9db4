"""Rate floors: the SNRs that they ask for, how far in t they fit, and their multipliers.

The least SNR that meets a floor rises with t, so V is not convex. On an interval of t, each
feasible point has f(x) − floor ≥ 0, and adding μ ≥ 0 times that to its rate gives a bound that
is affine in t again. Only SNRs that the floor overtakes within the interval get this term.
"""

import math

from fblmodel.methods.kernel.response import compiled, least_snr, slope_and_curvature
from fblmodel.methods.kernel.user import UserRecord, UserRecords

T_RESOLUTION = 2e-14  # of the last t at which the floors fit; a few floats at t = 38
_LEAST_MISS = 1e-16  # at 0, false position would not move


@compiled
def floor_snr(user: UserRecord, t: float, root_length: float) -> float:
    """Return the least SNR at which the user meets its floor at t."""
    if user.floor == 0:
        return 0.0
    return least_snr(user.floor, max(t, user.cap_t) / root_length)


@compiled
def overload(users: UserRecords, t: float, root_length: float) -> float:
    """Return the log of the largest share of the budget or of a limit that the floors take at t."""
    of_budget, of_limit = 0.0, 0.0
    for i in range(len(users)):
        if users[i].floor > 0:
            x = floor_snr(users[i], t, root_length)
            of_budget += x / users[i].full_snr
            of_limit = max(of_limit, x / users[i].high)
    return math.log(max(of_budget, of_limit))


@compiled
def last_feasible_t(users: UserRecords, low: float, high: float, root_length: float) -> float:
    """Return the largest t in [low, high] at which the floors fit, or NaN.

    It uses the Illinois variant of false position.
    """
    at_low, at_high = overload(users, low, root_length), overload(users, high, root_length)
    if at_low > 0:
        return math.nan
    if at_high <= 0:
        return high
    at_low, fitted = min(at_low, -_LEAST_MISS), False
    while high - low > T_RESOLUTION:
        t = low + (high - low) * at_low / (at_low - at_high)
        t = min(max(t, low + T_RESOLUTION / 2), high - T_RESOLUTION / 2)
        at_t = overload(users, t, root_length)
        damping = 0.5 if fitted == (at_t <= 0) else 1.0  # draws in an end that has stayed put
        fitted = at_t <= 0
        if fitted:
            low, at_low, at_high = t, min(at_t, -_LEAST_MISS), at_high * damping
        else:
            high, at_high, at_low = t, at_t, at_low * damping
    return low


@compiled
def set_floors(users: UserRecords, start: float, end: float, root_length: float) -> None:
    """Turn the floors into SNRs at both ends of an interval, with no multipliers."""
    for i in range(len(users)):
        user = users[i]
        user.start_t = max(start, user.cap_t)
        user.low = user.edge = floor_snr(user, start, root_length)
        if end > user.start_t:
            user.edge = floor_snr(user, end, root_length)
        user.multiplier = 0.0


@compiled
def set_multipliers(users: UserRecords, t: float, price: float, root_length: float) -> None:
    """Set the μ ≥ 0 at which each user's floor is stationary at t: (w + μ) f′(x) = λ / a."""
    for i in range(len(users)):
        user = users[i]
        if user.edge > user.low:
            q = max(t, user.cap_t) / root_length
            slope = slope_and_curvature(least_snr(user.floor, q), q)[0]
            user.multiplier = max(price / (user.full_snr * slope) - user.priority, 0.0)


@compiled
def marginal_price(users: UserRecords) -> float:
    """Return λ at the point `best`: the most that a user with power would gain from more of it."""
    price = 0.0
    for i in range(len(users)):
        user = users[i]
        if user.best > 0 and (user.best < user.high or user.high >= user.full_snr):
            slope = slope_and_curvature(user.best, user.q)[0]
            price = max(price, user.priority * user.full_snr * slope)
    return price

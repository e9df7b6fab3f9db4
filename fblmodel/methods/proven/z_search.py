"""The search over t = Q⁻¹(z) for one draw.

    objective(t) = rate_price · V(t) + (1 − ω) − z_price · Q(t)

V(t) is the best sum rate with ε_i = Q(max(t, t_i)), where t_i = Q⁻¹(ε̄_i). V never rises with
t, and between two caps it is convex. Values here leave out the constant 1 − ω.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.methods.proven.branching import best_sum_rate, exhausted
from fblmodel.methods.proven.dual import Users, copy
from fblmodel.methods.proven.response import compiled, inflection, least_snr


class Draw(NamedTuple):
    """One draw, with its users sorted by falling gain, then by falling cap."""

    full_snr: Array
    cap_t: Array
    cap_bend: Array  # each user's inflection point at its cap
    floor: Array
    high: Array  # SNR limits
    rate_price: float  # ω / SR∞


class Shared(NamedTuple):
    """What all draws have in common."""

    kinks: Array  # the distinct t_i, rising
    last_t: float  # beyond it, z costs next to nothing
    z_price: float  # (1 − ω) / ε̄_max
    root_blocklength: float
    tolerance: float


@compiled
def tail(t: float) -> float:
    return 0.5 * math.erfc(t / math.sqrt(2))


@compiled
def users_at(draw: Draw, shared: Shared, t: float, floor_t: float) -> Users:
    """The power problem at t, with the floors turned into SNRs at `floor_t` ≤ t."""
    count = len(draw.floor)
    q, bend, low = np.empty(count), np.empty(count), np.zeros(count)
    free_bend = inflection(t / shared.root_blocklength)
    for i in range(count):
        q[i] = max(t, draw.cap_t[i]) / shared.root_blocklength
        bend[i] = free_bend if t > draw.cap_t[i] else draw.cap_bend[i]
        if draw.floor[i] > 0:
            low[i] = least_snr(draw.floor[i], max(floor_t, draw.cap_t[i]) / shared.root_blocklength)
    return Users(draw.full_snr, q, bend, low, draw.high)


@compiled
def floors_fit(draw: Draw, shared: Shared, t: float) -> bool:
    low = users_at(draw, shared, t, t).low
    spent = 0.0
    for i in range(len(low)):
        spent += low[i] / draw.full_snr[i] if low[i] <= draw.high[i] else np.inf
    return spent <= 1


@compiled
def last_feasible_t(draw: Draw, shared: Shared) -> float:
    """The largest t, up to `last_t`, at which the floors fit. They must fit at the first kink."""
    low, high = shared.kinks[0], shared.last_t
    if floors_fit(draw, shared, high):
        return high
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if floors_fit(draw, shared, middle) else (low, middle)
    return float(low)


@compiled
def interval_bound(
    shared: Shared, start: float, end: float, at_start: float, at_end: float
) -> tuple[float, float]:
    """A bound on the objective over [start, end], and where to split the interval.

    `at_start` and `at_end` bound rate_price · V at the ends.
    """
    first, last = 0, 0  # the kinks strictly inside are kinks[first:last]
    for kink in shared.kinks:
        first += kink <= start
        last += kink < end
    if first < last:
        return at_start - shared.z_price * tail(end), shared.kinks[(first + last - 1) // 2]
    # V lies under its chord and −Q is concave, so the peak is where z_price · φ(t) = fall.
    fall = (at_start - at_end) / (end - start)
    peak = end
    if fall > 0:
        logarithm = math.log(shared.z_price) - math.log(fall * math.sqrt(2 * math.pi))
        peak = min(max(math.sqrt(2 * max(logarithm, 0.0)), start), end)
    bound = at_start - fall * (peak - start) - shared.z_price * tail(peak)
    margin = (end - start) / 50
    return bound, min(max(peak, start + margin), end - margin)


@compiled
def search_z(draw: Draw, shared: Shared, limits: Any, best_snr: Array) -> tuple[float, float]:
    """The best t (∞ for silence, NaN if infeasible) and a bound; the SNRs go into `best_snr`."""
    has_floors = False
    for floor in draw.floor:
        has_floors |= floor > 0
    first_t, end_t = shared.kinks[0], shared.last_t
    if has_floors:
        if not floors_fit(draw, shared, first_t):
            return np.nan, np.nan
        end_t = last_feasible_t(draw, shared)
    best, best_t = (-np.inf if has_floors else 0.0), np.inf
    snr, price = np.empty(len(best_snr)), 1.0
    # With ω = 0 any feasible powers will do, and the sum rate only picks among them.
    worth = max(draw.rate_price, 1e-300)
    accuracy = min(shared.tolerance / 4 / worth, 1e-3)

    def visit(t: float, floor_t: float) -> float:
        """A bound on rate_price · V(t) under the floors of `floor_t`; keeps a better point."""
        nonlocal best, best_t, price
        users = users_at(draw, shared, t, floor_t)
        z_cost = shared.z_price * tail(t)
        needed = min((best + z_cost) / worth, 1e300)
        value, bound, price = best_sum_rate(users, price, needed, accuracy, limits, snr)
        if floor_t == t and draw.rate_price * value - z_cost > best:
            best, best_t = draw.rate_price * value - z_cost, t
            copy(snr, best_snr)
        return draw.rate_price * bound

    at_first = visit(first_t, first_t)
    if shared.z_price == 0 or end_t == first_t:  # a smaller z can only lose
        return best_t, max(best, at_first - shared.z_price * tail(first_t))
    at_end = visit(end_t, end_t)
    closed = at_end - (shared.z_price * tail(end_t) if end_t < shared.last_t else 0.0)

    # Floors tighten as t grows, which breaks convexity. So the far end of a chord is solved
    # under the floors of the near end, which hold throughout the interval.
    intervals = [(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    fresh = [(first_t, end_t, at_first, at_end)]
    while fresh or intervals:
        while fresh:
            start, end, at_start, at_end = fresh.pop()
            if has_floors:
                at_end = visit(end, start)
            bound, split = interval_bound(shared, start, end, at_start, at_end)
            heapq.heappush(intervals, (-bound, split, start, end, at_start, at_end))
        negated, split, start, end, at_start, at_end = heapq.heappop(intervals)
        if -negated <= best + 0.9 * shared.tolerance or exhausted(limits):
            return best_t, max(best, closed, -negated)
        if not start < split < end:
            closed = max(closed, -negated)
            continue
        at_split = visit(split, split)
        fresh.append((start, split, at_start, at_split))
        fresh.append((split, end, at_split, at_end))
    return best_t, max(best, closed)

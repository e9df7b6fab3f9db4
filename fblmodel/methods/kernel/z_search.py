"""Best-first branch and bound over t = Q⁻¹(z) for one draw, with chords as its bounds.

    objective(t) = rate_price · V(t) + (1 − ω) − z_price · Q(t)

V(t) is the best Σ w_i f_i with ε_i = Q(max(t, t_i)), where t_i = Q⁻¹(ε̄_i). V never rises with
t, and without floors it is convex between two caps. Values here leave out the constant 1 − ω.
It takes the users' records, and returns the best t and a bound on the objective.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.methods.kernel import floors
from fblmodel.methods.kernel.branching import best_sum_rate, exhausted
from fblmodel.methods.kernel.response import compiled, inflection
from fblmodel.methods.kernel.user import UserRecords

# A split cuts off at least this part of an interval. Less follows the chord's peak more closely,
# but may leave the interval nearly as wide as it was.
_MARGIN = 1 / 50
# The part is larger where only the interval's width keeps it open.
_FLOOR_MARGIN = 1 / 4
_CLOSE = 0.9  # the part of the tolerance that the search may use; the rest is for rounding


class Shared(NamedTuple):
    """This holds what all draws have in common."""

    kinks: Array  # the distinct t_i, rising
    last_t: float  # beyond it, z costs next to nothing
    z_price: float  # (1 − ω) / ε̄_max
    root_blocklength: float
    tolerance: float


class IntervalEnd(NamedTuple):
    """This is one end of an interval of t."""

    t: float
    bound: float  # on rate_price · V(t)
    price: float  # λ


@compiled
def tail(t: float) -> float:
    """Return Q(t), the tail of the standard normal distribution."""
    return 0.5 * math.erfc(t / math.sqrt(2))


@compiled
def set_errors(users: UserRecords, t: float, root_length: float) -> None:
    """Set each user's q and inflection point for the error Q(t), or for its cap if smaller."""
    free_bend = inflection(t / root_length)
    for i in range(len(users)):
        user = users[i]
        user.q = max(t, user.cap_t) / root_length
        user.bend = free_bend if t > user.cap_t else user.cap_bend


@compiled
def middle_kink(kinks: Array, start: float, end: float) -> float:
    """Return the middle one of the kinks strictly inside an interval, or NaN."""
    first, last = 0, 0  # they are kinks[first:last]
    for kink in kinks:  # np.searchsorted takes Numba over a second longer to compile
        if kink <= start:
            first += 1
        if kink < end:
            last += 1
    return float(kinks[(first + last - 1) // 2]) if first < last else math.nan


@compiled
def chord_peak(z_price: float, start: IntervalEnd, end: IntervalEnd) -> tuple[float, float]:
    """Return the max and argmax of the chord less z_price · Q(t), where z_price · φ(t) = fall."""
    fall = (start.bound - end.bound) / (end.t - start.t)
    peak = end.t
    if fall > 0:
        logarithm = math.log(z_price) - math.log(fall * math.sqrt(2 * math.pi))
        peak = min(max(math.sqrt(2 * max(logarithm, 0.0)), start.t), end.t)
    return start.bound - fall * (peak - start.t) - z_price * tail(peak), peak


@compiled
def price_at(t: float, start: IntervalEnd, end: IntervalEnd) -> float:
    """Return a guess of λ at t, by linear interpolation between the ends."""
    return start.price + (end.price - start.price) * (t - start.t) / (end.t - start.t)


@compiled
def search_z(
    users: UserRecords, rate_price: float, shared: Shared, limits: Any
) -> tuple[float, float]:
    """Return the best t (∞ for silence, NaN if infeasible) and a bound. SNRs go into `answer`."""
    kinks, last_t, z_price, root_length, tolerance = shared
    has_floors = False
    for i in range(len(users)):
        has_floors |= users[i].floor > 0
    end_t = floors.last_feasible_t(users, kinks[0], last_t, root_length) if has_floors else last_t
    if math.isnan(end_t):
        return np.nan, np.nan
    # All that a t beyond end_t can gain.
    beyond = z_price * (tail(end_t) - (tail(end_t + floors.T_RESOLUTION) if end_t < last_t else 0))
    best, best_t = (-np.inf if has_floors else 0.0), np.inf
    # With ω = 0 any feasible powers will do, and the sum rate only chooses among them.
    rate_weight = max(rate_price, 1e-300)
    accuracy = min(tolerance / 4 / rate_weight, 1e-3)

    def solve_at(t: float, price: float, excess: float) -> tuple[float, IntervalEnd]:
        """Return the best objective found at t under the floors as they are set, and a bound.

        A point that beats the best one by `excess` ends the search.
        """
        set_errors(users, t, root_length)
        z_cost = z_price * tail(t)
        needed = min((best + z_cost) / rate_weight, 1e300)
        enough = needed + excess / rate_weight
        value, bound, price = best_sum_rate(users, price, needed, enough, accuracy, limits)
        return rate_price * value - z_cost, IntervalEnd(t, rate_price * bound, price)

    def visit(t: float, price: float) -> IntervalEnd:
        """Return a bound on V(t), and keep the point at t if it is the best so far."""
        nonlocal best, best_t
        floors.set_floors(users, t, t, root_length)
        objective, at_t = solve_at(t, price, np.inf)
        if objective > best:
            best, best_t = objective, t
            for i in range(len(users)):
                users[i].answer = users[i].best
        return IntervalEnd(t, at_t.bound, floors.marginal_price(users)) if has_floors else at_t

    def floored_chord(start: IntervalEnd, end: IntervalEnd, peak: float) -> float:
        """Return a bound over an interval between caps, from multipliers exact at `peak`."""
        price = price_at(peak, start, end)
        floors.set_floors(users, start.t, end.t, root_length)
        floors.set_multipliers(users, peak, price, root_length)
        _, near = solve_at(start.t, price, tolerance)
        _, far = solve_at(end.t, price, tolerance)
        return chord_peak(z_price, near, far)[0]

    def examine(start: IntervalEnd, end: IntervalEnd) -> tuple[float, float]:
        """Return a bound on the objective over an interval, and where to split the interval."""
        bound = start.bound - z_price * tail(end.t)
        kink = middle_kink(kinks, start.t, end.t)
        if not math.isnan(kink):
            return bound, kink
        chord, peak = chord_peak(z_price, start, end)
        margin = (end.t - start.t) * _MARGIN
        if not has_floors:
            bound = chord
        elif chord <= best + _CLOSE * tolerance < bound:
            # With floors the plain chord is no bound, but it tells when one is worth its cost.
            bound = min(bound, floored_chord(start, end, peak))
            margin = (end.t - start.t) * _FLOOR_MARGIN
        return bound, min(max(peak, start.t + margin), end.t - margin)

    first = visit(kinks[0], 1.0)
    if z_price == 0 or end_t == first.t:  # a smaller z can only lose
        return best_t, max(best, first.bound - z_price * tail(first.t)) + beyond
    # The best point may lie where the floors stop fitting, but seldom at last_t.
    last = visit(end_t, first.price) if has_floors else IntervalEnd(end_t, first.bound, first.price)

    closed = -np.inf
    intervals = [(0.0, 0.0, first, last)][:0]
    fresh = [(first, last)]
    while fresh or intervals:
        while fresh:
            start, end = fresh.pop()
            bound, split = examine(start, end)
            heapq.heappush(intervals, (-bound, split, start, end))
        negated, split, start, end = heapq.heappop(intervals)
        if -negated <= best + _CLOSE * tolerance or exhausted(limits):
            return best_t, max(best, closed, -negated) + beyond
        if not start.t < split < end.t:
            closed = max(closed, -negated)
            continue
        middle = visit(split, price_at(split, start, end))
        fresh.append((start, middle))
        fresh.append((middle, IntervalEnd(end.t, min(end.bound, middle.bound), end.price)))
    return best_t, max(best, closed) + beyond

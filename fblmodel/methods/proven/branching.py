"""Branch and bound for the best sum rate at one z."""

from typing import Any

import numpy as np

from fblmodel.inputs import Array
from fblmodel.methods.proven.dual import Users, copy, dual_bound
from fblmodel.methods.proven.response import compiled, rate

NODES_LEFT, STOP = 0, 1  # places in the array of limits; the waiting thread sets STOP


@compiled
def exhausted(limits: Any) -> bool:
    return bool(limits[NODES_LEFT] <= 0 or limits[STOP])


@compiled
def dominates(users: Users, i: int, j: int) -> bool:
    """Whether some optimum has x_i ≥ x_j. Ties go to the earlier user."""
    return bool(
        i < j
        and users.q[i] <= users.q[j]
        and users.low[i] >= users.low[j]
        and users.high[i] >= users.high[j]
    )


@compiled
def fill(users: Users, over: Array, under: Array, price: float, snr: Array) -> tuple[float, int]:
    """Move users from `under` to `over` while the budget lasts, into `snr`.

    Returns that point's sum rate, and the user that it leaves furthest below its best
    response (−1 if none), which is where the bound is loose.
    """
    left = 1.0
    for i in range(len(snr)):
        left -= under[i] / users.full_snr[i]
    total, worst, culprit = 0.0, 0.0, -1
    for i in range(len(snr)):
        a, q = users.full_snr[i], users.q[i]
        snr[i] = min(max(over[i], under[i]), under[i] + max(left, 0.0) * a)
        left -= (snr[i] - under[i]) / a
        value = rate(snr[i], q)
        if under[i] < snr[i] < over[i]:
            left = 0.0
            loss = rate(under[i], q) - value + price * (snr[i] - under[i]) / a
            if loss > worst:
                worst, culprit = loss, i
        total += value
    return total, culprit


@compiled
def branch(users: Users, low: Array, high: Array, user: int, split: float) -> tuple[Array, Array]:
    """The upper bounds if x_user ≤ split, and the lower bounds if x_user ≥ split."""
    capped, raised = high.copy(), low.copy()
    for other in range(len(low)):
        if other == user or dominates(users, user, other):
            capped[other] = min(high[other], split)
        if other == user or dominates(users, other, user):
            raised[other] = max(low[other], split)
    return capped, raised


@compiled
def is_box(low: Array, high: Array) -> bool:
    for i in range(len(low)):  # noqa: SIM110  (Numba has no generator expressions)
        if low[i] > high[i]:
            return False
    return True


@compiled
def best_sum_rate(
    users: Users, price: float, needed: float, tolerance: float, limits: Any, best_snr: Array
) -> tuple[float, float, float]:
    """The best sum rate found (its SNRs go into `best_snr`), a bound on it, and the root's λ.

    The bound is within `tolerance` of the best, unless a limit stops the search. Where the bound
    is below `needed` it may be looser, by a quarter of its distance from `needed`.
    """
    count = len(best_snr)
    over, under, snr = np.empty(count), np.empty(count), np.empty(count)
    best, bound, root_price = -np.inf, -np.inf, -1.0
    stack = [(users.low, users.high, np.inf, price)]
    while stack:
        low, high, inherited, price = stack.pop()
        cutoff = best + max(tolerance, (needed - best) / 5) if best > -np.inf else best
        if inherited <= cutoff or (root_price >= 0 and exhausted(limits)):
            bound = max(bound, inherited)
            continue
        limits[NODES_LEFT] -= 1
        upper, price = dual_bound(users, low, high, price, cutoff, tolerance / 100, over, under)
        root_price = price if root_price < 0 else root_price
        culprit = -1
        if upper > cutoff:
            value, culprit = fill(users, over, under, price, snr)
            if value > best:
                best = value
                copy(snr, best_snr)
        if culprit < 0 or upper <= best + tolerance:
            bound = max(bound, upper)
            continue
        # A split at the point itself closes the gap there; the margin keeps both boxes shrinking.
        margin = (over[culprit] - under[culprit]) / 10
        split = min(max(snr[culprit], under[culprit] + margin), over[culprit] - margin)
        capped, raised = branch(users, low, high, culprit, split)
        if is_box(raised, high):
            stack.append((raised, high, upper, price))
        if is_box(low, capped):
            stack.append((low, capped, upper, price))
    return best, max(bound, best), root_price

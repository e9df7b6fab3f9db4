"""Depth-first branch and bound for the best Σ u_i(x_i) at one z.

It takes the users' records with their errors set, and returns the best sum and a bound on it.
user.py defines the utility u of an SNR x, and dual.py bounds each node.
"""

from typing import Any

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.methods.kernel.dual import HIGH, JUST_BELOW, LOW, Region, dual_bound
from fblmodel.methods.kernel.response import compiled
from fblmodel.methods.kernel.user import UserRecord, UserRecords, dominates, utility

NODES_LEFT, STOP = 0, 1  # places in the array of limits; the waiting thread sets STOP


@compiled
def exhausted(limits: Any) -> bool:
    """Say whether the nodes have run out, or the search has been told to stop."""
    return bool(limits[NODES_LEFT] <= 0 or limits[STOP])


@compiled
def switches_on(user: UserRecord) -> bool:
    """Say whether the user's response jumps over its inflection point at the budget's price."""
    return bool(user.under < user.bend <= user.over)


@compiled
def fill(users: UserRecords) -> tuple[float, int]:
    """Move users from `under` to `over` while the budget lasts, into `snr`.

    Returns that point's value, and the first user that it leaves short of `over` (−1 if none),
    which is where the bound is loose.
    """
    left = 1.0
    for i in range(len(users)):
        left -= users[i].under / users[i].full_snr
    total, culprit = 0.0, -1
    for turn in range(2):  # those who switch on go first, since their steps are the long ones
        for i in range(len(users)):
            user = users[i]
            if switches_on(user) != (turn == 0):
                continue
            affordable = user.under + max(left, 0.0) * user.full_snr
            user.snr = min(max(user.over, user.under), affordable)
            left -= (user.snr - user.under) / user.full_snr
            if culprit < 0 and user.snr < user.over:
                left, culprit = 0.0, i
            total += utility(user, user.snr)
    return total, culprit


@compiled
def split_box(users: UserRecords, box: Array, culprit: int, split: float) -> tuple[Array, Array]:
    """Return the boxes with x_culprit < split and with x_culprit ≥ split.

    Users that the culprit dominates are capped with it, and those that dominate it are raised.
    """
    capped, raised = box.copy(), box.copy()
    for other in range(len(users)):
        if other == culprit or dominates(users, culprit, other):
            capped[HIGH, other] = min(box[HIGH, other], split * JUST_BELOW)
        if other == culprit or dominates(users, other, culprit):
            raised[LOW, other] = max(box[LOW, other], split)
    return capped, raised


@compiled
def branch(users: UserRecords, region: Region, culprit: int) -> tuple[Region, Region]:
    """Return two regions that cover this one: the one with less power, and the one with more."""
    box, fewest, most = region
    user = users[culprit]
    if switches_on(user):
        others_on = 0
        for i in range(len(users)):
            if i != culprit and users[i].snr >= users[i].bend:
                others_on += 1
        # A split of one user's range would only pass its part to the next user much like it.
        if fewest <= others_on < most:
            return Region(box, fewest, others_on), Region(box, others_on + 1, most)
        split = user.bend
    else:
        # A split at the point itself closes the gap there; the margin keeps both boxes shrinking.
        margin = (user.over - user.under) / 10
        split = min(max(user.snr, user.under + margin), user.over - margin)
    capped, raised = split_box(users, box, culprit, split)
    return Region(capped, fewest, most), Region(raised, fewest, most)


@compiled
def is_nonempty(box: Array) -> bool:
    """Say whether the box holds any point."""
    for i in range(box.shape[1]):  # noqa: SIM110  (Numba has no generator expressions)
        if box[LOW, i] > box[HIGH, i]:
            return False
    return True


@compiled
def best_sum_rate(
    users: UserRecords, price: float, needed: float, enough: float, tolerance: float, limits: Any
) -> tuple[float, float, float]:
    """Return the best Σ u_i found, a bound on it, and the root's λ. Its SNRs go into `best`.

    The bound is within `tolerance` of the best, unless a limit or a point above `enough` stops
    the search. Below `needed` it may be looser, by a quarter of its distance from `needed`.
    """
    count = len(users)
    box = np.empty((2, count))
    for i in range(count):
        box[LOW, i], box[HIGH, i] = users[i].low, users[i].high
    best, bound, root_price = -np.inf, -np.inf, -1.0
    stack = [(Region(box, 0, count), np.inf, price)]
    while stack:
        region, inherited, price = stack.pop()
        cutoff = best + max(tolerance, (needed - best) / 5) if best > -np.inf else best
        if inherited <= cutoff or best > enough or (root_price >= 0 and exhausted(limits)):
            bound = max(bound, inherited)
            continue
        limits[NODES_LEFT] -= 1
        upper, price = dual_bound(users, region, price, cutoff, tolerance / 100)
        upper = min(upper, inherited)
        root_price = price if root_price < 0 else root_price
        culprit = -1
        if upper > cutoff:
            value, culprit = fill(users)
            if value > best:
                best = value
                for i in range(count):
                    users[i].best = users[i].snr
        if culprit < 0 or upper <= best + tolerance:
            bound = max(bound, upper)
            continue
        less, more = branch(users, region, culprit)
        if is_nonempty(more.box):
            stack.append((more, upper, price))
        if is_nonempty(less.box):
            stack.append((less, upper, price))
    return best, max(bound, best), root_price

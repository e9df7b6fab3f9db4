"""A ranking of served sets for the paper's problem, by water-filling and local search.

Every served set has a local optimum. Given a problem, this returns starts in the few sets with the
best cheap estimates, and only those reach a solver. The estimate tries errors from a grid, so it
does not use Theorem 1.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.helpers.validation import Array, Mask
from fblmodel.theory import rates

# Up to this many users, every set gets an estimate. One more user doubles that work.
_ALL_SETS_UP_TO = 8
# This many users on each side of the served set may be added, dropped or swapped. The swaps grow
# with its square.
_MARGINAL = 8
# This many starts are returned. Each may cost a solve, and guards against a wrong ranking.
_KEPT = 4
# The grids below trade the accuracy of the estimates against the time that they take.
_SHARES = np.geomspace(1e-6, 1, 60)  # of the budget, at which a user's merit is tried
_T_STEPS = 6 * np.linspace(0, 1, 500) ** 1.5  # above the loosest cap's Q⁻¹(ε)
_MOST_CAPS = 100  # that are levels of z
_SEED_LEVELS = slice(0, 300, 60)  # the levels of z at which users are ordered by merit
_SEED_SIZES = 24  # sizes of set with which the local search begins
_NEAR_SIZES = np.geomspace(0.7, 1.4, 15)  # times the best set's size
# The local search stops at a gain this small, so that rounding cannot keep it going.
_LEAST_GAIN = 1e-10
# An estimate chooses errors this often, and refills the powers this often for each choice. Few
# rounds will do, since the estimate only ranks the sets.
_ERROR_ROUNDS, _POWER_ROUNDS = 3, 5
_HUGE_BACKOFF = 1e9  # stands for that of ε = 0
_TINY = 1e-200  # keeps a division by 0 away


class Start(NamedTuple):
    """This is a starting point in one served set, with the estimate that ranks it."""

    estimate: float  # a score that this set attains, constraints aside
    power: Array
    error: Array


def all_sets(users: int) -> Mask:
    """Return every set of this many users, one in each row, beginning with the fullest."""
    return np.array(list(product((True, False), repeat=users)), dtype=bool)


def merit(problem: Problem, error: Array) -> Array:
    """Return each user's best rate per share of the budget: the price at which it drops out."""
    shares = _SHARES[:, None]
    rate = problem.rate(problem.full_snr * shares, error, problem.longest)
    return np.asarray((rate / shares).max(axis=0))


def prefixes(merits: Array, sizes: Array) -> Mask:
    """Return, for each size, the set of that many users of the highest merit."""
    rank = np.argsort(np.argsort(-merits, kind="stable"))
    return np.asarray(rank < np.unique(np.rint(sizes))[:, None])


def ranked_starts(problem: Problem, error: Array | None = None) -> list[Start]:
    """Return starts in the most promising sets, the best first.

    They are at the given errors, or else at the best errors for each set.
    """
    options = _error_grid(problem) if error is None else error[None]
    useful = merit(problem, options[0]) > 0
    count = useful.sum()
    if not count:
        return []
    if count <= _ALL_SETS_UP_TO:
        sets = np.zeros((2**count - 1, problem.users), dtype=bool)
        sets[:, useful] = all_sets(count)[:-1]
        return _best_starts(problem, sets, options)

    sizes = np.geomspace(1, count, _SEED_SIZES)
    seeds = [prefixes(merit(problem, errors), sizes) for errors in options[_SEED_LEVELS]]
    ranked = _best_starts(problem, np.unique(np.vstack(seeds) & useful, axis=0), options)
    while ranked:
        best = ranked[0]
        members, merits = best.power > 0, merit(problem, best.error)
        resized = prefixes(merits, members.sum() * _NEAR_SIZES)
        sets = np.vstack([members, *_neighbours(members, merits), resized])
        better = _best_starts(problem, np.unique(sets & useful, axis=0), options)
        if not better or better[0].estimate <= best.estimate + _LEAST_GAIN:
            return better or ranked
        ranked = better
    return []


def free_scores(problem: Problem, sets: Mask) -> Array:
    """Return nearly the best score of each set in the paper's problem, which no rule can raise."""
    return np.asarray(_alternate_on_grid(problem, sets, _error_grid(problem))[1].max(axis=1))


def with_grid_errors(problem: Problem, point: Allocation) -> Allocation:
    """Return the point with the grid's errors that are best for the trade-off at its powers."""
    options = _error_grid(problem)
    spread = problem.tradeoff(point.power).spread
    z_cost = (1 - problem.weight) * (options.max(axis=1) / problem.caps.max())
    cost = problem.rate_price * rates.q_inverse(options) @ spread + z_cost
    return point._replace(error=options[cost.argmin()])


def _neighbours(members: Mask, merits: Array) -> Iterator[Mask]:
    """Yield the sets that adding, dropping or swapping a marginal user gives."""
    order = np.argsort(merits, kind="stable")
    weakest = order[members[order]][:_MARGINAL]
    strongest = order[~members[order]][::-1][:_MARGINAL]
    singles = [(user,) for user in (*strongest, *weakest)]
    for flipped in (*singles, *product(weakest, strongest)):
        changed = members.copy()
        changed[list(flipped)] ^= True
        yield changed


def _error_grid(problem: Problem) -> Array:
    """Return rows of min(z, ε̄_i), from the loosest z down."""
    caps = np.unique(problem.caps)
    below_the_loosest = rates.q_function(rates.q_inverse(caps[-1]) + _T_STEPS)
    some_caps = caps[:: -(1 + len(caps) // _MOST_CAPS)]
    z = np.sort(np.concatenate([below_the_loosest, some_caps]))[::-1]
    return np.asarray(np.minimum(z[:, None], problem.caps))


def _best_starts(problem: Problem, sets: Mask, options: Array) -> list[Start]:
    """Return starts in the best few of these sets. Each row of `options` is a choice of errors."""
    share, table = _alternate_on_grid(problem, sets, options)
    starts: dict[bytes, Start] = {}
    for index in np.argsort(-table.max(axis=1), kind="stable"):
        if share[index].any() and len(starts) < _KEPT:
            option = table[index].argmax()
            start = Start(table[index, option], problem.budget * share[index], options[option])
            starts.setdefault((share[index] > 0).tobytes(), start)
    return list(starts.values())


def _alternate_on_grid(problem: Problem, sets: Mask, options: Array) -> tuple[Array, Array]:
    """Choose errors and powers in turn, for every set at once. Return shares and their scores."""
    backoffs = np.minimum(rates.backoff(options, problem.longest), _HUGE_BACKOFF)
    price = problem.rate_price if len(options) > 1 else 1 / problem.shannon_sum_rate
    z_cost = (1 - problem.weight) * (options.max(axis=1) / problem.caps.max())

    def scores(share: Array) -> Array:
        """Return the scores, with a row for each set and a column for each choice of errors."""
        snr = problem.full_snr * share
        shannon = np.log1p(snr).sum(axis=1, keepdims=True)
        return np.asarray(price * (shannon - problem.dispersion.root(snr) @ backoffs.T) - z_cost)

    share = _normalised(sets.astype(float))
    for _ in range(_ERROR_ROUNDS):
        q = backoffs[scores(share).argmax(axis=1)]
        for _ in range(_POWER_ROUNDS):
            share = _refilled(problem, share, q)
    has_rate = rates.two_term(problem.full_snr * share, q, problem.dispersion) > 0
    share = _normalised(np.where(has_rate, share, 0.0))
    return share, scores(share)


def _refilled(problem: Problem, share: Array, q: Array) -> Array:
    """Return the shares after water-filling, weighted by each slope net of the dispersion."""
    full_snr = problem.full_snr
    snr = np.maximum(full_snr * share, _TINY)
    weight = np.maximum(rates.two_term_slope(snr, q, problem.dispersion) * (1 + snr), 0)
    floor = 1 / np.where(full_snr > 0, full_snr, np.inf)
    water = 1 + np.where(weight > 0, floor, 0.0).sum(axis=1, keepdims=True)
    filled = _normalised(weight) * water - floor
    # Halving at most keeps one hasty step from silencing a user for good.
    return _normalised(np.maximum(filled, share / 2))


def _normalised(amounts: Array) -> Array:
    """Return the amounts, scaled so that each row sums to 1."""
    return np.asarray(amounts / np.maximum(amounts.sum(axis=1, keepdims=True), _TINY))

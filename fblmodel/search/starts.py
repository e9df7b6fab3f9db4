"""Starting points. Every set of served users has its own local optimum, so sets are searched.

Sets are ranked here by a cheap estimate; only the best few reach a solver. The estimate tries
errors from a grid, so it does not use Theorem 1.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fblmodel.inputs import Array, Mask
from fblmodel.problem.figures import rate_price
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates

_ALL_SETS_UP_TO = 8  # users
_MARGINAL = 8  # users on each side of the served set that may be added or dropped


class Start(NamedTuple):
    estimate: float  # an objective that this set attains, constraints aside
    power: Array
    error: Array


def all_sets(users: int) -> Mask:
    return np.array(list(product((True, False), repeat=users)), dtype=bool)


def merit(problem: Problem, error: Array) -> Array:
    """Each user's best rate per share of the budget: the price of power at which it drops out."""
    shares = np.geomspace(1e-6, 1, 60)[:, None]
    q = rates.backoff(error, problem.blocklength)
    return np.asarray((rates.two_term(problem.full_snr * shares, q) / shares).max(axis=0))


def prefixes(worth: Array, sizes: Array) -> Mask:
    """For each size, the set of that many users of the highest worth."""
    rank = np.argsort(np.argsort(-worth, kind="stable"))
    return np.asarray(rank < np.unique(np.rint(sizes))[:, None])


def neighbours(members: Mask, worth: Array, swaps: int = _MARGINAL) -> Iterator[Mask]:
    """The sets that adding, dropping or swapping a marginal user gives."""
    order = np.argsort(worth, kind="stable")
    weakest = order[members[order]][:_MARGINAL]
    strongest = order[~members[order]][::-1][:_MARGINAL]
    singles = [(user,) for user in (*strongest, *weakest)]
    for flipped in (*singles, *product(weakest[:swaps], strongest[:swaps])):
        yield members ^ np.isin(np.arange(len(members)), flipped)


def ranked_starts(problem: Problem, error: Array | None = None) -> list[Start]:
    """The most promising sets, best first: at these errors, or at the best for each set."""
    options = _error_grid(problem) if error is None else error[None]
    useful = merit(problem, options[0]) > 0
    if not useful.any():
        return []
    if useful.sum() <= _ALL_SETS_UP_TO:
        sets = np.zeros((2 ** useful.sum() - 1, len(useful)), dtype=bool)
        sets[:, useful] = all_sets(useful.sum())[:-1]
        return _estimate(problem, sets, options)

    sizes = np.geomspace(1, useful.sum(), 24)
    seeds = [prefixes(merit(problem, errors), sizes) for errors in options[:300:60]]
    ranked = _estimate(problem, np.unique(np.vstack(seeds) & useful, axis=0), options)
    while ranked:
        best = ranked[0]
        members, worth = best.power > 0, merit(problem, best.error)
        near_sizes = members.sum() * np.geomspace(0.7, 1.4, 15)
        sets = np.vstack([members, *neighbours(members, worth), prefixes(worth, near_sizes)])
        better = _estimate(problem, np.unique(sets & useful, axis=0), options)
        if not better or better[0].estimate <= best.estimate + 1e-10:
            return better or ranked
        ranked = better
    return []


def _error_grid(problem: Problem) -> Array:
    """Rows of min(z, ε̄_i), from the loosest z down, with a row at each cap (or 100 of them)."""
    caps = np.unique(problem.caps)
    z = ndtr(-rates.q_inverse(caps[-1]) - 6 * np.linspace(0, 1, 500) ** 1.5)
    z = np.concatenate([z, caps[:: -(1 + len(caps) // 100)]])
    return np.asarray(np.minimum(-np.sort(-z[z > 0])[:, None], problem.caps))


def _estimate(problem: Problem, sets: Mask, options: Array) -> list[Start]:
    """Climb on every set at once, by water-filling with each user weighted by its net slope."""
    full_snr = problem.full_snr
    floor = 1 / np.where(full_snr > 0, full_snr, np.inf)
    backoffs = np.minimum(rates.backoff(options, problem.blocklength), 1e9)
    price = rate_price(problem) if len(options) > 1 else 1 / problem.shannon_sum_rate
    z_cost = (1 - problem.weight) * options.max(axis=1) / problem.caps.max()

    def best_errors(share: Array) -> tuple[Array, Array]:
        snr = full_snr * share
        shannon = np.log1p(snr).sum(axis=1, keepdims=True)
        values = price * (shannon - rates.root_dispersion(snr) @ backoffs.T) - z_cost
        return values.max(axis=1) + 1 - problem.weight, values.argmax(axis=1)

    def normalised(amounts: Array) -> Array:
        return np.asarray(amounts / np.maximum(amounts.sum(axis=1, keepdims=True), 1e-300))

    share = normalised(sets.astype(float))
    for _ in range(3):
        q = backoffs[best_errors(share)[1]]
        for _ in range(5):
            snr = np.maximum(full_snr * share, 1e-200)
            weight = np.maximum(rates.two_term_slope(snr, q) * (1 + snr), 0)
            water = 1 + (floor * (weight > 0)).sum(axis=1, keepdims=True)
            # Halving at most keeps one hasty step from silencing a user for good.
            share = normalised(np.maximum(normalised(weight) * water - floor, share / 2))
    share = normalised(share * (rates.two_term(full_snr * share, q) > 0))
    values, rows = best_errors(share)
    starts: dict[bytes, Start] = {}
    for index in np.argsort(-values, kind="stable"):
        if share[index].any() and len(starts) < 4:
            start = Start(values[index], problem.budget * share[index], options[rows[index]])
            starts.setdefault((share[index] > 0).tobytes(), start)
    return list(starts.values())

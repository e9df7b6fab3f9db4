"""Proofs that floors and payloads cannot be carried: by power, interference or a frame.

A problem and its ranges go in, at the loosest errors. A `Cause` comes out, or None if there is no
proof. `when` is the phrase that opens the reason.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from fblmodel.cell.presolve.bound_propagation import MARGIN, QuantityRanges, floor_power, shares
from fblmodel.cell.problem import Problem
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.relation import Relation
from fblmodel.theory.interference import spectral_radius

_NAMED = 3  # users in a message
_ABSURD = 1e6  # budgets; such a need points to a slip in the units
# The bound for a frame holds on any grid of lengths and prices. A finer one makes it tighter, and
# costs time in proportion. A price is that of the whole frame, in budgets.
_LENGTHS = 2000
_PRICES = np.geomspace(1e-8, 1e4, 400)


class Cause(NamedTuple):
    """A proof of infeasibility in words, with the users and the rules that it blames."""

    users: Mask  # whose floors are to blame
    reason: str
    with_limits: bool = False  # whether their power limits share the blame
    rules: tuple[Relation, ...] = ()  # any other rules that do


def want_of_power(problem: Problem, ranges: QuantityRanges, when: str) -> Cause | None:
    """Prove that the floors need too much power even without interference, or return None."""
    need = np.where(ranges.required, ranges.need, 0.0)
    why = "So power is the cause."
    if need.sum() > _ABSURD * problem.budget and np.all(problem.scenario.noise_power == 1):
        why += " Check the units too: noise_power is 1 unless you set it."
    return _overrun(problem, need, when, why)


def interference(problem: Problem, ranges: QuantityRanges, when: str) -> Cause | None:
    """Prove that interference makes the floors need too much power, or return None."""
    if problem.coupling is None:
        return None
    alone, need = np.where(ranges.required, ranges.need, 0.0), ranges.least_power(ranges.required)
    if np.isfinite(need).all():
        why = f"A total of {alone.sum():.4g} would do without interference, which is the cause."
        return _overrun(problem, need, when, why)
    radius = spectral_radius(alone / problem.budget, problem.coupling)
    reason = (
        f"{when}, no power is enough, and interference is the cause. At the SNRs that these users "
        f"need, the interference's spectral radius is {radius:.4g}. It must be below 1."
    )
    return Cause(alone > 0, reason)


def frame(problem: Problem, ranges: QuantityRanges, when: str) -> Cause | None:
    """Prove that the payloads do not fit a rule Σ w_i L_i ≤ F, or return None.

    This is a Lagrangian relaxation, which prices each channel use in power.
    """
    for relation, share in shares(problem, "blocklength"):
        if (least := _least_power_in_frame(problem, ranges, share)) > problem.budget * (1 + MARGIN):
            need = (
                f"at least {_apart(least, problem.budget)} units of power"
                if least < np.inf
                else "more power than their limits allow"
            )
            reason = (
                f"{when}, these payloads need {need} to fit into {relation.name!r}, and the budget "
                f"is {problem.budget:.4g}. Longer packets need less, so the frame is the cause."
            )
            return Cause(ranges.required, reason, rules=(relation,))
    return None


def _least_power_in_frame(problem: Problem, ranges: QuantityRanges, share: Array) -> float:
    """Return a lower bound on the total power that fits the payloads into the frame.

    In an interval of the grid, L takes at least its start, and needs at least the power of its end.
    """
    starts = np.rint(np.geomspace(problem.shortest, problem.longest, _LENGTHS))
    ends = np.maximum(np.vstack([starts[1:] - 1, problem.longest]), starts)
    floor = np.where(ranges.required, problem.bounds.floor_at(ends), 0.0)
    need = floor_power(problem, floor, ranges.loosest, ends)
    need = np.where(need <= ranges.limit * (1 + MARGIN), need, np.inf)
    if np.where(need < np.inf, share * starts, np.inf).min(axis=0).sum() > 1 + MARGIN:
        return np.inf
    prices = _PRICES * problem.budget

    def dual_bound(place: int) -> float:
        return float((need + prices[place] * share * starts).min(axis=0).sum() - prices[place])

    # The bound is concave in the price, so the best price is the first that the next does not beat.
    places = range(len(prices) - 1)
    return dual_bound(bisect_left(places, True, key=lambda k: dual_bound(k + 1) <= dual_bound(k)))


def _overrun(problem: Problem, need: Array, when: str, why: str) -> Cause | None:
    """Return the cause if the needs exceed a limit or the budget, or else None."""
    limit = problem.bounds.limit
    if (over := need > limit).any():

        def shortfall_of(user: int) -> str:
            most = "its limit" if limit[user] < problem.budget else "the budget"
            return (
                f"user {problem.labels[user]} needs {_apart(need[user], limit[user])} units of "
                f"power, but {most} is {_apart(limit[user], need[user])}"
            )

        limited = bool((limit[over] < problem.budget).any())
        listed = "; ".join(map(shortfall_of, np.flatnonzero(over)[:_NAMED].tolist()))
        return Cause(over, f"{when}, {listed}. {why}", limited)
    if need.sum() <= problem.budget:
        return None
    worst = int(need.argmax())
    reason = (
        f"{when}, together they need {_apart(need.sum(), problem.budget)} units of power, but the "
        f"budget is {_apart(problem.budget, need.sum())}. User {problem.labels[worst]} needs the "
        f"most, {need[worst]:.4g}. {why}"
    )
    return Cause(need > 0, reason)


def _apart(value: float, other: float) -> str:
    """Return `value` as text, with enough digits to tell it from `other`."""
    digits = next(n for n in range(4, 18) if f"{value:.{n}g}" != f"{other:.{n}g}")
    return f"{value:.{digits}g}"

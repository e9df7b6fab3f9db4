"""The figures that are reported for an allocation, and the gate that every answer passes."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell import objectives
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.expressions.facts import names
from fblmodel.helpers.validation import Array
from fblmodel.model.relation import quoted_names
from fblmodel.theory import rates
from fblmodel.tolerances import FEASIBLE

_BROKEN = "it violates"


class Figures(NamedTuple):
    """Rates are in nats per channel use. Users lie along the last axis."""

    snr: Array
    two_term_rate: Array  # f
    bits: Array  # L f / log 2
    rate: Array  # f + log(L)/L for a served user, else 0
    served: Any  # f > 0
    objective: Any
    sum_rate: Any
    throughput: Any  # Σ rate (1 − ε)
    paper_throughput: Any  # the same with f + log(L)/L for every user, as the paper has it


def measure(problem: Problem, allocation: Allocation) -> Figures:
    """For one draw or for a block."""
    values, error = problem.values(allocation), allocation.error
    literal = values["rate"] + rates.THIRD_ORDER["paper"](allocation.blocklength)
    served = values["rate"] > 0
    rate = np.where(served, literal, 0.0)
    return Figures(
        snr=values["snr"],
        two_term_rate=values["rate"],
        bits=values["bits"],
        rate=rate,
        served=served,
        objective=objective(problem, allocation, values),
        sum_rate=rate.sum(axis=-1),
        throughput=(rate * (1 - error)).sum(axis=-1),
        paper_throughput=(literal * (1 - error)).sum(axis=-1),
    )


def objective(problem: Problem, point: Allocation, values: dict[str, Array] | None = None) -> Any:
    """In the user's own units and sign. The trade-off needs no model, which keeps it quick."""
    if not problem.is_normalised:
        return problem.evaluate(point).objective
    rate = (values or problem.values(point))["rate"]
    counted = np.where(np.asarray(problem.rate_price)[..., None] > 0, rate, 0.0)  # no 0 · ∞
    return objectives.tradeoff(SimpleNamespace(rate=counted, error=point.error), problem.terms)


def lead(problem: Problem, value: float, other: float) -> float:
    """By how much one objective beats another, or 0.

    That is absolute for the trade-off, in the logarithm for an error, and else relative.
    """
    return max(value - other, 0.0) if problem.is_normalised else problem.model.lead(value, other)


@np.errstate(all="ignore")
def violations(problem: Problem, point: Allocation) -> dict[str, Any]:
    """By how much, relatively, a point misses each kind of requirement; for a block, by draw."""
    power, error, length = point.power, point.error, point.blocklength
    outside = (length < problem.shortest) | (length > problem.longest) | (length % 1 != 0)
    by_user = {
        "it holds numbers that are not finite": np.where(np.isfinite(power + error), 0.0, np.inf),
        "a power is negative": np.where(power < 0, np.inf, 0.0),
        "an error lies outside 0 and its cap": np.where(
            error < 0, np.inf, error / problem.caps - 1
        ),
        "a blocklength is not a whole number within its range": np.where(outside, np.inf, 0.0),
    }
    found = {reason: amounts.max(axis=-1) for reason, amounts in by_user.items()}
    found["its powers sum to more than the budget"] = power.sum(axis=-1) / problem.budget - 1
    own = problem.formulation.user_variables
    is_outside = (
        (point.user_variables < own.low)
        | (point.user_variables > own.high)
        | (own.is_whole & (point.user_variables % 1 != 0))
    )
    found["a variable is outside its bounds, or not whole"] = np.where(
        is_outside.any(axis=-1), np.inf, 0
    )
    if problem.relations or not problem.is_normalised:
        evaluation = problem.evaluate(point)
        found[_BROKEN] = evaluation.violation
        found["the objective is undefined there"] = np.where(
            evaluation.score > -np.inf, 0.0, np.inf
        )
    return found


def objection(problem: Problem, point: Allocation, tolerance: float = FEASIBLE) -> str:
    """Why the allocation is no answer; empty if it is one."""
    found = violations(problem, point)
    reason = next((reason for reason, amount in found.items() if amount > tolerance), "")
    if reason == _BROKEN:
        return f"{reason} {quoted_names(problem.model.broken(problem.evaluate(point), tolerance))}"
    return reason


def infeasibility(problem: Problem, point: Allocation) -> Any:
    """The largest of the violations, or 0."""
    return np.fmax.reduce(np.broadcast_arrays(0.0, *violations(problem, point).values()))


def silence(problem: Problem) -> Allocation:
    """Nobody transmits. The errors are 0, or the caps where errors cost nothing."""
    costs = problem.counts_error if problem.has_weight else "error" in names(problem.model.score)
    return problem.allocation(np.zeros(problem.users), 0 * problem.caps if costs else problem.caps)

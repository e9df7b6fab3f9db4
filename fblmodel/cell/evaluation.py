"""The figures that are reported for an allocation.

A problem and an allocation go in, for one draw or a block. SNRs, rates and the objective come out.
"""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell import objectives
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.expressions.facts import names
from fblmodel.helpers.validation import Array
from fblmodel.theory import rates


class Figures(NamedTuple):
    """An allocation's figures, with rates in nats per channel use and users on the last axis."""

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
    """Return the figures of an allocation, for one draw or for a block."""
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
    """Return the objective in the user's units and sign.

    A normalised one needs no model, which keeps it quick.
    """
    if not problem.is_normalised:
        return problem.evaluate(point).objective
    rate = (values or problem.values(point))["rate"]
    counted = np.where(np.asarray(problem.rate_price)[..., None] > 0, rate, 0.0)  # no 0 · ∞
    return objectives.tradeoff(SimpleNamespace(rate=counted, error=point.error), problem.terms)


def lead(problem: Problem, value: float, other: float) -> float:
    """Return by how much one objective beats another, or 0.

    That is absolute for a normalised objective, in the logarithm for an error, and else relative.
    """
    return max(value - other, 0.0) if problem.is_normalised else problem.model.lead(value, other)


def silence(problem: Problem) -> Allocation:
    """Return the point where nobody transmits.

    Its errors are 0, or the caps where errors cost nothing.
    """
    costs = problem.counts_error if problem.has_weight else "error" in names(problem.model.score)
    return problem.allocation(np.zeros(problem.users), 0 * problem.caps if costs else problem.caps)

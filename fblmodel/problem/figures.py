"""The value and the feasibility of an allocation, and the reported figures."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language import objectives, tree
from fblmodel.language.relation import violated
from fblmodel.language.simplify import simplify, vanishes
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory import rates

_NEAR_ZERO = 1e-2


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
        objective=_objective(problem, values),
        sum_rate=rate.sum(axis=-1),
        throughput=(rate * (1 - error)).sum(axis=-1),
        paper_throughput=(literal * (1 - error)).sum(axis=-1),
    )


def _objective(problem: Problem, values: dict[str, Array]) -> Any:
    if problem.is_tradeoff:
        counted = np.where(np.asarray(problem.rate_price)[..., None] > 0, values["rate"], 0.0)
        v = SimpleNamespace(rate=counted, error=values["error"])  # no NaN from 0 · ∞
        return objectives.tradeoff(v, problem.terms)
    with np.errstate(all="ignore"):
        if problem.gains.ndim == 1:
            return problem.sense * tree.evaluate(problem.goal.node, values) + 0.0
        by_user = {quantity: array.T for quantity, array in values.items()}
        return tree.evaluate(simplify(problem.objective).node, by_user) + np.zeros(
            len(problem.gains)
        )


def objective(problem: Problem, allocation: Allocation) -> float:
    """In the user's own units and sign."""
    return float(_objective(problem, problem.values(allocation)))


def score(problem: Problem, allocation: Allocation) -> float:
    """Higher is better, and −∞ is undefined. It is ± the objective, less a constant."""
    with np.errstate(all="ignore"):
        value = float(tree.evaluate(problem.score, problem.values(allocation)))
    return -np.inf if np.isnan(value) or not problem.goal.constant > -np.inf else value


def score_size(problem: Problem, allocation: Allocation) -> float:
    """The size of the score's terms, against which a change in it is judged.

    Errors are judged in the logarithm.
    """
    values = problem.values(allocation)
    with np.errstate(all="ignore"):
        value, gradient = tree.linearise(problem.score, values)
        size = max(tree.size(gradient, values), abs(value) if np.isfinite(value) else 0.0)
    of_errors = size > 0 and all(kind == "error" for kind, _ in gradient)
    return size * max(-float(np.log(size)), 1.0) if of_errors else size


def lead(problem: Problem, value: float, other: float) -> float:
    """By how much one objective beats another, or 0.

    That is absolute for the trade-off, in the logarithm for an error, and else relative.
    """
    difference = max(problem.sense * (value - other), 0.0)
    if problem.is_tradeoff or not difference:
        return difference
    if is_error_like(problem) and np.sign(value) == np.sign(other):
        logarithms = np.log(abs(value)), np.log(abs(other))
        return float(abs(logarithms[0] - logarithms[1]) / max(*map(abs, logarithms), 1.0))
    return difference / max(abs(value), abs(other)) if np.isfinite(difference) else np.inf


def gap(problem: Problem, point: Allocation, better: float) -> float:
    """By how much the objective `better` beats the point's, relatively; or 0.

    For an error that is in the logarithm. An objective near 0 is judged against its terms.
    """
    own = objective(problem, point)
    difference = max(problem.sense * (better - own), 0.0)
    if not problem.is_tradeoff and is_error_like(problem) and np.sign(better) == np.sign(own) != 0:
        return lead(problem, better, own)
    return difference / (max(abs(own), min(_NEAR_ZERO * score_size(problem, point), 1.0)) or 1.0)


def is_error_like(problem: Problem) -> bool:
    """Whether the objective goes to 0 with the errors."""
    return vanishes(problem.goal.node)


def is_feasible(problem: Problem, allocation: Allocation) -> bool:
    """Whether the constraints hold and the objective is defined (the budget and caps aside)."""
    broken = violated((*problem.relations, *problem.domain), problem.values(allocation))
    return not broken and score(problem, allocation) > -np.inf


def silent_errors(problem: Problem) -> Array:
    """The errors reported when nobody transmits: 0, or the caps where errors cost nothing."""
    if problem.is_tradeoff:
        return problem.caps * float(problem.weight == 1)
    return problem.caps * float("error" not in tree.quantities(problem.score))

"""The objective and the reported figures. Users lie along the last axis."""

from typing import Any, NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language.relation import Point, violated
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates
from fblmodel.theory.waterfilling import shannon_sum_rate


class Figures(NamedTuple):
    """Rates are in nats per channel use."""

    snr: Array
    rate: Array  # f + log(L)/L for a served user, else 0
    served: Any  # f > 0
    objective: Any
    sum_rate: Any
    throughput: Any  # Σ rate (1 − ε)
    paper_throughput: Any  # the same with f + log(L)/L for every user, as the paper has it


def rate_price(problem: Problem, shannon: Any = None) -> Any:
    """ω / SR∞, the worth of one nat of sum rate; 0 where no user has any gain."""
    shannon = problem.shannon_sum_rate if shannon is None else shannon
    return problem.weight / np.where(shannon > 0, shannon, np.inf)


def _weigh(problem: Problem, price: Any, two_term: Array, error: Array) -> Any:
    reliability = 1 - error.max(axis=-1) / problem.caps.max()
    sum_rate = np.where(price > 0, two_term.sum(axis=-1), 0.0)  # no NaN from 0 · ∞
    return price * sum_rate + (1 - problem.weight) * reliability


def point(problem: Problem, power: Array, error: Array) -> Point:
    """The numbers that a constraint's rule sees."""
    q = rates.backoff(error, problem.blocklength)
    return {"power": power, "error": error, "rate": rates.two_term(problem.snr(power), q)}


def objective(problem: Problem, power: Array, error: Array) -> float:
    """ω Σ f(x_i, ε_i) / SR∞ + (1 − ω) (1 − max ε_i / max ε̄_i)."""
    two_term = point(problem, power, error)["rate"]
    return float(_weigh(problem, rate_price(problem), two_term, error))


def measure(problem: Problem, full_snr: Array, power: Array, error: Array) -> Figures:
    snr = full_snr * (power / problem.budget)
    two_term = rates.two_term(snr, rates.backoff(error, problem.blocklength))
    literal = two_term + rates.THIRD_ORDER["paper"](problem.blocklength)
    served = two_term > 0
    rate = np.where(served, literal, 0.0)
    return Figures(
        snr=snr,
        rate=rate,
        served=served,
        objective=_weigh(problem, rate_price(problem, shannon_sum_rate(full_snr)), two_term, error),
        sum_rate=rate.sum(axis=-1),
        throughput=(rate * (1 - error)).sum(axis=-1),
        paper_throughput=(literal * (1 - error)).sum(axis=-1),
    )


def is_feasible(problem: Problem, power: Array, error: Array) -> bool:
    """Whether the point meets the scenario's constraints (the budget and caps aside)."""
    return not violated(problem.relations, point(problem, power, error))


def silent_errors(problem: Problem) -> Array:
    """The errors reported when nobody transmits: 0, or the caps where ω = 1."""
    return problem.caps * float(problem.weight == 1)

"""Rate floors and power limits, recognised by their form however they were written."""

from dataclasses import dataclass

import numpy as np

from fblmodel.inputs import Array, Mask
from fblmodel.language.relation import Relation
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates


@dataclass(frozen=True)
class Bounds:
    floor: Array  # on the two-term rate; 0 for none
    limit: Array  # on power; never above the budget
    others: tuple[Relation, ...]  # the relations that are neither


def simple_bounds(problem: Problem) -> Bounds:
    floor = np.zeros(problem.users)
    limit = np.full_like(floor, problem.budget)
    others = []
    for relation in problem.relations:
        constant, coefficients = relation.linear_form or (0.0, {})
        if relation.equality or len(coefficients) != 1:
            others.append(relation)
            continue
        [((kind, user), factor)] = coefficients.items()
        level = -constant / factor + 0.0  # never −0
        if kind == "rate" and factor < 0 and level > 0:
            floor[user] = max(floor[user], level)
        elif kind == "power" and factor > 0 and level >= 0:
            limit[user] = min(limit[user], level)
        else:
            others.append(relation)
    return Bounds(floor, limit, tuple(others))


def spread_power(problem: Problem, need: Array, limit: Array, members: Mask) -> Array:
    """What the floors need, and the rest of the budget in equal parts, within the limits."""
    rest = max(problem.budget - need.sum(), 0.0)
    return np.asarray(np.minimum(need + members * rest / max(members.sum(), 1), limit))


def floor_power(problem: Problem, floor: Array, error: Array) -> Array:
    """The least power with which each user meets its floor at these errors; ∞ if none does."""
    power = np.zeros_like(floor)
    users = floor > 0
    if users.any():
        q = rates.backoff(error[users], problem.blocklength)
        with np.errstate(divide="ignore"):
            share = rates.least_snr(floor[users], q) / problem.full_snr[users]
        power[users] = np.where(np.isfinite(q), share * problem.budget, np.inf)
    return power

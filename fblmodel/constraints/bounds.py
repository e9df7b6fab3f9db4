"""Rate floors and power limits, recognised by their form however they were written."""

from dataclasses import dataclass

import numpy as np

from fblmodel import rates
from fblmodel.constraints.relation import Relation
from fblmodel.inputs import Array, Mask
from fblmodel.scenario import Scenario


@dataclass(frozen=True)
class Bounds:
    floor: Array  # on the two-term rate; 0 for none
    limit: Array  # on power; never above the budget
    others: tuple[Relation, ...]  # the relations that are neither


def simple_bounds(scenario: Scenario) -> Bounds:
    floor = np.zeros(len(scenario.gains))
    limit = np.full_like(floor, scenario.power_budget)
    others = []
    for relation in scenario._relations:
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


def spread_power(scenario: Scenario, need: Array, limit: Array, members: Mask) -> Array:
    """What the floors need, and the rest of the budget in equal parts, within the limits."""
    rest = max(scenario.power_budget - need.sum(), 0.0)
    return np.asarray(np.minimum(need + members * rest / max(members.sum(), 1), limit))


def floor_power(scenario: Scenario, floor: Array, error: Array) -> Array:
    """The least power with which each user meets its floor at these errors; ∞ if none does."""
    power = np.zeros_like(floor)
    users = floor > 0
    if users.any():
        q = rates.backoff(error[users], scenario.blocklength)
        with np.errstate(divide="ignore"):
            share = rates.least_snr(floor[users], q) / scenario._full_snr[users]
        power[users] = np.where(np.isfinite(q), share * scenario.power_budget, np.inf)
    return power

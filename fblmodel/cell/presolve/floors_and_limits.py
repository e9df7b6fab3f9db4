"""Presolve: rate floors and power limits are recognised by their form, however written.

A cell's relations go in. Each user's floor and limit come out, with the relations that remain.
Each relation's canonical form is stripped of monotone functions, split at a max or a min, and
matched against a bound on one quantity of one user.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fblmodel.cell.quantities import is_quantity, users_of
from fblmodel.expressions.atoms import MAX, MIN
from fblmodel.expressions.combination import LinearCombination, as_combination, total
from fblmodel.expressions.nodes import Leaf, Node, Point, constant, substitute, with_numbers
from fblmodel.expressions.simplify import simplify
from fblmodel.helpers.validation import Array
from fblmodel.model.reductions.monotone_transforms import peel_relation
from fblmodel.model.relation import Relation, conditions

ANY_RATE = 1e-12  # nats; stands for "above 0"
_FLOORED, _LIMITED = ("rate", "bits", "snr"), ("power", "snr")


@dataclass(frozen=True)
class FloorsAndLimits:
    """The bounds on single users' rates and powers that the rules imply.

    A floor on bits counts as one on the rate at the longest packet. A floor of 0 is none.
    """

    # Each user's two-term rate must reach this, in nats per channel use.
    floor: Array
    # Each user's power must stay within this, which is never above the budget.
    limit: Array
    # These three floors hold for a user that has power.
    served_rate: Array
    served_bits: Array
    served_snr: Array
    # This is each user's longest blocklength, in channel uses.
    longest: Array
    # These are the relations that `floor` and `limit` do not replace.
    others: tuple[Relation, ...]
    # These are the relations behind any kind of floor, and behind any limit.
    floor_rules: tuple[Relation, ...]
    limit_rules: tuple[Relation, ...]

    @property
    def served_floor(self) -> Array:
        """Return the floor on the rate of a user with power, at its longest packet."""
        return self.floor_at(self.longest)

    def floor_at(self, length: Array) -> Array:
        """Return the floor on the rate of a user with power, at this blocklength."""
        return np.asarray(np.maximum(self.served_rate, self.served_bits * (np.log(2) / length)))


class _Bound(NamedTuple):
    quantity: str
    user: int
    is_upper: bool
    level: float


class _Reading(NamedTuple):
    """The bounds on single quantities that a relation states, if it states any."""

    floors: list[_Bound]
    limits: list[_Bound]
    is_complete: bool  # whether those say all that the relation does
    only_if_served: bool  # whether they hold only for a user with power


@lru_cache(maxsize=16384)
def _read(relation: Relation) -> _Reading:
    """Return the floors and the limits that one relation states."""
    only_if_served = "served" in relation.names and len(users_of(relation.body)) == 1
    body = relation.form
    if only_if_served:
        body = simplify(substitute([relation.node], _as_if_served)[0])
    bounds = [] if relation.equality else _as_bounds(body)
    floors = [b for b in bounds if b.quantity in _FLOORED and not b.is_upper and b.level >= 0]
    limits = [b for b in bounds if b.quantity in _LIMITED and b.is_upper and b.level >= 0]
    is_complete = 0 < len(floors) + len(limits) == len(bounds) and not only_if_served
    # A relation such as log(p) ≤ 1 also has a domain, p > 0, which the limit alone would lose.
    is_complete = is_complete and not (limits and conditions(relation.name, relation.body))
    return _Reading(floors, limits, is_complete, only_if_served)


def _as_if_served(part: Leaf) -> Node:
    return constant(1.0) if is_quantity(part, "served") else part


def _as_bounds(body: LinearCombination) -> list[_Bound]:
    """Return the bounds that together mean `body` ≤ 0, or none if it has another form."""
    body = peel_relation(body)
    if len(body.terms) != 1:
        return []
    [(term, factor)] = body.terms.items()
    if isinstance(term, Leaf) and is_quantity(term):
        return [_Bound(term.name, term.index, factor > 0, -body.constant / factor + 0.0)]
    if term.atom is not (MAX if factor > 0 else MIN):
        return []
    offset = LinearCombination(body.constant, {})
    parts = [
        _as_bounds(total([as_combination(part).times(factor), offset])) for part in term.operands
    ]
    return [bound for part in parts for bound in part] if all(parts) else []


def given(relation: Relation, data: Point) -> Relation:
    """Return the relation with the data put in as numbers."""
    if relation.names.isdisjoint(data):
        return relation
    return replace(relation, body=with_numbers([relation.body], data)[0])


def find_bounds(
    relations: tuple[Relation, ...],
    domain: Iterable[Relation],
    data: Point,
    power_per_snr: Array,
    longest: Array,
    is_proportional: Mapping[str, bool],
) -> FloorsAndLimits:
    """Collect the floors and the limits that the relations and the domain state.

    `domain` holds the relations that keep the model defined. `is_proportional["snr"]` says whether
    an SNR is a fixed multiple of a power, and `is_proportional["bits"]` the same of bits and rate.
    """
    floor, limit = np.zeros(len(longest)), np.full(len(longest), data["budget"][0])
    served = {quantity: np.zeros(len(longest)) for quantity in _FLOORED}
    to_rate = {"rate": np.ones_like(floor), "bits": np.log(2) / longest}
    to_power = {"power": np.ones_like(floor)} | (
        {"snr": power_per_snr} if is_proportional["snr"] else {}
    )
    others, floor_rules, limit_rules = [], [], []
    for place, written in enumerate((*relations, *domain)):
        relation = given(written, data)
        floors, limits, is_replaced, only_if_served = _read(relation)
        for quantity, user, _, level in floors:
            served[quantity][user] = max(served[quantity][user], level)
            if quantity in to_rate and level == 0:
                served["rate"][user] = max(served["rate"][user], ANY_RATE)
            if quantity in to_rate and level > 0 and not only_if_served:
                floor[user] = max(floor[user], level * to_rate[quantity][user])
            is_replaced &= quantity in to_rate and level > 0 and is_proportional.get(quantity, True)
        for quantity, user, _, level in limits:
            if quantity in to_power:
                # A level of 0 stays 0, even where no gain makes the factor infinite.
                limit[user] = min(limit[user], level and level * to_power[quantity][user])
            is_replaced &= quantity in to_power
        if floors:
            floor_rules.append(written)
        if limits:
            limit_rules.append(written)
        if place < len(relations) and not is_replaced and not _always_holds(relation):
            others.append(relation)
    return FloorsAndLimits(
        floor=floor,
        limit=limit,
        served_rate=served["rate"],
        served_bits=served["bits"],
        served_snr=served["snr"],
        longest=longest,
        others=tuple(others),
        floor_rules=tuple(floor_rules),
        limit_rules=tuple(limit_rules),
    )


def _always_holds(relation: Relation) -> bool:
    excess = abs(relation.form.constant) if relation.equality else relation.form.constant
    return not relation.names and excess <= 0 and not conditions(relation.name, relation.body)

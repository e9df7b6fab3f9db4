"""Rate floors and power limits, recognised by their form however they were written."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fblmodel.cell.quantities import is_quantity, users_of
from fblmodel.expressions.atoms import MAX, MIN
from fblmodel.expressions.nodes import Leaf, Node, Point, constant, substitute, with_numbers
from fblmodel.expressions.simplify import LinearCombination, as_combination, simplify, total
from fblmodel.helpers.validation import Array
from fblmodel.model.reductions.monotone_transforms import peel_relation
from fblmodel.model.relation import Relation, conditions

ANY_RATE = 1e-12  # nats; stands for "above 0"
_FLOORED, _LIMITED = ("rate", "bits", "snr"), ("power", "snr")


@dataclass(frozen=True)
class FloorsAndLimits:
    """Floors are on the two-term rate, and a payload is one at the longest packet. 0 is none."""

    floor: Array
    limit: Array  # on power; never above the budget
    served_rate: Array  # these three hold for a user with power
    served_bits: Array
    served_snr: Array
    longest: Array
    others: tuple[Relation, ...]  # the relations that `floor` and `limit` do not replace
    floor_rules: tuple[Relation, ...]  # behind any kind of floor
    limit_rules: tuple[Relation, ...]

    @property
    def served_floor(self) -> Array:
        return self.floor_at(self.longest)

    def floor_at(self, length: Array) -> Array:
        """For a user with power, at this blocklength."""
        return np.asarray(np.maximum(self.served_rate, self.served_bits * (np.log(2) / length)))


class _Bound(NamedTuple):
    quantity: str
    user: int
    is_upper: bool
    level: float


class _Reading(NamedTuple):
    """A relation as bounds on single quantities; with none if it is anything else."""

    floors: list[_Bound]
    limits: list[_Bound]
    is_all: bool  # whether those say all that the relation does
    is_switched: bool  # whether they hold only for a user with power


@lru_cache(maxsize=16384)
def _read(relation: Relation) -> _Reading:
    is_switched = "served" in relation.names and len(users_of(relation.body)) == 1
    body = relation.form
    if is_switched:
        body = simplify(substitute([relation.node], _as_if_served)[0])
    found = [] if relation.equality else _split(body)
    floors = [b for b in found if b.quantity in _FLOORED and not b.is_upper and b.level >= 0]
    limits = [b for b in found if b.quantity in _LIMITED and b.is_upper and b.level >= 0]
    is_all = 0 < len(floors) + len(limits) == len(found) and not is_switched
    # A limit does not keep its quantity from where the relation is undefined.
    is_all = is_all and not (limits and conditions(relation.name, relation.body))
    return _Reading(floors, limits, is_all, is_switched)


def _as_if_served(part: Leaf) -> Node:
    return constant(1.0) if is_quantity(part, "served") else part


def _split(body: LinearCombination) -> list[_Bound]:
    body = peel_relation(body)
    if len(body.terms) != 1:
        return []
    [(term, factor)] = body.terms.items()
    if isinstance(term, Leaf) and is_quantity(term):
        return [_Bound(term.name, term.index, factor > 0, -body.constant / factor + 0.0)]
    if term.atom is not (MAX if factor > 0 else MIN):
        return []
    offset = LinearCombination(body.constant, {})
    parts = [_split(total([as_combination(part).times(factor), offset])) for part in term.operands]
    return [bound for part in parts for bound in part] if all(parts) else []


def given(relation: Relation, data: Point) -> Relation:
    """With the data put in as numbers."""
    if relation.names.isdisjoint(data):
        return relation
    return replace(relation, body=with_numbers([relation.body], data)[0])


def find_bounds(
    relations: tuple[Relation, ...],
    domain: Iterable[Relation],
    data: Point,
    power_per_snr: Array,
    longest: Array,
    exact: Mapping[str, bool],
) -> FloorsAndLimits:
    """`exact` says whether an SNR is a multiple of a power, and whether bits are one of a rate."""
    floor, limit = np.zeros(len(longest)), np.full(len(longest), data["budget"][0])
    served = {quantity: np.zeros(len(longest)) for quantity in _FLOORED}
    to_rate = {"rate": np.ones_like(floor), "bits": np.log(2) / longest}
    to_power = {"power": np.ones_like(floor)} | ({"snr": power_per_snr} if exact["snr"] else {})
    others, floor_rules, limit_rules = [], [], []
    for place, written in enumerate((*relations, *domain)):
        relation = given(written, data)
        floors, limits, is_replaced, is_switched = _read(relation)
        for quantity, user, _, level in floors:
            served[quantity][user] = max(served[quantity][user], level)
            if quantity in to_rate and level == 0:
                served["rate"][user] = max(served["rate"][user], ANY_RATE)
            if quantity in to_rate and level > 0 and not is_switched:
                floor[user] = max(floor[user], level * to_rate[quantity][user])
            is_replaced &= quantity in to_rate and level > 0 and exact.get(quantity, True)
        for quantity, user, _, level in limits:
            if quantity in to_power:
                limit[user] = min(limit[user], level and level * to_power[quantity][user])
            is_replaced &= quantity in to_power
        if floors:
            floor_rules.append(written)
        if limits:
            limit_rules.append(written)
        if place < len(relations) and not is_replaced and not _always_holds(relation):
            others.append(relation)
    rules = tuple(others), tuple(floor_rules), tuple(limit_rules)
    return FloorsAndLimits(
        floor, limit, served["rate"], served["bits"], served["snr"], longest, *rules
    )


def _always_holds(relation: Relation) -> bool:
    excess = abs(relation.form.constant) if relation.equality else relation.form.constant
    return not relation.names and excess <= 0 and not conditions(relation.name, relation.body)

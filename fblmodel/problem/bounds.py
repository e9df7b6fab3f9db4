"""Rate floors and power limits, recognised by their form however they were written."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.relation import Relation
from fblmodel.language.simplify import Sum, peel_relation, simplify, total
from fblmodel.language.tree import KINKS

ANY_RATE = 1e-12  # nats; stands for "above 0"


@dataclass(frozen=True)
class Bounds:
    floor: Array  # on the two-term rate; 0 for none
    limit: Array  # on power; never above the budget
    served_floor: Array  # holds for a user with power; at least `floor`
    others: tuple[Relation, ...]  # the relations that `floor` and `limit` do not replace
    floor_rules: tuple[Relation, ...]  # behind either kind of floor
    limit_rules: tuple[Relation, ...]


class _Bound(NamedTuple):
    quantity: str
    user: int
    is_upper: bool
    level: float


def _split(body: Sum) -> list[_Bound]:
    """body ≤ 0 as bounds on single quantities; none if it is anything else."""
    body = peel_relation(body)
    if len(body.terms) != 1:
        return []
    [(term, factor)] = body.terms.items()
    if tree.is_leaf(term):
        return [_Bound(term[0], term[1], factor > 0, -body.constant / factor + 0.0)]
    if KINKS.get(term[0], 0) * factor <= 0:
        return []
    offset = Sum(body.constant, {})
    parts = [_split(total([simplify(part).times(factor), offset])) for part in term[1:]]
    return [bound for part in parts for bound in part] if all(parts) else []


def find_bounds(
    relations: tuple[Relation, ...],
    domain: Iterable[Relation],
    budget: float,
    power_per_snr: Array,
    blocklength: Array,
) -> Bounds:
    floor, served_floor = np.zeros((2, len(blocklength)))
    limit = np.full_like(floor, budget)
    to_rate = {"rate": np.ones_like(floor), "bits": np.log(2) / blocklength}
    to_power = {"power": np.ones_like(floor), "snr": power_per_snr}
    others, floor_rules, limit_rules = [], [], []
    for place, relation in enumerate((*relations, *domain)):
        switched = "served" in relation.quantities and len(relation.users) == 1
        body = (
            simplify(relation.node, {"served": defaultdict(lambda: 1.0)})
            if switched
            else relation.form
        )
        found = [] if relation.equality else _split(body)
        floors = [b for b in found if b.quantity in to_rate and not b.is_upper and b.level >= 0]
        limits = [b for b in found if b.quantity in to_power and b.is_upper and b.level >= 0]
        always = [] if switched else [bound for bound in floors if bound.level > 0]
        for bound in floors:
            level = bound.level * to_rate[bound.quantity][bound.user] or ANY_RATE
            served_floor[bound.user] = max(served_floor[bound.user], level)
            floor[bound.user] = max(floor[bound.user], level * (bound in always))
        for bound in limits:
            level = bound.level and bound.level * to_power[bound.quantity][bound.user]
            limit[bound.user] = min(limit[bound.user], level)
        floor_rules += [relation] * bool(floors)
        limit_rules += [relation] * bool(limits)
        replaced = found and not switched and len(always) + len(limits) == len(found)
        always_holds = not relation.quantities and relation.slack({}) >= 0
        if place < len(relations) and not replaced and not always_holds:
            others.append(relation)
    return Bounds(floor, limit, served_floor, *map(tuple, (others, floor_rules, limit_rules)))

"""Rate floors and power limits, recognised by their form however they were written."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.relation import Relation
from fblmodel.language.simplify import Sum, peel_relation, simplify, total
from fblmodel.language.tree import KINKS

ANY_RATE = 1e-12  # nats; stands for "above 0"
_ALL_SERVED: tree.Values = {"served": defaultdict(lambda: 1.0)}


@dataclass(frozen=True)
class Bounds:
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
    longest: Array,
    exact: Mapping[str, bool],
) -> Bounds:
    """`exact` says whether an SNR is a multiple of a power, and whether bits are one of a rate."""
    floor, limit = np.zeros(len(longest)), np.full(len(longest), budget)
    served = {quantity: np.zeros(len(longest)) for quantity in ("rate", "bits", "snr")}
    to_rate = {"rate": np.ones_like(floor), "bits": np.log(2) / longest}
    to_power = {"power": np.ones_like(floor)} | ({"snr": power_per_snr} if exact["snr"] else {})
    others, floor_rules, limit_rules = [], [], []
    for place, relation in enumerate((*relations, *domain)):
        switched = "served" in relation.quantities and len(relation.users) == 1
        body = simplify(relation.node, _ALL_SERVED) if switched else relation.form
        found = [] if relation.equality else _split(body)
        floors = [b for b in found if b.quantity in served and not b.is_upper and b.level >= 0]
        limits = [b for b in found if b.quantity in to_power and b.is_upper and b.level >= 0]
        replaced = len(limits)
        for quantity, user, _, level in floors:
            served[quantity][user] = max(served[quantity][user], level)
            if quantity in to_rate:
                served["rate"][user] = max(served["rate"][user], ANY_RATE * (level == 0))
            if quantity in to_rate and level > 0 and not switched:
                floor[user] = max(floor[user], level * to_rate[quantity][user])
                replaced += exact.get(quantity, True)
        for quantity, user, _, level in limits:
            limit[user] = min(limit[user], level and level * to_power[quantity][user])
        floor_rules += [relation] * bool(floors)
        limit_rules += [relation] * bool(limits)
        always_holds = not relation.quantities and relation.slack({}) >= 0
        if (
            place < len(relations)
            and not always_holds
            and (switched or not 0 < replaced == len(found))
        ):
            others.append(relation)
    rules = tuple(others), tuple(floor_rules), tuple(limit_rules)
    return Bounds(floor, limit, served["rate"], served["bits"], served["snr"], longest, *rules)

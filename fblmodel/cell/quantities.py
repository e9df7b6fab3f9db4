"""The quantities that rules see as `v`, and how each follows from the decisions."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.frontend.arrays import vector_of
from fblmodel.expressions.frontend.functions import two_term
from fblmodel.expressions.nodes import Leaf, Node, Point, leaf, leaves
from fblmodel.helpers.validation import suggestion
from fblmodel.model.relation import Relation

# What holds for each in any cell.
QUANTITIES: dict[str, dict[str, Any]] = {
    "power": {"low": 0},
    "error": {"low": 0, "high": 0.5, "is_error": True},
    "rate": {},
    "snr": {"low": 0},
    "gain": {"low": 0, "is_data": True},
    "bits": {},
    "blocklength": {"low": 1, "is_whole": True},
    "served": {"low": 0, "high": 1, "is_whole": True},
}
RATES = frozenset(("rate", "bits"))
# The quantities that each decision moves.
MOVED_BY = {"power": RATES | {"power", "snr", "served"}, "error": RATES | {"error"}}
# In a monotone problem, each quantity can help only by moving in this direction.
MONOTONE_DIRECTIONS = {"rate": 1, "bits": 1, "power": -1, "snr": -1, "error": -1}


def derived(given: Point, noise_rise: Any, dispersion: str, gap: float) -> dict[str, Any]:
    """Return the SNR, the rate and the bits, from decisions that are numbers or symbols.

    snr = g p / (σ² · noise_rise), and at x = snr / gap,
    f = log(1 + x) − s(x) Q⁻¹(ε) / sqrt(L),   bits = L f / log 2
    """
    x = given["snr_per_power"] * given["power"] / noise_rise
    return {"snr": gap * x, **rates_at(x, given, dispersion)}


def rates_at(x: Any, given: Point, dispersion: str) -> dict[str, Any]:
    """Return the rate and the bits at the SNR x, from which the code's gap has been taken."""
    length = given["blocklength"]
    rate = two_term(x, given["error"], length, dispersion, given["served"])
    return {"rate": rate, "bits": bits_of(rate, length)}


def bits_of(rate: Any, length: Any) -> Any:
    """Return the bits in a packet, L f / log 2, for a rate f in nats per channel use."""
    return length * rate / np.log(2)


def quantity(name: str, user: int) -> Leaf:
    """Return the leaf that stands for one user's quantity."""
    return leaf(name, user, **QUANTITIES[name])


def is_quantity(node: Node, *names: str) -> bool:
    """Say whether a node is one of the named quantities, or by default any quantity."""
    return isinstance(node, Leaf) and node.source is None and node.name in (names or QUANTITIES)


@lru_cache(maxsize=4096)
def users_of(node: Node) -> tuple[int, ...]:
    """Return the users whose quantities an expression holds."""
    return tuple(sorted({part.index for part in leaves([node]) if is_quantity(part)}))


def moved_by(decision: str, relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """Return the relations that the power step, or the error step, can affect."""
    return tuple(relation for relation in relations if relation.names & MOVED_BY[decision])


class Quantities:
    """The `v` that a rule or an objective sees, with each quantity as a vector by user."""

    def __init__(self, labels: tuple[str, ...]) -> None:
        self._labels = labels

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in QUANTITIES:
            raise InputError(
                f"v has no {name!r}.{suggestion(name, QUANTITIES)} It has {', '.join(QUANTITIES)}"
            )
        vector = vector_of(quantity(name, user) for user in range(len(self._labels)))
        vector.labels = self._labels
        vars(self)[name] = vector
        return vector

    def __getitem__(self, key: Any) -> Any:
        raise InputError("v cannot be indexed; name a quantity first, as in v.power[0]")

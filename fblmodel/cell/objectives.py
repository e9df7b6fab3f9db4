"""The objectives that have a name, each with its sense and its properties.

A formula takes the quantities `v`, as a user's objective does, and the scenario's `Terms`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Terms(NamedTuple):
    """The scenario's numbers that a named objective may use."""

    priorities: Any  # w_i
    circuit_power: float  # P_c
    rate_price: Any  # ω / SR∞
    error_weight: Any  # 1 − ω
    loosest_cap: Any


class NamedObjective(NamedTuple):
    """An objective's formula, and what may be assumed of it."""

    sense: int
    formula: Callable[[Any, Terms], Any]
    takes: tuple[str, ...] = ()  # the scenario's fields that it reads
    has_weight: bool = False  # whether the scenario's weight sets rate against error
    # Whether it is defined everywhere and of a size near 1. Its formula then runs on plain arrays,
    # and differences in it are absolute.
    is_normalised: bool = False


def tradeoff(v: Any, k: Terms) -> Any:
    """Return ω Σ w_i f_i / SR∞ + (1 − ω) (1 − max ε_i / max ε̄_i), on symbols or draws × users."""
    worst_error = v.error.max(axis=-1) / k.loosest_cap
    sum_rate = (k.priorities * v.rate).sum(axis=-1)
    return k.rate_price * sum_rate - k.error_weight * worst_error + k.error_weight


TRADEOFF = "tradeoff"
NAMED = {
    TRADEOFF: NamedObjective(1, tradeoff, ("priorities",), has_weight=True, is_normalised=True),
    "sum-rate": NamedObjective(1, lambda v, k: k.priorities @ v.rate, ("priorities",)),
    "throughput": NamedObjective(
        1, lambda v, k: k.priorities @ (v.rate * (1 - v.error)), ("priorities",)
    ),
    "max-min-rate": NamedObjective(1, lambda v, _: np.min(v.rate)),
    "proportional-fair": NamedObjective(
        1, lambda v, k: k.priorities @ np.log(v.rate), ("priorities",)
    ),
    "energy-efficiency": NamedObjective(
        1,
        lambda v, k: k.priorities @ v.rate / (v.power.sum() + k.circuit_power),
        ("priorities", "circuit_power"),
    ),
    "min-power": NamedObjective(-1, lambda v, _: v.power.sum()),
    "min-energy": NamedObjective(
        -1, lambda v, k: (v.power + k.circuit_power) @ v.blocklength, ("circuit_power",)
    ),
    "min-max-error": NamedObjective(-1, lambda v, _: np.max(v.error)),
    "min-latency": NamedObjective(-1, lambda v, _: v.blocklength.sum()),
}

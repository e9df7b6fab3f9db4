"""What is optimised: a function of `v`, as a rule is."""

import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fblmodel.errors import InputError
from fblmodel.language.symbols import Comparison, Symbol
from fblmodel.language.tracing import run_on_symbols
from fblmodel.language.tree import Node
from fblmodel.language.vectors import Variables


class Objective:
    sense: int  # 1 to maximise, −1 to minimise

    def __init__(self, function: Callable[[Variables], Any]) -> None:
        if not callable(function):
            raise InputError(
                f"{type(self).__name__} was given {reprlib.repr(function)}; it takes a function, "
                "as in lambda v: np.min(v.rate)."
            )
        self.function = function

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class Maximize(Objective):
    """The largest value of a function of `v`, as in Maximize(lambda v: np.min(v.rate))."""

    sense = 1


class Minimize(Objective):
    """The least value of a function of `v`, as in Minimize(lambda v: v.power.sum())."""

    sense = -1


class Terms(NamedTuple):
    """The scenario's numbers that a named objective may use."""

    priorities: Any  # w_i
    circuit_power: float  # P_c
    weight: float  # ω
    loosest_cap: float
    rate_price: Any  # ω / SR∞


class Named(NamedTuple):
    sense: int
    formula: Callable[[Any, Terms], Any]
    takes: tuple[str, ...] = ()


def tradeoff(v: Any, k: Terms) -> Any:
    """ω Σ w_i f_i / SR∞ + (1 − ω) (1 − max ε_i / max ε̄_i), on symbols or on draws × users."""
    reliability = 1 - v.error.max(axis=-1) / k.loosest_cap
    return k.rate_price * (k.priorities * v.rate).sum(axis=-1) + (1 - k.weight) * reliability


TRADEOFF = "tradeoff"
NAMED = {
    TRADEOFF: Named(1, tradeoff, ("priorities",)),
    "sum-rate": Named(1, lambda v, k: k.priorities @ v.rate, ("priorities",)),
    "throughput": Named(1, lambda v, k: k.priorities @ (v.rate * (1 - v.error)), ("priorities",)),
    "max-min-rate": Named(1, lambda v, _: np.min(v.rate)),
    "proportional-fair": Named(1, lambda v, k: k.priorities @ np.log(v.rate), ("priorities",)),
    "energy-efficiency": Named(
        1,
        lambda v, k: k.priorities @ v.rate / (v.power.sum() + k.circuit_power),
        ("priorities", "circuit_power"),
    ),
    "min-power": Named(-1, lambda v, _: v.power.sum()),
    "min-energy": Named(
        -1, lambda v, k: (v.power + k.circuit_power) @ v.blocklength, ("circuit_power",)
    ),
    "min-max-error": Named(-1, lambda v, _: np.max(v.error)),
    "min-latency": Named(-1, lambda v, _: v.blocklength.sum()),
}


def trace(function: Callable[[Variables], Any], labels: tuple[str, ...]) -> Node:
    return run_on_symbols("The objective", function, labels, _one_expression)


def _one_expression(returned: Any) -> Node:
    items = np.asarray(returned, dtype=object).ravel()
    if any(isinstance(item, Comparison) for item in items):
        raise InputError("it returned a relation; that belongs in constraints=[Constraint(...)]")
    if len(items) > 1:
        raise InputError(
            f"it returned {len(items)} values; combine them into one, with .sum(), np.min or np.max"
        )
    if not len(items) or not isinstance(items[0], Symbol):
        raise InputError(
            f"it returned {reprlib.repr(returned)}, which does not depend on v; return an "
            "expression such as v.rate.sum()"
        )
    return items[0].node

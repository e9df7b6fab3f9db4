"""An objective and a constraint, as the user states them."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.nodes import Node
from fblmodel.expressions.symbols import ALWAYS, Comparison, Symbol
from fblmodel.model.relation import Relation


class Objective:
    sense: int  # 1 to maximise, −1 to minimise

    def __init__(self, function: Callable[..., Any]) -> None:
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


class Constraint:
    """A named rule over `v`, in the scenario's own units.

    `v` has `power`, `error`, `rate` (the two-term rate in nats per channel use), `snr`, `gain`,
    `bits`, `blocklength` and `served`, each by user. The rule returns one relation (<=, >= or ==)
    or several.

        Constraint("shared amplifier", lambda v: v.power[2] + v.power[3] <= 2.5)
    """

    def __init__(self, name: str, rule: Callable[..., Any]) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint's name is {name!r}; it must be a non-empty string.")
        if not callable(rule):
            raise InputError(f"Constraint {name!r}: the rule is {rule!r}; it must be a function.")
        self.name = name
        self.rule = rule

    def __repr__(self) -> str:
        return f"Constraint({self.name!r}, ...)"


def objective_node(returned: Any) -> Node:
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


def relations_in(name: str, returned: Any) -> list[Relation]:
    comparisons = (item for item in _comparisons(returned) if item is not ALWAYS)
    return [Relation(name, item.body, item.equality) for item in comparisons]


def _comparisons(returned: Any) -> Iterator[Comparison]:
    if isinstance(returned, Comparison):
        yield returned
    elif isinstance(returned, np.ndarray):
        yield from _comparisons(returned.ravel().tolist())
    elif isinstance(returned, Iterable) and not isinstance(returned, str | Mapping):
        for item in returned:
            yield from _comparisons(item)
    else:
        what = "an expression" if isinstance(returned, Symbol) else reprlib.repr(returned)
        raise InputError(
            f"the rule returned {what}, which is not a relation such as v.power[0] <= 2"
        )

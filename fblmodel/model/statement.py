"""An objective and a constraint, as the user states them."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.nodes import Node
from fblmodel.expressions.symbols import ALWAYS, Comparison, Scalar, node_of
from fblmodel.model.relation import Relation


class Objective:
    sense: int  # 1 to maximise, −1 to minimise

    def __init__(self, function: Any) -> None:
        if not callable(function):
            with _blaming(type(self).__name__):
                objective_node(function)
        self.function = function

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class Maximize(Objective):
    """The largest value of an expression. In a Scenario it is a function: lambda v: v.rate[0]."""

    sense = 1


class Minimize(Objective):
    """The least value of an expression. In a Scenario it is a function: lambda v: v.power[0]."""

    sense = -1


class Constraint:
    """A named rule: in a Model a relation or several, and in a Scenario a function of `v`.

    `v` has `power`, `error`, `rate` (the two-term rate in nats per channel use), `snr`, `gain`,
    `bits`, `blocklength` and `served`, each by user. The rule returns one relation (<=, >= or ==)
    or several.

        Constraint("shared amplifier", lambda v: v.power[2] + v.power[3] <= 2.5)
    """

    def __init__(self, name: str, rule: Any) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint's name is {name!r}; it must be a non-empty string.")
        if not callable(rule):
            rule = list(rule) if isinstance(rule, Iterator) else rule
            with _blaming(f"Constraint {name!r}"):
                relations_in(name, rule)
        self.name = name
        self.rule = rule

    def __repr__(self) -> str:
        return f"Constraint({self.name!r}, ...)"


@contextmanager
def _blaming(who: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{who}: {error}.") from None


def objective_node(returned: Any) -> Node:
    items = np.asarray(returned, dtype=object).ravel()
    if any(isinstance(item, Comparison) for item in items):
        raise InputError("it is a relation; that belongs in constraints=[Constraint(...)]")
    if len(items) > 1:
        raise InputError(
            f"it has {len(items)} values; combine them into one, with .sum(), np.min or np.max"
        )
    if not len(items) or not isinstance(items[0], Scalar):
        raise InputError(
            f"it is {reprlib.repr(returned)}, which does not depend on v or on a Variable; give an "
            "expression, or a function such as lambda v: v.rate.sum()"
        )
    return node_of(items[0])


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
        what = "an expression" if isinstance(returned, Scalar) else reprlib.repr(returned)
        raise InputError(f"the rule gives {what}, which is not a relation such as v.power[0] <= 2")

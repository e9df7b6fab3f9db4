"""A constraint as the user writes it."""

import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.language.relation import Relation
from fblmodel.language.symbols import ALWAYS, Comparison, Symbol
from fblmodel.language.tracing import run_on_symbols
from fblmodel.language.vectors import Variables


class Constraint:
    """A named rule over `v`, in the scenario's own units.

    `v` has `power`, `error`, `rate` (the two-term rate in nats per channel use), `snr`, `gain`,
    `bits`, `blocklength` and `served`, each by user. The rule returns one relation (<=, >= or ==)
    or several.

        Constraint("shared amplifier", lambda v: v.power[2] + v.power[3] <= 2.5)
    """

    def __init__(self, name: str, rule: Callable[[Variables], Any]) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint's name is {name!r}; it must be a non-empty string.")
        if not callable(rule):
            raise InputError(f"Constraint {name!r}: the rule is {rule!r}; it must be a function.")
        self.name = name
        self.rule = rule

    def __repr__(self) -> str:
        return f"Constraint({self.name!r}, ...)"


def trace(constraint: Constraint, labels: tuple[str, ...]) -> list[Relation]:
    who = f"Constraint {constraint.name!r}"
    comparisons = run_on_symbols(who, constraint.rule, labels, lambda r: list(_comparisons(r)))
    return [
        Relation(constraint.name, item.body, item.equality)
        for item in comparisons
        if item is not ALWAYS
    ]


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

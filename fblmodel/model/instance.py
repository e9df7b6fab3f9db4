"""A Model at given numbers: the values of its parameters, and of the variables that are held.

A Model and those numbers go in. The stated problem comes out, for the gate, and the smooth program
in the other variables, for the search. Both are built once for each pattern of the numbers' signs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.evaluation.tape import value
from fblmodel.expressions.frontend.arrays import value_of
from fblmodel.expressions.frontend.variables import Declaration, values_by_name
from fblmodel.expressions.nodes import Leaf, Node, Point, leaves, substitute
from fblmodel.expressions.powers import with_plain_powers
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.elimination import Elimination
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.tolerances import FEASIBLE, HANDED_IN

if TYPE_CHECKING:
    from fblmodel.model.model import Model

Signs = tuple[tuple[str, int], ...]  # by key: 1 if never negative, −1 if never positive, or else 0


class Instance:
    """`given` holds flat numbers by key. They take the place of those that the model has."""

    def __init__(self, model: Model, given: Point | None = None) -> None:
        self.model, self.declared = model, model._declared
        self.given = numbers = model._given | dict(given or {})
        declared = self.declared.values()
        self.data = {p.key: numbers.get(p.key, p.numbers["value"]) for p in declared if p.is_data}
        self.held = {x.key: numbers[x.key] for x in declared if x.key in numbers and not x.is_data}
        self.free = [x for x in declared if not x.is_data and x.key not in numbers]
        self.starts = {x.key: x.numbers["start"] for x in self.free if "start" in x.numbers}
        # Whether this is the model with other parameters, and with nothing more held.
        self.is_draw = bool(given) and all(key in self.data for key in given or ())
        # Held values may come from a formula or a root finder, and not from a solver.
        self.tolerance = HANDED_IN if self.held else FEASIBLE

    def holding(self, numbers: Point) -> Instance:
        """Return the instance in which these variables are held too."""
        return Instance(self.model, self.given | dict(numbers))

    @cached_property
    def stated(self) -> StandardForm:
        """The model as it was written, in all its variables. Every answer is judged by this."""
        exponents = tuple((node, float(value(node, self.data))) for node in self.model._exponents)
        sense, (objective, relations) = self.model.objective.sense, self.model._structure
        return _stated(sense, objective, relations, _signs(self.data), exponents)

    @property
    def program(self) -> SmoothProgram:
        """What is searched and proven: the model without its held and its epigraph variables."""
        return self._reduction.program

    @property
    def unreduced(self) -> StandardForm:
        """The model with its held variables as data, and all else as it was written."""
        return _holding(self.stated, _signs(self.held))

    @property
    def is_settled(self) -> Mask:
        """For each row of the stated model, whether the held variables alone decide it."""
        return self._reduction.is_settled

    @cached_property
    def box(self) -> Box:
        ends = ({x.key: x.numbers[end] for x in self.free} for end in ("low", "high"))
        return Box(*({**self.data, **self.held, **end} for end in ends))

    @cached_property
    def nearest_to_zero(self) -> Point:
        """The point of the box at which each free variable is as near to 0 as it can be."""
        low, high = self.box
        return {key: np.clip(0.0, low[key], high[key]) for key in low}

    def completed(self, point: Point) -> Point:
        """Return the whole point, from one of the program."""
        layout = self.program.model.variables
        searched = layout.scatter(layout.gather(point), self.nearest_to_zero)
        return self._reduction.elimination.restored(searched)

    def values(self, point: Point) -> dict[str, Any]:
        """Return the variables that the point holds, by name and in their shapes."""
        present = {name: x for name, x in self.declared.items() if x.key in point}
        return values_by_name(present, point)

    def metrics(self, point: Point) -> dict[str, Any]:
        """Return each of the model's metrics at a point, or at many along leading axes."""
        if not self.model._metrics:
            return {}
        by_metric = np.moveaxis(self.model._metrics_tape.values(point), -1, 0)
        return dict(zip(self.model._metrics, by_metric, strict=True))

    def value(self, expression: Any, point: Point) -> Any:
        """Return the value of any expression in the model's variables, in its shape."""

        def point_for(nodes: list[Node]) -> Point:
            extended = dict(point)
            for source in dict.fromkeys(leaf.source for leaf in leaves(nodes)):
                if source and source.is_data and source.name not in self.declared:
                    extended[source.key] = source.numbers["value"]
                elif not source or self.declared.get(source.name) != source:
                    name = source.name if source else "v"
                    raise InputError(f"{name!r} is no variable of this model.")
            return extended

        return value_of(expression, point_for)

    @cached_property
    def _reduction(self) -> _Reduction:
        return _reduction(self.stated, _signs(self.held))

    def __reduce__(self) -> tuple[Any, ...]:
        return Instance, (self.model, self.data | self.held)


def fitted(variable: Declaration, flat: Array) -> tuple[Array, str]:
    """Return values for a variable without their rounding errors, and what is wrong with them.

    The second is empty if they lie within its bounds, and are whole where they must be.
    """
    low, high = variable.numbers["low"], variable.numbers["high"]
    nearest = np.clip(np.rint(flat) if variable.kind == "integer" else flat, low, high)
    # A bound of 0 has no size, so there an element is measured by its siblings.
    size = np.where(nearest == 0, np.abs(flat).max(axis=-1, keepdims=True), np.abs(nearest))
    is_off = np.abs(nearest - flat) > HANDED_IN * (1.0 if variable.kind == "integer" else size)
    for *draw, k in np.argwhere(is_off)[:1]:
        kind = "a whole number" if variable.kind == "integer" else "a number"
        given = f"{variable.code(k)} is {flat[(*draw, k)]:.10g}"
        return nearest, f"{given}, and must be {kind} from {low[k]:g} to {high[k]:g}"
    return nearest, ""


@dataclass(frozen=True)
class _Reduction:
    elimination: Elimination
    is_settled: Mask

    @cached_property
    def program(self) -> SmoothProgram:
        return SmoothProgram(self.elimination.reduced)


def _signs(numbers: Mapping[str, Array]) -> Signs:
    return tuple(
        (key, 1 if x.min() >= 0 else -1 if x.max() <= 0 else 0) for key, x in numbers.items()
    )


def _as_data(nodes: list[Node], signs: Signs) -> list[Node]:
    """Return the nodes with the leaves of these keys as data that has these signs."""
    by_key = dict(signs)

    def signed(leaf: Leaf) -> Node:
        if leaf.name not in by_key:
            return leaf
        low = max(leaf.low, 0.0) if by_key[leaf.name] > 0 else leaf.low
        high = min(leaf.high, 0.0) if by_key[leaf.name] < 0 else leaf.high
        return leaf.changed(low=low, high=high, is_data=True)

    return substitute(nodes, signed) if signs else nodes


@lru_cache(maxsize=16)
def _stated(
    sense: int,
    objective: Node,
    relations: tuple[Relation, ...],
    signs: Signs,
    exponents: tuple[tuple[Node, float], ...],
) -> StandardForm:
    values = {_as_data([node], signs)[0]: number for node, number in exponents}
    written = _as_data([objective, *(relation.body for relation in relations)], signs)
    objective, *bodies = with_plain_powers(written, values)
    pairs = zip(relations, bodies, strict=True)
    return StandardForm(sense, objective, [replace(r, body=body) for r, body in pairs])


@lru_cache(maxsize=32)
def _holding(stated: StandardForm, held: Signs) -> StandardForm:
    return stated.rewritten(lambda nodes: _as_data(nodes, held)) if held else stated


@lru_cache(maxsize=32)
def _reduction(stated: StandardForm, held: Signs) -> _Reduction:
    if not held:
        return _Reduction(Elimination(stated), np.zeros(len(stated.rows), bool))
    model = _holding(stated, held)
    is_settled = model.per_row([relation.body.is_data for relation in model.relations])
    open_relations = [relation for relation in model.relations if not relation.body.is_data]
    return _Reduction(
        Elimination(StandardForm(model.sense, model.objective, open_relations)), is_settled
    )

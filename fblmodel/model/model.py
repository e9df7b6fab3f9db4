"""A model with the user's own variables, as the public `Model`."""

import reprlib
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.frontend.variables import declarations
from fblmodel.expressions.nodes import Leaf, Node, Point, leaves, substitute
from fblmodel.expressions.powers import data_exponents, with_plain_powers
from fblmodel.expressions.tape import value
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.elimination import Elimination
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.model.statement import Constraint, Objective, objective_node, relations_in


class Model:
    """An optimisation problem in variables of your own.

    Use it when you decide something that a `Scenario` does not, such as a time split or a beam.
    It need not be convex, and needs no starting point and no scaling. Pass it to `solve` or
    `solve_many`.

    Parameters
    ----------
    objective : Maximize or Minimize
        What to optimise: an expression with one real value, in your own units.
    constraints : iterable, default ()
        Relations with ``<=``, ``>=`` or ``==``, between numbers or arrays. To name one, write
        ``Constraint("name", relation)``; the others are called "constraint 0" and so on.

    Raises
    ------
    InputError
        If the model has no `Variable`, two variables share a name, a constraint is no relation, or
        the objective or a constraint is a function of a scenario's `v`.

    Notes
    -----
    The result of solving a model has `values` (each variable by name), `objective`, `status`,
    `bound`, `constraints`, `checks` and `notes`, as a `Result` does. Its method ``value`` evaluates
    any expression at the answer.

    Examples
    --------
    Find the least power for two packets of 256 bits whose errors sum to at most 1e-5.

    >>> power = fbl.Variable("power", shape=2, low=0)
    >>> error = fbl.error_probability(np.array([0.5, 2.0]) * power, bits=256, blocklength=200)
    >>> result = fbl.solve(fbl.Model(fbl.Minimize(power.sum()), [error.sum() <= 1e-5]))
    >>> result.values["power"].round(2)
    array([4.49, 1.16])
    >>> print(f"{result.value(error).sum():.1e}")
    1.0e-05
    """

    def __init__(self, objective: Objective, constraints: Iterable[Any] = ()) -> None:
        if not isinstance(objective, Objective) or callable(objective.function):
            raise InputError(
                f"objective is {reprlib.repr(objective)}; it must be Maximize(expression) or "
                "Minimize(expression). A function of v goes in a Scenario."
            )
        is_one = isinstance(constraints, np.ndarray | str) or not np.iterable(constraints)
        listed = [constraints] if is_one else constraints
        self.objective = objective
        self.constraints = tuple(_named(place, item) for place, item in enumerate(listed))
        self._node = objective_node(objective.function)
        self._relations = tuple(r for c in self.constraints for r in relations_in(c.name, c.rule))
        found = leaves([self._node, *(relation.body for relation in self._relations)])
        if any(part.source is None for part in found):
            raise InputError("The model holds a quantity of a Scenario's v; use Variables alone.")
        self._declared = declarations(found)
        if all(declaration.is_data for declaration in self._declared.values()):
            raise InputError("The model has no Variable, so there is nothing to decide.")

    def __repr__(self) -> str:
        names = ", ".join(
            name for name, declaration in self._declared.items() if not declaration.is_data
        )
        sense = "maximise" if self.objective.sense > 0 else "minimise"
        return f"<Model: {sense} over {names}, under {len(self._relations):,} relations>"

    @cached_property
    def _structure(self) -> tuple[Node, tuple[Relation, ...]]:
        """The objective and the relations, in parameters that hold no value.

        They are the same nodes for every copy of the model, so the copies share one program.
        """
        blanks = {p.key: replace(p, numbers={}) for p in self._declared.values() if p.is_data}
        if not blanks:
            return self._node, self._relations
        objective, *bodies = substitute(
            [self._node, *(relation.body for relation in self._relations)],
            lambda part: part.changed(source=blanks[part.name]) if part.is_data else part,
        )
        pairs = zip(self._relations, bodies, strict=True)
        return objective, tuple(replace(relation, body=body) for relation, body in pairs)

    @cached_property
    def _exponents(self) -> list[Node]:
        """The exponents whose values shape the program."""
        objective, relations = self._structure
        return data_exponents([objective, *(relation.body for relation in relations)])


def _named(place: int, item: Any) -> Constraint:
    if not isinstance(item, Constraint):
        return Constraint(f"constraint {place}", item)
    if callable(item.rule):
        raise InputError(f"Constraint {item.name!r} is a function of v, which goes in a Scenario.")
    return item


class Instance:
    """A model at its parameters' values: those of the moment, or else the given ones."""

    def __init__(self, model: Model, given: Point | None = None) -> None:
        self.model, self.declared = model, model._declared
        declared = self.declared.values()
        self.data = {p.key: p.numbers["value"] for p in declared if p.is_data} | dict(given or {})
        self.starts = {x.key: x.numbers["start"] for x in declared if "start" in x.numbers}

    @cached_property
    def _built(self) -> "_Built":
        """It is built once for each pattern of the parameters' signs, and of their exponents."""
        signs = tuple((key, _sign(numbers)) for key, numbers in self.data.items())
        exponents = tuple((node, float(value(node, self.data))) for node in self.model._exponents)
        return _build(self.model.objective.sense, *self.model._structure, signs, exponents)

    @property
    def stated(self) -> StandardForm:
        """The model as it was written. Every answer is judged by this."""
        return self._built.stated

    @property
    def program(self) -> SmoothProgram:
        """What is searched and proven: the model without its epigraph variables."""
        return self._built.program

    @cached_property
    def box(self) -> Box:
        variables = [x for x in self.declared.values() if not x.is_data]
        ends = ({x.key: x.numbers[end] for x in variables} for end in ("low", "high"))
        return Box(*({**self.data, **end} for end in ends))

    def completed(self, point: Point) -> Point:
        """An element that nothing depends on is given the value nearest to 0."""
        layout, (low, high) = self.program.model.variables, self.box
        nearest = {key: np.clip(0.0, low[key], high[key]) for key in low}
        return self._built.elimination.restored(layout.scatter(layout.gather(point), nearest))


class _Built(NamedTuple):
    stated: StandardForm
    elimination: Elimination
    program: SmoothProgram


def _sign(numbers: Array) -> int:
    return 1 if numbers.min() >= 0 else -1 if numbers.max() <= 0 else 0


@lru_cache(maxsize=16)
def _build(
    sense: int,
    objective: Node,
    relations: tuple[Relation, ...],
    signs: tuple[tuple[str, int], ...],
    exponents: tuple[tuple[Node, float], ...],
) -> _Built:
    ends = {key: {1: {"low": 0}, -1: {"high": 0}, 0: {}}[sign] for key, sign in signs}

    def signed(part: Leaf) -> Node:
        return part.changed(**ends[part.name]) if part.is_data else part

    def prepared(nodes: list[Node]) -> list[Node]:
        values = {substitute([node], signed)[0]: number for node, number in exponents}
        return with_plain_powers(substitute(nodes, signed) if signs else nodes, values)

    objective, *bodies = prepared([objective, *(relation.body for relation in relations)])
    pairs = zip(relations, bodies, strict=True)
    stated = StandardForm(sense, objective, [replace(r, body=body) for r, body in pairs])
    elimination = Elimination(stated)
    return _Built(stated, elimination, SmoothProgram(elimination.reduced))

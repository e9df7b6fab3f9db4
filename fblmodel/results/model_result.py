"""`ModelResult` and `ModelBatch` hold what `solve` and `solve_many` return for a `Model`."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.frontend.arrays import value_of
from fblmodel.expressions.frontend.variables import values_by_name
from fblmodel.expressions.nodes import leaves
from fblmodel.helpers.validation import Array
from fblmodel.methods.general_model.searches import ModelAnswer, fit
from fblmodel.methods.solution import Check
from fblmodel.model.model import Instance, Model
from fblmodel.results import display
from fblmodel.results.remarks import slacks_and_prices
from fblmodel.results.tables import TextRows, frame, plain

if TYPE_CHECKING:
    from pandas import DataFrame


class RelationRow(NamedTuple):
    """Each equality or inequality of a model has one such row in `ModelResult.constraints`."""

    constraint: str
    element: int  # its place among that constraint's relations, row by row
    slack: float
    binds: bool
    shadow_price: float


class ModelResult:
    """This is the answer to a `Model`. Print it to see a summary.

    Attributes
    ----------
    values : dict
        The value of each `Variable` by its name, in its shape.
    objective : float
        The value of the objective, in your own units and sign.
    status : str
        "optimal" only with a proof; else "converged", "iteration_limit" or "time_limit".
    bound : float or None
        A value of the objective that no feasible point can beat, or None without a proof.
    starts, agreeing : int
        How many starts were tried, and how many of them reached the best optimum.
    """

    def __init__(self, instance: Instance, method: str, solver: str, answer: ModelAnswer) -> None:
        self._instance, self._point, self._check = instance, answer.point, answer.check
        self._evaluation = instance.stated.evaluate(answer.point)
        self.model, self.method, self.solver = instance.model, method, solver
        self.values = values_by_name(instance.declared, answer.point)
        self.objective = answer.objective
        self.status, self.bound, self.notes = answer.status.value, answer.bound, answer.notes
        self.starts, self.agreeing = answer.starts, answer.agreeing

    def value(self, expression: Any) -> Any:
        """Return the value of an expression in the model's variables and parameters."""

        def point_for(nodes: list[Any]) -> Any:
            point = dict(self._point)
            declared = self._instance.declared
            for source in dict.fromkeys(part.source for part in leaves(nodes)):
                if source and source.is_data and source.name not in declared:
                    point[source.key] = source.numbers["value"]
                elif not source or declared.get(source.name) != source:
                    name = source.name if source else "v"
                    raise InputError(f"{name!r} is no variable of this model.")
            return point

        return value_of(expression, point_for)

    @property
    def constraints(self) -> "DataFrame":
        """Return a row for each relation, with its slack and shadow price in its units."""
        return frame(self._rows, RelationRow._fields)

    @property
    def checks(self) -> "DataFrame":
        """Return a table with one row, which holds the outcome of the KKT check."""
        return frame([self._check], Check._fields)

    def to_frame(self) -> "DataFrame":
        """Return a table with a row for each element of each variable."""
        return frame(list(display.elements(self.values)), ["variable", "value"])

    def to_dict(self) -> dict[str, Any]:
        """Return plain values that strict JSON can hold. A complex value has two parts."""
        names = ("values", "objective", "status", "bound", "method", "solver", "starts", "agreeing")
        fields = {name: getattr(self, name) for name in (*names, "notes")}
        fields["constraints"] = [row._asdict() for row in self._rows]
        fields["checks"] = [self._check._asdict()]
        return dict(plain(fields))

    def __repr__(self) -> str:
        return display.text_page(self._tables(), self._summary())

    def _repr_html_(self) -> str:
        return display.html_page(self._tables(), self._summary())

    @cached_property
    def _rows(self) -> list[RelationRow]:
        relations = self._instance.stated.relations
        seen = Counter[str]()
        states = slacks_and_prices(
            relations,
            self._evaluation,
            lambda: fit(self._instance, self._instance.stated, self._point),
        )
        rows = []
        for relation, figures in zip(relations, states, strict=True):
            rows.append(RelationRow(relation.name, seen[relation.name], *figures))
            seen[relation.name] += 1
        return rows

    def _tables(self) -> list[TextRows]:
        rows = [(name, str(element), *figures) for name, element, *figures in self._rows]
        tables = display.values_table(self.values), display.constraint_table(rows, "element")
        return [display.shortened(table) for table in tables if table[1:]]

    def _summary(self) -> display.Summary:
        sense = self.model.objective.sense
        reached = f"{self.agreeing} of {self.starts} reached the best optimum"
        if any(variable.kind == "integer" for variable in self._instance.declared.values()):
            reached += ", with the integers taken as real numbers"
        solvers = f"scip, {self.solver}" if self.method == "global" else self.solver
        return [
            ("objective", f"{self.objective:.8g} ({'maximised' if sense > 0 else 'minimised'})"),
            ("status", display.status_text(self, sense)),
            ("method", f"{self.method} ({solvers})"),
            ("starts", reached),
            *display.closing_lines([self._check], self.notes),
        ]


@dataclass(frozen=True, eq=False, repr=False)
class ModelBatch:
    """These are the answers to a `Model` for many draws, along the first axis.

    A draw without an answer has status "infeasible" or "failed", NaN in its numbers, and its
    reason in `messages` under its index. `bound` is NaN where there is none.
    """

    model: Model
    method: str
    objective: Array
    status: Any
    values: dict[str, Any]
    bound: Array
    messages: dict[int, str]

    def __len__(self) -> int:
        return len(self.objective)

    def to_frame(self) -> "DataFrame":
        """Return a row for each draw, with a column for each element of each variable."""
        columns = {"objective": self.objective, "status": self.status}
        columns |= {"bound": self.bound} if self.method == "global" else {}
        draws_last = {name: np.moveaxis(array, 0, -1) for name, array in self.values.items()}
        for name, values in display.elements(draws_last, kept_axes=1):
            columns[f"{name} (variable)" if name in columns else name] = values
        return frame(columns).rename_axis("draw")

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in Counter(self.status).items())
        return f"<ModelBatch of {self.method}: {len(self):,} draws, {counts}>"

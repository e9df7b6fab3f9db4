"""A Model at a point that the user gives: its objective, its slacks and its metrics."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.escaping import printable
from fblmodel.model.consistency import Consistency
from fblmodel.model.instance import Instance
from fblmodel.model.relation import Relation, quoted_names
from fblmodel.tolerances import BINDING, HANDED_IN

if TYPE_CHECKING:
    from pandas import DataFrame


class EvaluatedPoint:
    """What `Model.evaluate` returns.

    Attributes
    ----------
    objective : float
        The objective in your own units and sign. It is NaN where it is undefined.
    is_feasible : bool
        Whether the point meets every bound and constraint, to a relative 1e-6.
    reason : str
        Why the point is not feasible. It is empty if it is.
    values, metrics : dict
        Each variable and each of the model's metrics, by name.
    """

    def __init__(self, instance: Instance, point: Point, bounds_fault: str = "") -> None:
        self._instance, self._point = instance, point
        self._evaluation = instance.stated.evaluate(point)
        self.objective = float(self._evaluation.objective)
        self.values = instance.values(point)
        self.metrics = {name: float(value) for name, value in instance.metrics(point).items()}
        self.reason = bounds_fault or objection(instance, point, HANDED_IN)
        self.is_feasible = not self.reason

    def value(self, expression: Any) -> Any:
        """Return the value of any expression in the model's variables, in its shape."""
        return self._instance.value(expression, self._point)

    @property
    def constraints(self) -> "DataFrame":
        """A row for each relation: its slack in its own units, and whether it holds and binds."""
        from pandas import DataFrame

        violations = self._evaluation.violations
        table = DataFrame(numbered(self._instance.stated.rows), columns=["constraint", "element"])
        holds = violations <= HANDED_IN
        binds = holds & (violations > -BINDING)
        return table.assign(slack=self._evaluation.slacks, holds=holds, binds=binds)

    def __repr__(self) -> str:
        state = "feasible" if self.is_feasible else f"not feasible: {self.reason}"
        return printable(f"<A point with the objective {self.objective:.10g}, {state}>")


def objection(instance: Instance, point: Point, tolerance: float) -> str:
    """Return why a point within the bounds is no answer, or nothing. This is a Model's gate."""
    for variable in (x for x in instance.free if x.kind == "integer"):
        if (point[variable.key] % 1).any():
            return f"{variable.name!r} is not whole"
    stated = instance.stated
    evaluation = stated.evaluate(point)
    if broken := stated.broken(evaluation, tolerance):
        return f"it violates {quoted_names(broken)}"
    if not evaluation.score > -float("inf"):
        return "the objective is undefined there"
    if not Consistency.of(stated).holds_at(point, evaluation, tolerance):
        missed = quoted_names(stated.broken(evaluation, 0.0))
        return f"it cannot meet {missed} and the other rules together"
    return ""


def numbered(relations: Sequence[Relation]) -> Iterator[tuple[str, int]]:
    """Yield each relation's name, and its place among the relations of that name."""
    seen = Counter[str]()
    for relation in relations:
        yield relation.name, seen[relation.name]
        seen[relation.name] += 1

"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.inputs import Array, Mask
from fblmodel.language.relation import BINDING, Relation
from fblmodel.problem.figures import measure, point
from fblmodel.problem.problem import Problem
from fblmodel.problem.scenario import Scenario
from fblmodel.results import display
from fblmodel.results.tables import ConstraintRow, frame, plain
from fblmodel.steps.answers import Answer, Check, Step

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields that a Result and a BatchResult share.
FIGURES = (
    *("power", "snr", "error", "rate", "served", "objective"),
    *("sum_rate", "throughput", "paper_throughput", "status", "upper_bound"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An allocation. Arrays are in the caller's order; rates are in nats per channel use.

    `status` is "optimal" only with a proof, and otherwise "converged", "iteration_limit" or
    "time_limit". `upper_bound` is None unless the method bounds the objective.
    """

    scenario: Scenario
    power: Array
    error: Array
    method: str
    solvers: Mapping[str, str]
    status: str = "converged"
    upper_bound: float | None = None
    notes: tuple[str, ...] = ()
    _steps: Sequence[Step] = ()
    _checks: Sequence[Check] = ()
    _prices: Mapping[Relation, float] = field(default_factory=dict)

    snr: Array = field(init=False)
    rate: Array = field(init=False)
    served: Mask = field(init=False)
    objective: float = field(init=False)
    sum_rate: float = field(init=False)
    throughput: float = field(init=False)
    paper_throughput: float = field(init=False)

    def __post_init__(self) -> None:
        problem = Problem(self.scenario)
        figures = measure(problem, problem.full_snr, self.power, self.error)
        for name, value in figures._asdict().items():
            vars(self)[name] = value if np.ndim(value) else float(value)
        if not self.power.any():
            reason = "this method found no user with a worthwhile rate"
            if self.scenario.weight == 0:
                reason = "with weight 0 only the error probability counts"
            vars(self)["notes"] = (f"The answer is silence: {reason}.", *self.notes)

    @property
    def history(self) -> "DataFrame":
        """A row for each step of an iterative method."""
        return frame(self._steps, Step._fields).rename_axis("iteration")

    @property
    def checks(self) -> "DataFrame":
        """A row for each cross-check."""
        return frame(self._checks, Check._fields)

    @property
    def constraints(self) -> "DataFrame":
        """A row for each relation, with its slack and shadow price in the rule's own units."""
        return frame(self._constraint_rows(), ConstraintRow._fields)

    def to_frame(self) -> "DataFrame":
        """A row for each user."""
        columns = {
            name: getattr(self, name) for name in ("power", "snr", "error", "rate", "served")
        }
        return frame({"user": self.scenario.labels, **columns})

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values that strict JSON can hold: NaN and ∞ become None."""
        fields = {name: getattr(self, name) for name in (*FIGURES, "method", "solvers", "notes")}
        tables: dict[str, Sequence[Any]] = {
            "history": self._steps,
            "checks": self._checks,
            "constraints": self._constraint_rows(),
        }
        records = {name: [row._asdict() for row in rows] for name, rows in tables.items()}
        return dict(plain({"names": self.scenario.labels, **fields, **records}))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self, self._constraint_rows(), self._checks)

    def _constraint_rows(self) -> list[ConstraintRow]:
        problem = Problem(self.scenario)
        values = point(problem, self.power, self.error)
        labels = self.scenario.labels
        rows = []
        for relation in problem.relations:
            binds = relation.violation(values) > -BINDING or relation.slack(values) == 0
            price = self._prices.get(relation, np.nan) if binds else 0.0
            users = ", ".join(labels[user] for user in relation.users)
            rows.append(ConstraintRow(relation.name, users, relation.slack(values), binds, price))
        return rows


def result_of(problem: Problem, method: str, answer: Answer) -> Result:
    return Result(
        problem.scenario,
        answer.power,
        answer.error,
        method,
        answer.solvers,
        answer.status,
        answer.bound,
        answer.notes,
        answer.steps,
        answer.checks,
        answer.prices,
    )


def as_text(result: Result, *, dbm: bool = False, bits: bool = False) -> str:
    return display.as_text(result, result._constraint_rows(), result._checks, dbm, bits)

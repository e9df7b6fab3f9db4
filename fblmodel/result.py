"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fblmodel import display
from fblmodel.constraints.relation import BINDING, Relation
from fblmodel.inputs import Array, Mask
from fblmodel.objective import measure, point
from fblmodel.scenario import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields that a Result and a BatchResult share.
FIGURES = (
    *("power", "snr", "error", "rate", "served", "objective"),
    *("sum_rate", "throughput", "paper_throughput", "status", "upper_bound"),
)


class Step(NamedTuple):
    """A row of the history."""

    start: int  # which starting point
    step: str  # error, power, joint or silence
    solver: str
    objective: float  # of the point that the method holds after this step
    trial_objective: float  # of the point that this step proposed
    max_error: float  # of the proposed point


class Check(NamedTuple):
    """A row of the cross-checks."""

    check: str
    outcome: str  # passed, failed, agrees, differs or not applicable
    found: float = np.nan
    expected: float = np.nan
    disagreement: float = np.nan
    tolerance: float = np.nan
    detail: str = ""


class ConstraintRow(NamedTuple):
    constraint: str
    users: str
    slack: float
    binds: bool
    shadow_price: float  # objective gained per unit of loosening; NaN if the solver gave none


def frame(rows: Any, columns: Sequence[str] | None = None) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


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
        figures = measure(self.scenario, self.scenario._full_snr, self.power, self.error)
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
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def _constraint_rows(self) -> list[ConstraintRow]:
        values = point(self.scenario, self.power, self.error)
        labels = self.scenario.labels
        rows = []
        for relation in self.scenario._relations:
            binds = relation.violation(values) > -BINDING or relation.slack(values) == 0
            price = self._prices.get(relation, np.nan) if binds else 0.0
            users = ", ".join(labels[user] for user in relation.users)
            rows.append(ConstraintRow(relation.name, users, relation.slack(values), binds, price))
        return rows


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if -np.inf < value < np.inf else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return value

"""What a solve returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.cell.evaluation import measure
from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.record import Step
from fblmodel.cell.scenario import Scenario
from fblmodel.inputs import Array, Mask
from fblmodel.methods.steps.answers import Answer, Check
from fblmodel.results import display
from fblmodel.results.remarks import constraint_rows, remarks
from fblmodel.results.tables import ConstraintRow, frame, plain

if TYPE_CHECKING:
    from pandas import DataFrame

# The fields that a Result and a BatchResult share.
FIGURES = (
    *("power", "snr", "error", "rate", "served", "objective"),
    *("sum_rate", "throughput", "paper_throughput", "status", "upper_bound"),
    *("bound", "blocklength", "two_term_rate", "bits"),
)
BY_USER = ("power", "snr", "error", "rate", "served", "two_term_rate", "bits", "blocklength")


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """An allocation. Arrays are in the caller's order; rates are in nats per channel use.

    `status` is "optimal" only with a proof, and otherwise "converged", "iteration_limit" or
    "time_limit". `objective` is the scenario's own. `bound` is what no feasible point can beat,
    or None without a proof; `upper_bound` is the same when maximising, and else None.
    `two_term_rate` and `bits` are what rules see as `v.rate` and `v.bits`. `values` holds any
    Variables of your own, by name.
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
    _free: tuple[str, ...] = EVERYTHING
    bound: float | None = None
    blocklength: Any = None
    _own: Array = field(default_factory=lambda: np.empty(0))

    values: dict[str, Any] = field(init=False)
    snr: Array = field(init=False)
    two_term_rate: Array = field(init=False)
    bits: Array = field(init=False)
    rate: Array = field(init=False)
    served: Mask = field(init=False)
    objective: float = field(init=False)
    sum_rate: float = field(init=False)
    throughput: float = field(init=False)
    paper_throughput: float = field(init=False)

    def __post_init__(self) -> None:
        problem = Problem(self.scenario)
        lengths = problem.longest if self.blocklength is None else self.blocklength
        vars(self)["blocklength"] = np.asarray(lengths).astype(int)
        for name, value in measure(problem, point_of(self))._asdict().items():
            vars(self)[name] = value if np.ndim(value) else float(value)
        vars(self)["values"] = problem.formulation.own.values(self._own)
        vars(self)["notes"] = (*remarks(problem, point_of(self)), *self.notes)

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
        return frame(self._constraint_rows, ConstraintRow._fields)

    def to_frame(self) -> "DataFrame":
        """A row for each user."""
        columns = {name: getattr(self, name) for name in BY_USER}
        return frame({"user": self.scenario.labels, **columns})

    def plot(self, quantity: str = "power", ax: Any = None) -> Any:
        """power, error, snr, rate, two_term_rate, bits or blocklength by user. Returns axes."""
        from fblmodel.results.allocation_plot import plot_allocation

        return plot_allocation(self, quantity, ax)

    def certify(self) -> "DataFrame":
        """A row for each served user: its bits a packet against the coding bounds, and a verdict.

        The bounds are for the complex AWGN channel, the average error, and codewords that each
        have at most the user's energy.
        """
        from fblmodel.results.certificate import Certified, certified

        rows = list(certified(Problem(self.scenario), point_of(self)))
        return frame(rows, Certified._fields)

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values that strict JSON can hold: NaN and ∞ become None."""
        fields = {name: getattr(self, name) for name in (*FIGURES, "method", "solvers", "notes")}
        fields |= {"values": self.values} if self.values else {}
        tables: dict[str, Sequence[Any]] = {
            "history": self._steps,
            "checks": self._checks,
            "constraints": self._constraint_rows,
        }
        records = {name: [row._asdict() for row in rows] for name, rows in tables.items()}
        return dict(plain({"names": self.scenario.labels, **fields, **records}))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self, self._constraint_rows, self._checks)

    @cached_property
    def _constraint_rows(self) -> list[ConstraintRow]:
        return constraint_rows(Problem(self.scenario), point_of(self), self._free)


def result_of(problem: Problem, method: str, answer: Answer) -> Result:
    return Result(
        problem.scenario,
        answer.point.power,
        answer.point.error,
        method,
        answer.solvers,
        answer.status.value,
        answer.bound if problem.sense > 0 else None,
        answer.notes,
        answer.steps,
        answer.checks,
        answer.free,
        answer.bound,
        answer.point.blocklength,
        answer.point.own,
    )


def point_of(result: Result) -> Allocation:
    return Allocation(result.power, result.error, result.blocklength.astype(float), result._own)


def as_text(result: Result, *, dbm: bool = False, bits: bool = False) -> str:
    return display.as_text(result, result._constraint_rows, result._checks, dbm, bits)

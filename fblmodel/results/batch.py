"""What `solve_many` returns."""

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel import inputs
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.inputs import Array, Mask
from fblmodel.results.result import BY_USER
from fblmodel.results.tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """The fields of a `Result`, with a leading axis over the draws.

    A draw without an answer has status "infeasible" or "failed", NaN in its numbers, and its
    reason in `messages` under its index.
    """

    scenario: Scenario
    method: str
    power: Array
    error: Array
    snr: Array
    rate: Array
    served: Mask
    objective: Array
    sum_rate: Array
    throughput: Array
    paper_throughput: Array
    status: Any
    messages: dict[int, str]
    upper_bound: Array | None = None
    _: KW_ONLY
    bound: Array | None = None
    blocklength: Array | None = None
    two_term_rate: Array | None = None
    bits: Array | None = None
    values: dict[str, Any] = field(default_factory=dict)
    _gains: Array | None = None

    def __len__(self) -> int:
        return len(self.objective)

    def to_frame(self, by: str = "draw") -> "DataFrame":
        """A row for each draw; or by="user", for each user in each draw."""
        if inputs.choice("by", by, ("draw", "user")) == "user":
            draws, users = self.power.shape
            keys = {"draw": np.arange(draws).repeat(users), "user": self.scenario.labels * draws}
            own = {name: np.ravel(getattr(self, name)) for name in BY_USER}
            shared = {name: getattr(self, name).repeat(users) for name in ("objective", "status")}
            return frame(keys | own | shared)
        columns = {**metrics(self), "status": self.status}
        columns |= {
            n: getattr(self, n) for n in ("upper_bound", "bound") if getattr(self, n) is not None
        }
        return frame(columns).rename_axis("draw")

    def certify(self) -> "DataFrame":
        """`Result.certify` for each draw that has an answer, with a column `draw`."""
        from fblmodel.results.certificate import Certified, certified

        assert self.blocklength is not None
        block, points = (
            Problem(self.scenario, self._gains),
            Allocation(self.power, self.error, self.blocklength),
        )
        draws = (draw for draw in range(len(self)) if draw not in self.messages)
        rows = [(k, *row) for k in draws for row in certified(block.draw(k), points.at(k))]
        return frame(rows, ["draw", *Certified._fields])

    def __repr__(self) -> str:
        return f"<BatchResult of {self.method}: {len(self):,} draws, {status_counts(self)}>"


def status_counts(batch: BatchResult) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in Counter(batch.status).items())


def metrics(batch: BatchResult) -> dict[str, Array]:
    names = ("objective", "sum_rate", "throughput", "paper_throughput")
    return {
        **{name: getattr(batch, name) for name in names},
        "max_error": batch.error.max(axis=1),
        "users_served": np.where(np.isnan(batch.objective), np.nan, batch.served.sum(axis=1)),
    }

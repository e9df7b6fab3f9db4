"""`ModelBatch` holds what `solve_many` returns for a `Model`."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.model.model import Model
from fblmodel.results import display
from fblmodel.results.tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ModelBatch:
    """These are the answers to a `Model` for many draws, along the first axis.

    A draw without an answer has status "infeasible" or "failed", NaN in its numbers, and its
    reason in `messages` under its index. `bound` is NaN where there is none. `values` and
    `metrics` hold arrays by name. `notes` has the remarks on each answer that has any.
    """

    model: Model
    method: str
    objective: Array
    status: Any
    values: dict[str, Any]
    bound: Array
    messages: dict[int, str]
    metrics: dict[str, Array] = field(default_factory=dict)
    notes: dict[int, tuple[str, ...]] = field(default_factory=dict)
    _cautions: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.objective)

    def to_frame(self) -> "DataFrame":
        """Return a row for each draw, with a column for each element of each variable."""
        columns = {"objective": self.objective, "status": self.status}
        columns |= {"bound": self.bound} if self.method == "global" else {}
        columns |= self.metrics
        draws_last = {name: np.moveaxis(array, 0, -1) for name, array in self.values.items()}
        for name, values in display.elements(draws_last, kept_axes=1):
            columns[f"{name} (variable)" if name in columns else name] = values
        return frame(columns).rename_axis("draw")

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {name}" for name, count in Counter(self.status).items())
        return f"<ModelBatch of {self.method}: {len(self):,} draws, {counts}>"

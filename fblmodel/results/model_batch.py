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
    """The answers that `solve_many` gives for a `Model`, with the draws along the first axis.

    The attributes have the meanings of those of a `ModelResult`, and ``len`` counts the draws.
    A draw without an answer has NaN for its numbers.

    Attributes
    ----------
    values : dict
        Each variable's values by its name, as an array of draws × the variable's shape.
    objective : numpy.ndarray
        Each draw's objective, in your own units and sign.
    metrics : dict
        Each of the model's metrics by its name, with one number for each draw.
    status : numpy.ndarray of str
        Each draw's status. Without an answer it is "infeasible" or "failed".
    messages : dict
        The reason why a draw has no answer, by the draw's index.
    bound : numpy.ndarray
        For each draw, a value of the objective that no feasible point can beat, or else NaN.
    notes : dict
        The remarks on each answer that has any, by the draw's index.
    model : Model
        The model as it was given, with its own parameter values.
    method : str
        The name of the method.

    Examples
    --------
    >>> gain, power = fbl.Parameter("gain", 1.0), fbl.Variable("power", low=0)
    >>> model = fbl.Model(fbl.Minimize(power), [gain * power >= 2])
    >>> batch = fbl.solve_many(model, {"gain": [0.5, 1.0, 4.0]})
    >>> len(batch), batch.values["power"].round(3)
    (3, array([4. , 2. , 0.5]))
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
        """Make a table of the answers.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, with its objective, status and metrics, and a column for each
            element of each variable. The method "global" adds the column `bound`.
        """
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

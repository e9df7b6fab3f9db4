"""`BatchResult` holds the arrays that `solve_many` returns, and makes tables of them."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array, Mask
from fblmodel.results.result import BY_USER
from fblmodel.results.tables import frame

if TYPE_CHECKING:
    from pandas import DataFrame

METRICS = ("objective", "sum_rate", "throughput", "paper_throughput", "max_error", "users_served")
# A part holds these only where the problem differs from the paper's.
OPTIONAL_METRICS = ("total_power", "worst_rate", "total_blocklength")
USER_METRICS = ("power", "error", "rate", "bits", "blocklength", "served")


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """The answers that `solve_many` gives for a `Scenario`, with the draws along the first axis.

    The attributes have the meanings and units of those of a `Result`, and ``len`` counts the draws.
    A draw without an answer has NaN for its numbers.

    Attributes
    ----------
    power, error, blocklength, snr, two_term_rate, bits, served, rate : numpy.ndarray
        Arrays of draws × users.
    objective, sum_rate, throughput, paper_throughput : numpy.ndarray
        One number for each draw.
    values : dict
        The values of each `Variable` of your own, by its name.
    status : numpy.ndarray of str
        Each draw's status. Without an answer it is "infeasible" or "failed".
    messages : dict
        The reason why a draw has no answer, by the draw's index.
    bound : numpy.ndarray or None
        For each draw, a value of the objective that no feasible point can beat. It is None if the
        method gives no bounds.
    upper_bound : numpy.ndarray or None
        The same as `bound` when maximising, and None when minimising.
    scenario : Scenario
        The scenario as it was given, with its own gains.
    method : str
        The name of the method.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> batch = fbl.solve_many(cell, fbl.draw_gains(cell.gains, 100), "waterfill")
    >>> len(batch), batch.power.shape, batch.sum_rate.shape
    (100, (100, 2), (100,))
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
    # A solve always gives these three. Only a batch that was made by hand may lack them.
    blocklength: Array | Any = None
    two_term_rate: Array | Any = None
    bits: Array | Any = None
    values: dict[str, Any] = field(default_factory=dict)
    _gains: Array | None = None

    def __len__(self) -> int:
        return len(self.objective)

    def to_frame(self, by: str = "draw") -> DataFrame:
        """Make a table of the answers.

        Parameters
        ----------
        by : {"draw", "user"}, default "draw"
            "draw" gives a row for each draw, with its objective, sum rate, throughputs, largest
            error, number of served users, status and any bound. "user" gives a row for each user
            in each draw, with the columns of `Result.to_frame` and the draw's objective and status.

        Returns
        -------
        pandas.DataFrame
            The table, in the units of the attributes.

        Raises
        ------
        InputError
            If `by` is neither of those.

        Examples
        --------
        >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
        >>> batch = fbl.solve_many(cell, [[0.5, 2.0], [1.0, 1.0]], "waterfill")
        >>> batch.to_frame(by="user")[["draw", "user", "power"]]
           draw user  power
        0     0    0   4.25
        1     0    1   5.75
        2     1    0   5.00
        3     1    1   5.00
        """
        if validation.choice("by", by, ("draw", "user")) == "user":
            draws, users = self.power.shape
            keys = {"draw": np.arange(draws).repeat(users), "user": self.scenario.labels * draws}
            by_user = {name: np.ravel(getattr(self, name)) for name in BY_USER}
            shared = {name: getattr(self, name).repeat(users) for name in ("objective", "status")}
            return frame(keys | by_user | shared)
        columns = {**metrics(self), "status": self.status}
        for name in ("upper_bound", "bound"):
            if getattr(self, name) is not None:
                columns[name] = getattr(self, name)
        return frame(columns).rename_axis("draw")

    def certify(self) -> DataFrame:
        """Compare each served user's packet with what codes are proven to carry, in each draw.

        Returns
        -------
        pandas.DataFrame
            The rows of `Result.certify` for each draw that has an answer, with a column `draw`.
        """
        from fblmodel.results.certificate import CertificateRow, certificate_rows

        assert self.blocklength is not None
        block = Problem(self.scenario, self._gains)
        points = Allocation(self.power, self.error, self.blocklength)
        draws = (draw for draw in range(len(self)) if draw not in self.messages)
        rows = [(k, *row) for k in draws for row in certificate_rows(block.draw(k), points.at(k))]
        return frame(rows, ["draw", *CertificateRow._fields])

    def __repr__(self) -> str:
        return f"<BatchResult of {self.method}: {len(self):,} draws, {status_counts(self)}>"


def status_counts(batch: BatchResult) -> str:
    """Return the number of draws with each status, as in "98 optimal, 2 infeasible"."""
    return ", ".join(f"{count:,} {name}" for name, count in Counter(batch.status).items())


def metrics(batch: BatchResult) -> dict[str, Array]:
    """Return the figures that sum up each draw, by name. They are NaN without an answer."""
    names = ("objective", "sum_rate", "throughput", "paper_throughput")
    return {
        **{name: getattr(batch, name) for name in names},
        "max_error": batch.error.max(axis=1),
        "users_served": np.where(np.isnan(batch.objective), np.nan, batch.served.sum(axis=1)),
    }

"""Many draws of the gains, solved in chunks."""

import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import Caution, CrossCheckError, InfeasibleError, InputError, SolverError
from fblmodel.inputs import Array, Mask
from fblmodel.methods.allocations import Allocations
from fblmodel.methods.dispatch import Method, choose
from fblmodel.methods.settings import Settings
from fblmodel.objective import measure
from fblmodel.result import frame
from fblmodel.scenario import Scenario, full_snr

if TYPE_CHECKING:
    from pandas import DataFrame

_GAINS_PER_BLOCK = 4000
_DRAWS_PER_LOOP = 10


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

    def __len__(self) -> int:
        return len(self.objective)

    def to_frame(self) -> "DataFrame":
        """A row for each draw."""
        columns = {**self._metrics(), "status": self.status}
        if self.upper_bound is not None:
            columns["upper_bound"] = self.upper_bound
        return frame(columns).rename_axis("draw")

    def __repr__(self) -> str:
        return f"<BatchResult of {self.method}: {len(self):,} draws, {self._status_counts()}>"

    def _status_counts(self) -> str:
        return ", ".join(f"{count:,} {name}" for name, count in Counter(self.status).items())

    def _metrics(self) -> dict[str, Array]:
        names = ("objective", "sum_rate", "throughput", "paper_throughput")
        return {
            **{name: getattr(self, name) for name in names},
            "max_error": self.error.max(axis=1),
            "users_served": np.where(np.isnan(self.objective), np.nan, self.served.sum(axis=1)),
        }


def solve_many(
    scenario: Scenario, gains: ArrayLike, method: str = "global", jobs: int = 1, **settings: Any
) -> BatchResult:
    """Solve the scenario once for each row of `gains` (draws × users, linear).

    `jobs` is the number of workers, or -1 for all cores; the numbers do not depend on it.
    `settings` are those of `solve`, and hold for each draw.
    """
    batch = solve_quietly(scenario, gains, method, jobs, settings)
    if batch.messages:
        draw, message = next(iter(batch.messages.items()))
        warnings.warn(
            f"{len(batch.messages):,} of {len(batch):,} draws have no answer and hold NaN; "
            f"see .status and .messages. Draw {draw}: {message}",
            Caution,
            stacklevel=2,
        )
    return batch


def solve_quietly(
    scenario: Scenario, gains: ArrayLike, method: str, jobs: int, keywords: dict[str, Any]
) -> BatchResult:
    chosen, settings = choose(scenario, method, keywords)
    draws = checked_draws(gains, len(scenario.gains))
    size = max(_GAINS_PER_BLOCK // draws.shape[1], 1) if chosen.block else _DRAWS_PER_LOOP
    offsets = range(0, len(draws), size)
    tasks = ((scenario, draws[offset : offset + size], chosen, settings) for offset in offsets)
    columns: dict[str, Any] = {}
    messages: dict[int, str] = {}
    try:
        for offset, (part, notes) in zip(offsets, _run(tasks, jobs, chosen), strict=True):
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty((len(draws), *values.shape[1:]), values.dtype)
                columns[name][offset : offset + size] = values
            messages |= {offset + row: note for row, note in notes.items()}
    finally:
        settings.abandoned[0] = True
    return BatchResult(scenario, method, messages=messages, **columns)


def checked_draws(gains: ArrayLike, users: int) -> Array:
    draws = inputs.numbers("gains", gains, inputs.GAIN)
    if draws.ndim != 2 or draws.shape[1] != users or not len(draws):
        hint = " It looks transposed." if draws.ndim == 2 and len(draws) == users else ""
        raise InputError(
            f"gains has shape {draws.shape}; it must be draws × {users} users, with at least "
            f"one draw.{hint}"
        )
    inputs.check_size("gains", *draws.shape)
    return draws


def checked_jobs(jobs: int) -> int:
    return -1 if jobs == -1 else inputs.whole("jobs (-1 for all cores)", jobs, 1, 1024)


def _run(tasks: Iterator[tuple[Any, ...]], jobs: int, method: Method) -> Any:
    if checked_jobs(jobs) == 1:
        return (_solve_chunk(*task) for task in tasks)
    from joblib import Parallel, delayed

    # Block methods release the GIL. The modelling layers do not, so they need processes.
    prefer = "threads" if method.block else "processes"
    pool = Parallel(checked_jobs(jobs), prefer=prefer, return_as="generator")
    return pool(delayed(_solve_chunk)(*task) for task in tasks)


def _solve_chunk(
    scenario: Scenario, gains: Array, method: Method, settings: Settings
) -> tuple[dict[str, Any], dict[int, str]]:
    snr = full_snr(scenario, gains)
    if method.block:
        found = method.block(scenario, snr, settings)
    else:
        found = _draw_by_draw(scenario, gains, method, settings)
    part = measure(scenario, snr, found.power, found.error)._asdict()
    for name in ("rate", "objective", "sum_rate", "throughput"):
        part[name][list(found.messages)] = np.nan
    part |= {"power": found.power, "error": found.error, "status": found.status}
    if found.upper_bound is not None:
        part["upper_bound"] = found.upper_bound
    return part, found.messages


def _draw_by_draw(
    scenario: Scenario, gains: Array, method: Method, settings: Settings
) -> Allocations:
    assert method.one
    found = Allocations.converged(np.full_like(gains, np.nan), np.full_like(gains, np.nan))
    for row, draw in enumerate(gains):
        try:
            result = method.one(scenario._with(gains=draw), settings)
        except (InfeasibleError, SolverError, CrossCheckError) as error:
            found.status[row] = "infeasible" if isinstance(error, InfeasibleError) else "failed"
            found.messages[row] = str(error)
        else:
            found.power[row], found.error[row] = result.power, result.error
            found.status[row] = result.status
    return found

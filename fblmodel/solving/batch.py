"""Solve a problem for many draws, in chunks that can run in parallel.

The chunks' arrays are gathered into one batch. This is the only loop over a batch's draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.adapters.choice import Choice
from fblmodel.adapters.factory import adapter_of
from fblmodel.adapters.protocol import Columns, Draws, Messages
from fblmodel.cell.blocklength import warn_if_short
from fblmodel.cell.scenario import Scenario
from fblmodel.methods.settings import Solver
from fblmodel.model.model import Model
from fblmodel.results.batch import BatchResult
from fblmodel.results.model_batch import ModelBatch
from fblmodel.results.progress import with_progress
from fblmodel.solving.workers import DRAWS_PER_LOOP, run_tasks, warn_if_unsolved, warn_of

# This sizes a chunk for a method that solves many draws at once. Larger chunks cost less overhead
# for each draw, but take more memory and are shared less evenly among the workers.
_GAINS_PER_BLOCK = 4000


@overload
def solve_many(
    scenario: Scenario,
    gains: ArrayLike | Mapping[str, ArrayLike],
    method: Solver | Model | None = None,
    jobs: int = 1,
    *,
    progress: bool = False,
    **settings: Any,
) -> BatchResult: ...


@overload
def solve_many(
    scenario: Model,
    gains: ArrayLike | Mapping[str, ArrayLike],
    method: Solver | Model | None = None,
    jobs: int = 1,
    *,
    progress: bool = False,
    **settings: Any,
) -> ModelBatch: ...


def solve_many(
    scenario: Scenario | Model,
    gains: ArrayLike | Mapping[str, ArrayLike],
    method: Solver | Model | None = None,
    jobs: int = 1,
    *,
    progress: bool = False,
    **settings: Any,
) -> Any:
    """Solve one problem for each of many draws of the channel.

    Parameters
    ----------
    scenario : Scenario or Model
        The problem. Each draw takes the place of the scenario's gains.
    gains : array_like or dict
        For a `Scenario`, linear power gains as draws × users, such as those of `draw_gains`. An
        array of draws × users × users also gives each draw's interference, with the direct gains
        on the diagonal. The limits are 10 million draws and 50 million gains.
        For a `Model`, a dict from the name of a `Parameter` to its values, with the draws along
        the first axis. A `Variable` that is named there is held at its values.
    method : str or callable, optional
        Any method of `solve`. The default is "global" for a `Scenario`, which proves each optimum,
        and "local" for a `Model`.
    jobs : int, default 1
        The number of parallel workers, or -1 for all cores. The answers do not depend on it.
    progress : bool, default False
        Whether to show a progress bar.
    **settings
        The settings of `solve`. They apply to each draw, so `time_limit` is in seconds a draw.

    Returns
    -------
    BatchResult or ModelBatch
        A `BatchResult` for a `Scenario`, and a `ModelBatch` for a `Model`. Each holds the answers,
        with the draws along the first axis.

    Raises
    ------
    InputError
        If the draws have the wrong shape or values, or the method does not take this problem or
        one of the settings.

    Warns
    -----
    Caution
        If some draws have no answer. Those have the status "infeasible" or "failed", NaN for
        their numbers, and a reason in `messages`. Also if a chosen blocklength is below 100.

    Notes
    -----
    The columns of a DataFrame are matched to the scenario's `names`. Its values are never
    converted, so a label such as "loss" or "SNR (dB)" warns. A column that counts draws, such as
    "time", and a summary row, such as "mean", are refused.

    A `Model` is first solved at its own parameter values, and each draw starts from that optimum.
    With ``starts=1`` that is its only start, unless it fails.

    Examples
    --------
    >>> cell = fbl.Scenario([1.0, 1.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> batch = fbl.solve_many(cell, [[0.5, 2.0], [1.0, 1.0], [0.01, 3.0]])
    >>> batch.status.tolist()
    ['optimal', 'optimal', 'optimal']
    >>> batch.power.round(1)
    array([[ 4.1,  5.9],
           [ 5. ,  5. ],
           [ 0. , 10. ]])
    """
    adapter = adapter_of(scenario)
    method = adapter.default_batch_method if method is None else method
    batch = solve_quietly(scenario, gains, method, jobs, settings, progress)
    warn_if_short(np.array(adapter.short_lengths(batch)), "A chosen blocklength", stacklevel=2)
    warn_of(adapter.cautions(batch))
    warn_if_unsolved(batch.messages, len(batch), stacklevel=3)
    return batch


def solve_quietly(
    problem: Scenario | Model,
    draws: Any,
    method: Any,
    jobs: int,
    keywords: dict[str, Any],
    progress: bool = False,
) -> Any:
    """Solve every draw as `solve_many` does, but leave its warnings to the caller."""
    adapter = adapter_of(problem)
    draws = adapter.checked_draws(draws)
    choice = adapter.choose(method, keywords, draws)
    width = adapter.block_width(choice, draws)
    size = max(_GAINS_PER_BLOCK // width, 1) if width else DRAWS_PER_LOOP
    offsets = range(0, len(draws), size)
    tasks = ((problem, choice, draws[offset : offset + size], width > 0) for offset in offsets)
    columns: Columns = {}
    messages: Messages = {}
    # Block methods release the GIL. The modelling layers do not, so they need processes.
    chunks = run_tasks(_solve_chunk, tasks, jobs, "threads" if width else "processes")
    shown = with_progress(offsets, "draws", progress)
    try:
        for offset, (part, reasons) in zip(shown, chunks, strict=True):
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty((len(draws), *values.shape[1:]), values.dtype)
                columns[name][offset : offset + size] = values
            messages |= {offset + row: reason for row, reason in reasons.items()}
    finally:
        choice.settings.abandoned[0] = True
    return adapter.batch(choice, draws, columns, messages)


def _solve_chunk(
    problem: Scenario | Model, choice: Choice, draws: Draws, in_blocks: bool
) -> tuple[Columns, Messages]:
    return adapter_of(problem).solve_chunk(choice, draws, in_blocks)

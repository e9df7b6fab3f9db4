"""Solve a scenario for many draws of its gains, in chunks that can run in parallel.

The chunks' arrays are gathered into one `BatchResult`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.blocklength import warn_if_short
from fblmodel.cell.evaluation import measure
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.labels.matching import by_name, check_rows
from fblmodel.methods.settings import Settings, Solver, solver_name
from fblmodel.methods.solution import Solutions
from fblmodel.model.model import Model
from fblmodel.results.batch import BatchResult
from fblmodel.results.progress import with_progress
from fblmodel.solving.dispatch import Method, choose, chosen_lengths, solve_block, solve_draw
from fblmodel.solving.models import solve_models
from fblmodel.solving.workers import DRAWS_PER_LOOP, attempt, run_tasks, warn_if_unsolved

# This sizes a chunk for a method that solves many draws at once. Larger chunks cost less overhead
# for each draw, but take more memory and are shared less evenly among the workers.
_GAINS_PER_BLOCK = 4000


def solve_many(
    scenario: Scenario | Model,
    gains: ArrayLike | Mapping[str, ArrayLike],
    method: Solver | None = None,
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
        the first axis.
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
    BatchResult
        The answers, with the draws along the first axis. For a `Model` it is a similar object that
        has `values`, `objective`, `status`, `bound`, `messages` and ``to_frame()``.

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
    if isinstance(scenario, Model):
        return solve_models(scenario, gains, method, jobs, progress, settings)
    method = "global" if method is None else method
    batch = solve_quietly(scenario, gains, method, jobs, settings, progress)
    lengths = chosen_lengths(Problem(scenario), batch.power, batch.blocklength)
    warn_if_short(lengths, "A chosen blocklength", stacklevel=2)
    warn_if_unsolved(batch.messages, len(batch), stacklevel=3)
    return batch


def solve_quietly(
    scenario: Scenario,
    gains: Any,
    method: Solver,
    jobs: int,
    keywords: dict[str, Any],
    progress: bool = False,
) -> BatchResult:
    """Solve every draw as `solve_many` does, but leave its warnings to the caller."""
    problem = Problem(scenario)
    draws = checked_draws(gains, problem.users, scenario.names)
    if draws.ndim == 3:
        if isinstance(scenario.interference, str):
            raise InputError(f"{scenario.interference} sets the cross gains; give draws × users.")
        problem = Problem(scenario, draws.max(axis=0)[None]).draw(0)
    chosen, settings = choose(problem, method, keywords)
    in_blocks = chosen.takes_blocks(problem) and not problem.follows_gains
    size = max(_GAINS_PER_BLOCK // draws[0].size, 1) if in_blocks else DRAWS_PER_LOOP
    offsets = range(0, len(draws), size)
    tasks = (
        (scenario, draws[offset : offset + size], chosen, settings, in_blocks) for offset in offsets
    )
    columns: dict[str, Any] = {}
    messages: dict[int, str] = {}
    # Block methods release the GIL. The modelling layers do not, so they need processes.
    chunks = run_tasks(_solve_chunk, tasks, jobs, "threads" if in_blocks else "processes")
    try:
        for offset, (part, notes) in zip(
            with_progress(offsets, "draws", progress), chunks, strict=True
        ):
            for name, values in part.items():
                if name not in columns:
                    columns[name] = np.empty((len(draws), *values.shape[1:]), values.dtype)
                columns[name][offset : offset + size] = values
            messages |= {offset + row: note for row, note in notes.items()}
    finally:
        settings.abandoned[0] = True
    columns["values"] = problem.formulation.user_variables.values(columns.pop("user_variables"))
    upper_bound = columns.get("bound") if problem.sense > 0 else None
    return BatchResult(
        scenario,
        solver_name(method),
        messages=messages,
        upper_bound=upper_bound,
        _gains=draws,
        **columns,
    )


def checked_draws(gains: ArrayLike, users: int, names: Sequence[str] | None) -> Array:
    """Return the gains as an array of draws × users, or of draws × users × users."""
    check_rows(gains, names)
    draws = validation.numbers("gains", by_name("gains", gains, names), validation.GAIN)
    if draws.shape[1:] not in ((users,), (users, users)) or not len(draws):
        hint = " It looks transposed." if draws.ndim == 2 and len(draws) == users else ""
        raise InputError(
            f"gains has shape {draws.shape}; it must be draws × {users} users (× {users}, with "
            f"cross gains), with at least one draw.{hint}"
        )
    validation.check_size("gains", len(draws), users, draws[0].size)
    return draws


def _solve_chunk(
    scenario: Scenario, gains: Array, method: Method, settings: Settings, in_blocks: bool
) -> tuple[dict[str, Any], dict[int, str]]:
    """Return a chunk's arrays by name, and the reason for each draw that has no answer."""
    block = Problem(scenario, gains)
    solve = solve_block if in_blocks else _draw_by_draw
    solutions = solve(block, method, settings)
    points = solutions.points.at(slice(None))
    part = measure(block, points)._asdict() | points._asdict()
    for name in ("rate", "two_term_rate", "bits", "objective", "sum_rate", "throughput"):
        part[name][list(solutions.messages)] = np.nan
    part["blocklength"] = np.where(np.isnan(points.power), np.nan, points.blocklength)
    part["status"] = solutions.status
    if method.proves:
        part["bound"] = solutions.bound
    return part, solutions.messages


def _draw_by_draw(block: Problem, method: Method, settings: Settings) -> Solutions:
    """Solve a block's draws one at a time. A draw without an answer keeps its NaNs."""
    variable_count = len(block.formulation.user_variables.low)
    user_variables = np.full((len(block.gains), variable_count), np.nan)
    power, error, length = np.full((3, *block.gains.shape), np.nan)
    solutions = Solutions.converged(Allocation(power, error, length, user_variables))
    solutions.bound = np.full(len(block.gains), np.nan)
    for row in range(len(block.gains)):
        status, answer = attempt(solve_draw, block.draw(row), method, settings)
        solutions.status[row] = status.value
        if isinstance(answer, str):
            solutions.messages[row] = answer
            continue
        for decisions, decided in zip(solutions.points, answer.point, strict=True):
            decisions[row] = decided
        solutions.bound[row] = answer.bound
    return solutions

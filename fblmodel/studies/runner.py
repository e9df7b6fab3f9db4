"""`sweep`: run a plan part by part, store what is finished, and summarise it."""

import warnings
from collections.abc import Iterable
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fblmodel.errors import Caution
from fblmodel.inputs import Array
from fblmodel.problem.lengths import warn_if_short
from fblmodel.problem.problem import Problem
from fblmodel.problem.scenario import Scenario
from fblmodel.results.batch import metrics
from fblmodel.results.progress import with_progress
from fblmodel.solving.batch import solve_quietly
from fblmodel.solving.dispatch import choose, chosen_lengths
from fblmodel.studies import engines, folder
from fblmodel.studies.folder import Part
from fblmodel.studies.plan import Plan, Scheme, make_plan
from fblmodel.studies.summary import summarise

_GAINS_PER_BLOCK = 10_000
_DRAWS_PER_LOOP = 20


class _Task(NamedTuple):
    point: int
    scheme: int
    start: int
    stop: int

    def path(self, out: Path) -> Path:
        return out / "parts" / f"{'-'.join(map(str, self))}.npz"


def sweep(
    scenario: Scenario,
    vary: str,
    values: ArrayLike,
    methods: Iterable[str | Scheme] = (),
    *,
    draws: int | ArrayLike = 1000,
    seed: int = 0,
    shadowing_db: float = 0.0,
    rician_k: float = 0.0,
    out: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Average each method over the same draws, at each value. A row is a value, scheme and metric.

    `vary` is weight, power_budget, power_db, power_dbm, blocklength or users. `draws` is a count,
    which fades the scenario's gains as `draw_gains` does, or your own gains, draws × users.
    The reference of the paired differences always runs: "global" where its kernel applies, and
    else "alternating". With `out`, the table,
    plots and settings go to that folder, and the same call resumes an interrupted study.
    """
    channel = {"seed": seed, "shadowing_db": shadowing_db, "rician_k": rician_k}
    stored = None if out is None else folder.stored_reference(Path(out))
    plan = make_plan(scenario, vary, values, methods, draws, channel, stored)
    table = run(plan, None if out is None else Path(out), engines.choose(jobs, scheduler), progress)
    if out is not None:
        from fblmodel.studies.plots import plot_sweep

        plot_sweep(table, Path(out))
    return table


def run(plan: Plan, out: Path | None, engine: engines.Engine, progress: bool) -> pd.DataFrame:
    list(engine(_rehearse, [(plan.scenarios, plan.gains[:1], plan.schemes)]))
    if out:
        folder.claim(out, plan.settings)
    tasks = _tasks(plan)
    stored = {task for task in tasks if out and folder.read_part(task.path(out))}
    work = (_arguments(plan, task) for task in tasks if task not in stored)
    computed = engine(_solve_part, work)

    def part_of(task: _Task) -> Part:
        if out and task in stored and (part := folder.read_part(task.path(out))):
            return part
        fresh: Part = _solve_part(*_arguments(plan, task)) if task in stored else next(computed)
        if out:
            folder.write_part(task.path(out), fresh)
        return fresh

    rows: list[dict[str, Any]] = []
    reasons, short = [], []
    shown = with_progress(tasks, plan.vary, progress)
    with closing(computed):
        for (point, index), group in groupby(shown, lambda task: task[:2]):
            parts = [part_of(task) for task in group]
            whole = {
                name: np.concatenate([part[name] for part in parts])
                for name in parts[0]
                if all(name in part for part in parts)
            }
            if index == 0:
                reference = whole
            reasons += whole["messages"][:1].tolist()
            short += whole.get("short", np.empty(0)).tolist()
            head = {plan.vary: plan.values[point], "scheme": plan.schemes[index].label}
            tail = {"reference": plan.schemes[0].label}
            rows += [head | row | tail for row in summarise(whole, reference)]
        next(computed, None)  # lets the engine finish instead of being cancelled
    table = pd.DataFrame(rows)
    if out:
        folder.write_csv(out / folder.SUMMARY, table)
    warn_if_short(np.array(short), "A chosen blocklength", stacklevel=3)
    if reasons:
        counts = table[table.metric == "objective"]
        warnings.warn(
            f"{counts.infeasible.sum():,} solves were infeasible and {counts.failed.sum():,} "
            f"failed. The means leave them out; the table counts them. The first: {reasons[0]}",
            Caution,
            stacklevel=3,
        )
    return table


def _tasks(plan: Plan) -> list[_Task]:
    tasks = []
    for point, scenario in enumerate(plan.scenarios):
        problem = Problem(scenario)
        for index, scheme in enumerate(plan.schemes):
            in_blocks = choose(problem, scheme.method, scheme.settings)[0].takes_blocks(problem)
            size = max(_GAINS_PER_BLOCK // len(scenario.gains), 1) if in_blocks else _DRAWS_PER_LOOP
            draws = len(plan.gains[: scheme.draws])
            tasks += [
                _Task(point, index, at, min(at + size, draws)) for at in range(0, draws, size)
            ]
    return tasks


def _arguments(plan: Plan, task: _Task) -> tuple[Scenario, Array, Scheme]:
    scenario = plan.scenarios[task.point]
    gains = _of_users(plan.gains[task.start : task.stop], scenario)
    return scenario, gains, plan.schemes[task.scheme]


def _of_users(gains: Array, scenario: Scenario) -> Array:
    return gains[:, *[slice(len(scenario.gains))] * (gains.ndim - 1)]


def _rehearse(scenarios: list[Scenario], gains: Array, schemes: list[Scheme]) -> None:
    """One draw by each scheme, so that a bad setting is refused before a folder is claimed."""
    widest = max(scenarios, key=lambda scenario: len(scenario.gains))
    for scheme in schemes:
        _solve_part(widest, _of_users(gains, widest), scheme)


def _solve_part(scenario: Scenario, gains: Array, scheme: Scheme) -> Part:
    batch = solve_quietly(scenario, gains, scheme.method, 1, scheme.settings)
    short = np.unique(chosen_lengths(Problem(scenario), batch.power, batch.blocklength))[:1]
    messages = np.array(list(dict.fromkeys(batch.messages.values()))[:10], dtype=str)
    return {
        **metrics(batch),
        "status": batch.status.astype(bytes),
        "messages": messages,
        "short": short,
    }

"""`sweep`: run a plan part by part, store what is finished, and summarise it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.lengths import warn_if_short
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import Caution, InputError
from fblmodel.inputs import Array
from fblmodel.results.batch import metrics
from fblmodel.results.progress import with_progress
from fblmodel.solving.batch import solve_quietly
from fblmodel.solving.dispatch import choose, chosen_lengths
from fblmodel.studies import engines, folder
from fblmodel.studies.axes import Builder, grid_of
from fblmodel.studies.plan import Methods, Plan, Scheme, make_plan
from fblmodel.studies.study import Study, study_of
from fblmodel.studies.summary import USER_METRICS, Part, summarise

_GAINS_PER_BLOCK = 10_000
_MEMORY = 500e6  # bytes of the draws' own figures, where there is no folder
_DRAWS_PER_LOOP = 20


class _Task(NamedTuple):
    point: int
    scheme: int
    start: int
    stop: int

    def path(self, out: Path) -> Path:
        return out / "parts" / f"{'-'.join(map(str, self))}.npz"


def sweep(
    scenario: Scenario | Builder,
    vary: str | Mapping[str, Any],
    values: ArrayLike | str | None = None,
    methods: Methods = (),
    *,
    draws: int | ArrayLike = 1000,
    seed: int = 0,
    shadowing_db: float = 0.0,
    rician_k: float = 0.0,
    out: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
    bits: bool = False,
) -> Study:
    """Run each method on the same draws, at each point. A row is a point, a scheme and a metric.

    `vary` is a name with its `values`, or a dict of several for a grid. Values are a list, or a
    range such as "0:2:20". The scenario may be a function that builds one; its parameters can then
    be varied too. `draws` is a count, which fades the scenario's gains as `draw_gains` does, or
    your own gains, draws × users.

    The reference of the paired differences always runs: "global" where its kernel applies, and
    else "alternating". With `out`, the table, plots (in `bits`, if asked) and settings go to that
    folder, and the same call resumes an interrupted study.
    """
    channel = {"seed": seed, "shadowing_db": shadowing_db, "rician_k": rician_k}
    stored = [] if out is None else folder.stored_schemes(Path(out))
    plan = make_plan(scenario, grid_of(scenario, vary, values), methods, draws, channel, stored)
    study = run(plan, None if out is None else Path(out), engines.choose(jobs, scheduler), progress)
    if out is not None:
        from fblmodel.studies import plots

        try:
            by_user = study.by_user()
        except InputError:
            pass  # parts of format 1 have no figures by user
        else:
            folder.write_csv(Path(out) / "by_user.csv", by_user)
        plots.plot_sweep(study, Path(out), bits)
    return study


def run(
    plan: Plan, out: Path | None, engine: engines.Engine, progress: bool, by_user: bool = True
) -> Study:
    widest = max(plan.points, key=lambda point: len(point.scenario.gains))
    list(engine(_rehearse, [(widest.scenario, plan.gains(widest)[:1], plan.schemes)]))
    if out:
        folder.claim(out, plan.settings)
    rows: list[dict[str, Any]] = []
    kept: dict[tuple[int, int], Part] = {}
    reasons, failures, short, held = [], [], [], 0
    for (place, index), whole in _wholes(plan, out, engine, progress, by_user):
        if index == 0:
            reference = whole
        reasons += whole["messages"][:1].tolist()
        failures += whole.get("failures", np.empty(0)).tolist()
        short += whole.get("short", np.empty(0)).tolist()
        head = plan.points[place].values | {"scheme": plan.schemes[index].label}
        rows += [head | row for row in summarise(whole, reference, plan.schemes[0].label)]
        held += sum(array.nbytes for array in whole.values())
        if not out and held <= _MEMORY:
            kept[place, index] = whole
    record = {"format_version": folder.FORMAT_VERSION, "settings": plan.settings}
    source = partial(folder.read_whole, out.absolute()) if out else partial(_kept_part, kept)
    study = study_of(rows, record, source)
    if out:
        folder.write_csv(out / folder.SUMMARY, study)
    warn_if_short(np.array(short), "A chosen blocklength", stacklevel=3)
    if reasons:
        counts = study[study.metric == "objective"]
        warnings.warn(
            f"{counts.infeasible.sum():,} solves were infeasible and {counts.failed.sum():,} "
            f"failed. The means leave them out; the table counts them. "
            + (f"The first failure: {failures[0]}" if failures else f"The first: {reasons[0]}"),
            Caution,
            stacklevel=3,
        )
    return study


def _kept_part(kept: dict[tuple[int, int], Part], *place: int) -> Part | None:
    return kept.get((place[0], place[1]))


def _wholes(
    plan: Plan, out: Path | None, engine: engines.Engine, progress: bool, by_user: bool
) -> Iterator[tuple[tuple[int, int], Part]]:
    """All the draws of each point and scheme, from the folder or computed."""
    tasks = _tasks(plan)
    stored = {task for task in tasks if out and folder.read_part(task.path(out))}
    gains_at = lru_cache(maxsize=1)(lambda place: plan.gains(plan.points[place]))

    def arguments(task: _Task) -> tuple[Scenario, Array, Scheme, bool]:
        gains = gains_at(task.point)[task.start : task.stop]
        return plan.points[task.point].scenario, gains, plan.schemes[task.scheme], by_user

    computed = engine(_solve_part, (arguments(task) for task in tasks if task not in stored))

    def part_of(task: _Task) -> Part:
        if out and task in stored and (part := folder.read_part(task.path(out))):
            return part
        fresh: Part = _solve_part(*arguments(task)) if task in stored else next(computed)
        if out:
            folder.write_part(task.path(out), fresh)
        return fresh

    shown = with_progress(tasks, ", ".join(plan.points[0].values), progress)
    with closing(computed):
        for place, group in groupby(shown, lambda task: (task.point, task.scheme)):
            yield place, folder.joined([part_of(task) for task in group])
        next(computed, None)  # lets the engine finish instead of being cancelled


def _tasks(plan: Plan) -> list[_Task]:
    tasks = []
    for place, point in enumerate(plan.points):
        problem = Problem(point.scenario)
        for index, scheme in enumerate(plan.schemes):
            in_blocks = choose(problem, scheme.method, scheme.settings)[0].takes_blocks(problem)
            size = max(_GAINS_PER_BLOCK // problem.users, 1) if in_blocks else _DRAWS_PER_LOOP
            draws = min(plan.draws, scheme.draws or plan.draws)
            tasks += [
                _Task(place, index, at, min(at + size, draws)) for at in range(0, draws, size)
            ]
    return tasks


def _rehearse(scenario: Scenario, gains: Array, schemes: list[Scheme]) -> None:
    """One draw by each scheme, so that a bad setting is refused before a folder is claimed."""
    for scheme in schemes:
        _solve_part(scenario, gains, scheme, by_user=False)


def _solve_part(scenario: Scenario, gains: Array, scheme: Scheme, by_user: bool) -> Part:
    batch, problem = (
        solve_quietly(scenario, gains, scheme.method, 1, scheme.settings),
        Problem(scenario),
    )
    part: Part = metrics(batch) | {"status": batch.status.astype(bytes)}
    part["messages"] = np.array(list(dict.fromkeys(batch.messages.values()))[:10], dtype=str)
    failed = np.flatnonzero(batch.status == "failed")[:1]
    part["failures"] = np.array([batch.messages[draw] for draw in failed], dtype=str)
    part["short"] = np.unique(chosen_lengths(problem, batch.power, batch.blocklength))[:1]
    if not problem.is_tradeoff:
        part |= {"total_power": batch.power.sum(axis=1), "worst_rate": batch.rate.min(axis=1)}
    if problem.chooses_lengths:
        part["total_blocklength"] = np.sum(batch.blocklength, axis=1)  # type: ignore[arg-type]
    if by_user:
        answered = ~np.isnan(batch.power)
        part["users"] = np.array(scenario.labels)
        part |= {f"user_{m}": np.where(answered, getattr(batch, m), np.nan) for m in USER_METRICS}
    return part

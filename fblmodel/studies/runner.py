"""Run a Monte Carlo sweep: solve a plan part by part, store the parts, and summarise them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.adapters.factory import adapter_of
from fblmodel.adapters.protocol import Draws, Sampling
from fblmodel.cell.blocklength import warn_if_short
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import Caution, InputError
from fblmodel.helpers.escaping import printable
from fblmodel.model.model import Model
from fblmodel.results.progress import with_progress
from fblmodel.solving.batch import solve_quietly
from fblmodel.studies import executors, folder, memory
from fblmodel.studies.axes import Builder, grid_of
from fblmodel.studies.common_draws import reversal
from fblmodel.studies.plan import Methods, Plan, Scheme, make_plan
from fblmodel.studies.study import Study, study_of
from fblmodel.studies.summary import Part, summarise
from fblsolvers.outcome import Status

_DRAWS = 1000  # unless the caller says how many
# These size a part, for a method that solves many draws at once and for one that loops over them.
# Larger parts cost less overhead, but are shared less evenly and lose more to an interruption.
# The names of a stored study's files depend on them.
_GAINS_PER_BLOCK = 10_000
_DRAWS_PER_LOOP = 20


class _Task(NamedTuple):
    """A task solves the draws from `start` up to `stop`, for one scheme at one point."""

    point: int
    scheme: int
    start: int
    stop: int

    def path(self, out: Path) -> Path:
        return out / "parts" / f"{'-'.join(map(str, self))}.npz"


def sweep(
    scenario: Scenario | Model | Builder,
    vary: str | Mapping[str, Any],
    values: ArrayLike | str | None = None,
    methods: Methods = (),
    *,
    draws: int | ArrayLike | Mapping[str, ArrayLike] | None = None,
    sample: Callable[..., Mapping[str, Any]] | None = None,
    seed: int = 0,
    shadowing_db: float = 0.0,
    rician_k: float = 0.0,
    out: str | Path | None = None,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
    bits: bool = False,
) -> Study:
    """Compare methods on the same fading draws, while one or more quantities vary.

    Parameters
    ----------
    scenario : Scenario, Model or callable
        The problem. A scenario's gains are the mean gains. Or a function that builds a problem;
        its parameters can then be varied too.
    vary : str or dict
        The quantity to vary. For a scenario it is a name such as "power_db", "blocklength",
        "users" or "min_bits". For a model it is the name of a `Parameter`, or of a `Variable`,
        which is then held. For a grid, give a dict of names and their values.
    values : array_like or str, optional
        The values of one quantity, in its own unit: a list, or a range "start:step:stop" such as
        "0:2:20". Leave it out if `vary` is a dict.
    methods : list of str, Scheme, callable or Model, default ()
        The methods to compare, as `solve` takes them. A reference always runs beside them. For a
        scenario that is "global" where its fast kernel applies, and otherwise "alternating". For
        a model it is "local".
    draws : int, array_like or dict, optional
        For a scenario, how many fading draws to make, as `draw_gains` does; 1,000 by default. Or
        your own linear gains, as an array of draws × users. For a model, a dict of arrays by name,
        as `solve_many` takes it, or how often to call `sample`. With neither, each point of a
        model is solved once.
    sample : callable, optional
        For a model, a function that returns one draw, as a dict by name. It gets a seeded NumPy
        generator, and those of the varied quantities that it names.
    seed : int, default 0
        The seed of the draws.
    shadowing_db : float, default 0
        The standard deviation of log-normal shadowing, in dB.
    rician_k : float, default 0
        The Rician factor, linear. 0 is Rayleigh fading.
    out : str or Path, optional
        A folder for the tables, plots and settings. The same call then resumes an interrupted
        study. By default nothing is written.
    jobs : int, default -1
        The number of processes. -1 uses all cores.
    scheduler : str, optional
        The address of a Dask scheduler to run on, in place of this machine's cores.
    progress : bool, default True
        Show a progress bar.
    bits : bool, default False
        Give rates in bits in the plots in `out`. The table is always in nats per channel use.

    Returns
    -------
    Study
        A DataFrame with a row for each point, scheme and metric. `mean` is over the draws that
        have an answer, `low` and `high` are its 95% interval, and `availability` is the share of
        such draws. ``samples(metric)`` gives each draw's value, and ``by_user()`` each user's.

    Raises
    ------
    InputError
        If an argument is invalid, a method cannot take the scenario, `out` holds other files or
        another study, or the study cannot fit in memory.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> study = fbl.sweep(
    ...     cell, "power_db", [0, 10], ["equal-power"], draws=20, jobs=1, progress=False
    ... )
    >>> study.query("metric == 'sum_rate' and power_db == 10")["scheme"].tolist()
    ['global', 'equal-power']
    """
    sampling = Sampling(draws, _DRAWS, seed, sample, shadowing_db, rician_k)
    stored = [] if out is None else folder.stored_schemes(Path(out))
    plan = make_plan(scenario, grid_of(scenario, vary, values), methods, sampling, stored)
    executor = executors.choose(jobs, scheduler)
    study = run(plan, None if out is None else Path(out), executor, progress)
    if out is not None:
        from fblmodel.studies import plots

        try:
            by_user = study.by_user()
        except InputError:
            pass  # a Model has no users, and parts of format 1 have no figures for them
        else:
            folder.write_csv(Path(out) / "by_user.csv", by_user)
        plots.plot_sweep(study, Path(out), bits)
    return study


def run(
    plan: Plan, out: Path | None, executor: executors.Executor, progress: bool, by_user: bool = True
) -> Study:
    """Solve every part of the plan that `out` does not hold yet, and return the study."""
    tasks = sum(len(starts) for _, _, starts in _part_starts(plan))
    memory.refuse_if_too_large(plan, tasks, by_user, out is not None)
    widest = max(plan.points, key=lambda point: point.adapter.figure_count(True)[0])
    rehearsal = widest.adapter.problem, plan.source.at(widest)[:1], plan.schemes
    list(executor(_rehearse, [rehearsal]))
    if out:
        folder.claim(out, plan.settings)
    rows: list[dict[str, Any]] = []
    kept: dict[tuple[int, int], Part] = {}
    reasons, failures, short, cautions = [], [], [], []
    held = 0  # bytes
    for (place, index), whole in _joined_parts(plan, out, executor, progress, by_user):
        if index == 0:
            reference = whole
        reasons += whole["messages"][:1].tolist()
        failures += whole.get("failures", np.empty(0)).tolist()
        short += whole.get("short", np.empty(0)).tolist()
        cautions += whole.get("cautions", np.empty(0))[:1].tolist()
        head = plan.points[place].values | {"scheme": plan.schemes[index].label}
        rows += [head | row for row in summarise(whole, reference, plan.schemes[0].label)]
        held += sum(array.nbytes for array in whole.values())
        if not out and held <= memory.MAX_KEPT_BYTES:
            kept[place, index] = whole
        del whole  # or it is held while the next is computed
    record = {"format_version": folder.FORMAT_VERSION, "settings": plan.settings}
    source = partial(folder.read_all_draws, out.absolute()) if out else partial(_kept_part, kept)
    study = study_of(rows, record, source)
    if out:
        folder.write_csv(out / folder.SUMMARY, study)
    warn_if_short(np.array(short), "A chosen blocklength", stacklevel=3)
    for caution in cautions[:1]:
        message = (
            f"{len(cautions):,} pairs of a point and a scheme have a warning. The first: {caution}"
        )
        warnings.warn(printable(message), Caution, stacklevel=3)
    if reasons:
        example = (
            f"The first failure: {failures[0]}" if failures else f"The first reason: {reasons[0]}"
        )
        counts = study[study.metric == "objective"]
        message = (
            f"{counts.infeasible.sum():,} solves were infeasible and {counts.failed.sum():,} "
            f"failed, of {counts.draws.sum():,}. The means leave them out, and the table counts "
            f"them for each scheme. {reversal(study)}{example}"
        )
        warnings.warn(message, Caution, stacklevel=3)
    return study


def _kept_part(kept: dict[tuple[int, int], Part], point: int, scheme: int) -> Part | None:
    return kept.get((point, scheme))


def _joined_parts(
    plan: Plan, out: Path | None, executor: executors.Executor, progress: bool, by_user: bool
) -> Iterator[tuple[tuple[int, int], Part]]:
    """Yield all the draws of each point and scheme, read from the folder or else computed."""
    tasks = _tasks(plan)
    stored = {task for task in tasks if out and folder.read_part(task.path(out))}
    draws_at = lru_cache(maxsize=1)(lambda place: plan.source.at(plan.points[place]))

    def arguments(task: _Task) -> tuple[Any, Draws, Scheme, bool]:
        draws = draws_at(task.point)[task.start : task.stop]
        return plan.points[task.point].adapter.problem, draws, plan.schemes[task.scheme], by_user

    computed = executor(_solve_part, (arguments(task) for task in tasks if task not in stored))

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
        next(computed, None)  # lets the executor finish instead of being cancelled


def _tasks(plan: Plan) -> list[_Task]:
    return [
        _Task(point, scheme, start, min(start + starts.step, starts.stop))
        for point, scheme, starts in _part_starts(plan)
        for start in starts
    ]


def _part_starts(plan: Plan) -> Iterator[tuple[int, int, range]]:
    """Yield each point and scheme, with the first draw of each of its parts."""
    for place, point in enumerate(plan.points):
        for index, scheme in enumerate(plan.schemes):
            choice = point.adapter.choose(scheme.method, scheme.settings, plan.source.example)
            width = point.adapter.block_width(choice)
            size = max(_GAINS_PER_BLOCK // width, 1) if width else _DRAWS_PER_LOOP
            yield place, index, range(0, plan.draw_count(scheme), size)


def _rehearse(problem: Scenario | Model, draws: Draws, schemes: list[Scheme]) -> None:
    """Solve one draw by each scheme, to refuse a bad setting before a folder is claimed."""
    for scheme in schemes:
        _solve_part(problem, draws, scheme, by_user=False)


def _solve_part(problem: Scenario | Model, draws: Draws, scheme: Scheme, by_user: bool) -> Part:
    """Solve these draws by one scheme, and return the arrays that a study keeps of them."""
    batch = solve_quietly(problem, draws, scheme.method, 1, scheme.settings)
    adapter = adapter_of(problem)
    part: Part = adapter.figures(batch, by_user)
    part["cautions"] = np.array(adapter.cautions(batch), dtype=str)
    part["status"] = batch.status.astype(bytes)
    distinct_messages = list(dict.fromkeys(batch.messages.values()))
    part["messages"] = np.array(distinct_messages[:10], dtype=str)
    failed = np.flatnonzero(batch.status == Status.FAILED)[:1]
    part["failures"] = np.array([batch.messages[draw] for draw in failed], dtype=str)
    return part

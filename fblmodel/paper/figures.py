"""Run the sweeps behind the paper's figures, and write the figures and its claims to a folder."""

from contextlib import closing
from pathlib import Path

import pandas as pd

from fblmodel.adapters.protocol import Sampling
from fblmodel.cell.scenario import Scenario
from fblmodel.helpers import validation
from fblmodel.paper import claims
from fblmodel.paper.claims import LOCAL_MINMAX
from fblmodel.studies import executors, folder, runner
from fblmodel.studies.axes import grid_of
from fblmodel.studies.plan import Scheme, make_plan
from fblmodel.studies.study import Study
from fblmodel.units import from_db

PAPER = Scenario([1, 1, 1, 1], [1e-5, 5e-5, 1e-4, 5e-4], from_db(6), blocklength=100, weight=0.9)

_FULL: dict[str, list[float]] = {
    "weight": [0.05, 0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 1.0],
    "power_db": [0, 2, 4, 6, 8, 10, 12, 16, 20],
    "blocklength": [100, 200, 300, 500, 700, 1000, 1500, 2000],
}
_QUICK: dict[str, list[float]] = {
    "weight": [0.1, 0.5, 0.9, 1.0],
    "power_db": [0, 6, 12, 20],
    "blocklength": [100, 200, 1000, 2000],
}
_FIGURES = {
    "figure1": ("weight", PAPER.replace(blocklength=200)),
    "figure2a": ("power_db", PAPER),
    "figure2b": ("blocklength", PAPER),
}
_BASELINES = ("optimal-power-minmax", "waterfill", "waterfill-minmax", "equal-power")
# Exhaustive search is left out, since its curve would hide the optimum's.
_TRADEOFF_SCHEMES = (
    "global",
    "paper",
    "waterfill",
    "equal-power",
    "optimal-power-minmax",
    "waterfill-minmax",
)
# The alternating method only confirms the optimum here, so it gets few draws to save time.
_CHECKED_DRAWS = 40


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    seed: int = 0,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Redraw the paper's Figures 1, 2a and 2b, and test each of its claims.

    The full run takes a minute or so. The same call resumes an interrupted run.

    Parameters
    ----------
    out : str or Path
        The folder for the figures, their studies and ``claims.csv``.
    quick : bool, default False
        In the full run the optimum and the baselines see 10,000 Rayleigh draws, and the slow
        methods see the first 200. A quick run has 500 and 5 draws, at fewer points.
    seed : int, default 0
        The seed of the draws.
    jobs : int, default -1
        The number of processes. -1 uses all cores.
    scheduler : str, optional
        The address of a Dask scheduler to run on, in place of this machine's cores.
    progress : bool, default True
        Show progress bars.

    Returns
    -------
    pandas.DataFrame
        A row for each `claim`, with its `test`, what was `measured`, and whether it `holds`.

    Raises
    ------
    InputError
        If `out` holds other files or another run, or no scheduler answers at that address.

    Examples
    --------
    >>> claims = fbl.reproduce("figures", quick=True)  # doctest: +SKIP
    >>> claims[["claim", "holds"]]  # doctest: +SKIP
    """
    out = Path(out)
    draws, subset = (500, 5) if quick else (10_000, 200)
    seed = validation.seed(seed)
    executor = executors.choose(jobs, scheduler)
    folder.claim(out, {"reproduce": "quick" if quick else "full", "seed": seed})
    sampling = Sampling(draws, draws, seed)
    tables = {}
    for name, (vary, scenario) in _FIGURES.items():
        grid = grid_of(scenario, vary, (_QUICK if quick else _FULL)[vary])
        plan = make_plan(scenario, grid, _schemes(subset, out / name), sampling)
        tables[vary] = runner.run(plan, out / name, executor, progress, by_user=False)
    gains = plan.source.at(plan.points[0])
    with closing(claims.solve_setting(PAPER, gains, executor)) as running:
        batches = [next(running)]  # starts the workers, which solve on while we draw
        _draw(tables, out)
        batches += running
    assessed = claims.assess(PAPER, gains, batches, tables)
    folder.write_csv(out / "claims.csv", assessed)
    return assessed


def _schemes(subset: int, study: Path) -> list[str | Scheme]:
    """Return one figure's schemes, of which the slow ones see only `subset` draws.

    A study that is resumed keeps its number of draws for the alternating method.
    """
    stored = {scheme.get("label"): scheme.get("draws") for scheme in folder.stored_schemes(study)}
    return [
        *("global", *_BASELINES),
        Scheme("paper", draws=subset),
        Scheme("exhaustive", draws=subset),
        Scheme("alternating", draws=stored.get("alternating", min(subset, _CHECKED_DRAWS))),
        Scheme("optimal-power-minmax", LOCAL_MINMAX, subset, power_solver="augmented-lagrangian"),
    ]


def _draw(tables: dict[str, Study], out: Path) -> None:
    """Draw and save the three figures.

    The first two show the slow methods, so all their curves are on the draws that those saw.
    """
    from fblmodel.results.plotting import off_screen
    from fblmodel.studies.plots import plot_study, save

    both = ["global", "paper", "exhaustive", *_BASELINES]
    with off_screen():
        first = plot_study(
            tables["weight"], "sum_rate", x="max_error", schemes=_TRADEOFF_SCHEMES, intervals=False
        )
        save(first, out / "figure1")
        second = plot_study(
            tables["power_db"], "throughput", schemes=both, intervals=False, difference=True
        )
        save(second, out / "figure2a")
        third = plot_study(tables["blocklength"], "throughput", schemes=["global", *_BASELINES])
        save(third, out / "figure2b")

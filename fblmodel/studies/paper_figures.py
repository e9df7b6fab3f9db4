"""`reproduce`: the paper's figures, and the table of its claims."""

from pathlib import Path

import pandas as pd

from fblmodel import inputs
from fblmodel.problem.scenario import Scenario
from fblmodel.studies import claims, engines, folder, plots, runner
from fblmodel.studies.claims import LOCAL_MINMAX
from fblmodel.studies.plan import Scheme, make_plan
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
    "figure1": ("weight", PAPER.replace(blocklength=200), "Figure 1: 6 dB, L = 200, ω varied."),
    "figure2a": ("power_db", PAPER, "Figure 2a: L = 100, ω = 0.9."),
    "figure2b": ("blocklength", PAPER, "Figure 2b: ω = 0.9, 6 dB (the paper gives no budget)."),
}


def reproduce(
    out: str | Path,
    *,
    quick: bool = False,
    seed: int = 0,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Write Figures 1, 2a and 2b with their studies to `out`, and return the table of claims.

    The optimum and the baselines see 10,000 Rayleigh draws, and the slow methods the first 200.
    `quick` has 500 and 5, at fewer points. The same call resumes an interrupted run.
    """
    out = Path(out)
    draws, subset = (500, 5) if quick else (10_000, 200)
    seed = inputs.seed(seed)
    engine = engines.choose(jobs, scheduler)
    folder.claim(out, {"reproduce": "quick" if quick else "full", "seed": seed})
    schemes: list[str | Scheme] = [
        *("global", "optimal-power-minmax", "waterfill", "waterfill-minmax", "equal-power"),
        Scheme("paper", draws=subset),
        Scheme("exhaustive", draws=subset),
        Scheme("alternating", draws=subset),
        Scheme("optimal-power-minmax", LOCAL_MINMAX, subset, power_solver="augmented-lagrangian"),
    ]
    channel = {"seed": seed, "shadowing_db": 0.0, "rician_k": 0.0}
    tables = {}
    for name, (vary, scenario, title) in _FIGURES.items():
        plan = make_plan(
            scenario, vary, (_QUICK if quick else _FULL)[vary], schemes, draws, channel
        )
        tables[vary] = table = runner.run(plan, out / name, engine, progress)
        if vary == "weight":
            figure = plots.draw(table, "sum_rate", against="max_error", title=title)
        else:
            figure = plots.draw(table, "throughput", title=title)
        plots.save(figure, out / name)
    verdicts = claims.assess(PAPER, plan.gains, tables, engine)
    folder.write_csv(out / "claims.csv", verdicts)
    return verdicts

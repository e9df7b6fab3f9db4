"""Test each conclusion of the paper against Monte Carlo results.

Sweeps and batches go in. A table comes out, with each claim, its test and what was measured.
"""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pandas as pd

from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import SolverError
from fblmodel.helpers.validation import Array
from fblmodel.results.batch import BatchResult
from fblmodel.solving.batch import solve_quietly
from fblmodel.studies.executors import Executor
from fblmodel.studies.summary import interval
from fblmodel.theory import rates
from fblmodel.theory.coding.link import rate_bound
from fblmodel.theory.theorem import printed
from fblmodel.tolerances import THEOREM
from fblsolvers.outcome import Status

LOCAL_MINMAX = "local-power-minmax"
_CLOSE = 0.05  # our reading of "close", "almost" and, beyond it, "considerable"
# The coding bounds and the paper's steps are slow, so they see only some of the draws. More would
# give more precise figures in a longer run.
_CERTIFIED_DRAWS = 300
_SLOW_SHARE = 5  # the paper's steps run on one draw in this many

Claim = tuple[str, str, str, Any]  # the claim, our test of it, what we measure, whether it holds


def solve_setting(scenario: Scenario, gains: Array, executor: Executor) -> Generator[BatchResult]:
    """Yield the batches that `assess` needs at the paper's setting, the quick ones first."""
    few = gains[: len(gains) // _SLOW_SHARE]
    fast = ("global", "waterfill", "optimal-power-minmax", "equal-power")
    runs: list[Any] = [(scenario, gains, method, 1, {}) for method in fast]
    runs.append((scenario, few, "paper", 1, {}))
    papers_power_step = {"power_solver": "augmented-lagrangian"}
    runs.append((scenario, few, "optimal-power-minmax", 1, papers_power_step))
    return executor(solve_quietly, runs)


def assess(
    scenario: Scenario, gains: Array, batches: list[BatchResult], tables: dict[str, Any]
) -> pd.DataFrame:
    """Return a row for each claim, which says whether it holds.

    `scenario` is the paper's setting, and `tables` holds the sweeps by what they vary.
    """
    for batch in batches:
        if batch.messages:
            raise SolverError(
                f"{batch!r}. The first failure: {next(iter(batch.messages.values()))}"
            )
    claims = [
        *_at_the_setting(scenario, gains, batches, tables["power_db"]),
        *_along_the_sweeps(tables),
    ]
    rows = [(*texts, "yes" if holds else "no") for *texts, holds in claims]
    return pd.DataFrame(rows, columns=["claim", "test", "measured", "holds"])


def _at_the_setting(
    scenario: Scenario, gains: Array, batches: list[BatchResult], by_budget: Any
) -> Iterator[Claim]:
    """Test the claims about 6 dB, L = 100 and ω = 0.9, draw by draw."""
    best, waterfill, minmax, equal, algorithm, local = batches
    printed_errors = printed(Problem(scenario, gains).tradeoff(waterfill.power))
    z_ratio = printed_errors.max(axis=1) / waterfill.error.max(axis=1)
    wrong = np.mean(np.abs(z_ratio - 1) > THEOREM)
    yield (
        "Theorem 1 gives the optimal errors",
        "it equals the completed theorem in every draw, at water-filling power",
        f"it differs in {wrong:.1%} of {len(gains):,} draws",
        wrong == 0,
    )
    yield _achievability(scenario, best)
    proven = int((best.status == Status.OPTIMAL).sum())
    yield (
        "The global optimum is out of computational reach",
        "some draw is left unproven",
        f"it is proven to 1e-7 in {proven:,} of {len(gains):,} draws",
        proven < len(gains),
    )
    paired = by_budget[by_budget.metric == "throughput"].set_index(["scheme", "power_db"])
    for power, rival, scheme in (
        ("globally optimal power", minmax, "optimal-power-minmax"),
        ("the paper's power step", local, LOCAL_MINMAX),
    ):
        mean, low, high = interval(waterfill.throughput[: len(rival)] - rival.throughput)
        ahead = paired.difference_low["waterfill"] > paired.difference_high[scheme]
        budgets = ", ".join(f"{budget:g} dB" for budget in ahead.index[ahead]) or "no budget"
        yield (
            f"Water-filling with optimal errors beats {power} with minmax errors",
            "at 6 dB, the 95% interval of the paired difference in throughput lies above 0",
            f"the difference is {mean:+.4f} nats ({low:+.4f} to {high:+.4f}; {len(rival):,} "
            f"draws); in Figure 2a water-filling is clearly ahead at {budgets}",
            low > 0,
        )
    gain = best.throughput.mean() / minmax.throughput.mean() - 1
    yield (
        "Choosing each user's error is key to a high throughput",
        f"the optimum gains more than {_CLOSE:.0%} over optimal power with minmax errors",
        f"it gains {gain:.1%}",
        gain > _CLOSE,
    )
    for name, proposed in (("the optimum", best), ("Algorithm 1", algorithm)):
        readings = _gains_over(proposed, equal)
        listed = ", ".join(f"{value:.0%} in {reading}" for reading, value in readings.items())
        yield (
            f"At L = 100, {name} improves throughput by 66%",
            "the gain over equal power, the weakest baseline, reaches 66% on some reading",
            f"it gains {listed} ({len(proposed):,} draws)",
            round(max(readings.values()), 2) >= 0.66,
        )


def _achievability(scenario: Scenario, best: BatchResult) -> Claim:
    """Test the optimum's rates against the random-coding and sphere-packing bounds."""
    served = best.served[:_CERTIFIED_DRAWS]
    rate = best.rate[:_CERTIFIED_DRAWS][served]
    snr = best.snr[:_CERTIFIED_DRAWS][served]
    error = best.error[:_CERTIFIED_DRAWS][served]
    above = {
        kind: np.mean(rate > rate_bound(snr, error, scenario.blocklength, kind))
        for kind in ("random-coding", "sphere-packing")
    }
    return (
        "The paper's rate is achievable",
        "no served user of the optimum has a rate above the random-coding bound",
        f"of {len(rate):,} users, {above['random-coding']:.0%} are above it, and "
        f"{above['sphere-packing']:.0%} above sphere packing",
        above["random-coding"] == 0,
    )


def _gains_over(proposed: BatchResult, baseline: BatchResult) -> dict[str, float]:
    """Return the relative gain over the baseline, for each definition of throughput."""

    def readings(batch: BatchResult) -> Array:
        third_order = rates.THIRD_ORDER["paper"](batch.scenario.blocklength)
        two_term = batch.paper_throughput - third_order * (1 - batch.error).sum(axis=1)
        values = np.array([batch.throughput, batch.paper_throughput, two_term])
        return np.asarray(values[:, : len(proposed)].mean(axis=1))

    names = ("throughput", "paper_throughput", "two-term rates")
    return dict(zip(names, readings(proposed) / readings(baseline) - 1, strict=True))


def _along_the_sweeps(tables: dict[str, Any]) -> Iterator[Claim]:
    """Test the claims about how the schemes compare as ω, the budget and L vary."""

    def means(vary: str, scheme: str, metric: str = "throughput") -> Any:
        table = tables[vary]
        return table[(table.scheme == scheme) & (table.metric == metric)].set_index(vary)["mean"]

    def shortfall(vary: str, scheme: str, other: str, metric: str = "throughput") -> Any:
        """Return the relative shortfall of a scheme from another that saw the same draws."""
        return 1 - means(vary, scheme, metric) / means(vary, other, metric)

    figure2 = ("power_db", "blocklength")
    for claim, axes, scheme, other, metric in (
        (
            "Algorithm 1 almost matches exhaustive search",
            tables,
            "paper",
            "exhaustive",
            "objective",
        ),
        (
            "Algorithm 1 almost matches exhaustive search",
            figure2,
            "paper",
            "exhaustive",
            "throughput",
        ),
        (
            "Water-filling with Theorem 1 is close to the best trade-off",
            ["weight"],
            "waterfill",
            "global",
            "objective",
        ),
        (
            "With minmax errors, water-filling is close to optimal power",
            figure2,
            "waterfill-minmax",
            "optimal-power-minmax",
            "throughput",
        ),
    ):
        gaps = pd.concat({vary: shortfall(vary, scheme, other, metric) for vary in axes})
        yield (
            f"{claim} in {metric}",
            f"it is at most {_CLOSE:.0%} short at every point of the figures",
            "it is at worst {:.1%} short, at {} = {:g}".format(gaps.max(), *gaps.idxmax()),
            gaps.max() <= _CLOSE,
        )

    best = means("blocklength", "global")
    short, long = best[200] / best[100] - 1, best[2000] / best[1000] - 1
    yield (
        "Throughput is sensitive to L for short packets, and less so for long ones",
        f"doubling L from 100 gains over {_CLOSE:.0%}, and more than doubling it from 1,000",
        f"the gains are {short:.1%} and {long:.1%}",
        short > max(_CLOSE, long),
    )
    for claim, vary, scheme, other, metric in (
        (
            "The schemes draw together as L grows",
            "blocklength",
            "equal-power",
            "global",
            "throughput",
        ),
        (
            "Algorithm 1 nears exhaustive search as L grows",
            "blocklength",
            "paper",
            "exhaustive",
            "objective",
        ),
        (
            "Algorithm 1 nears exhaustive search as the budget grows",
            "power_db",
            "paper",
            "exhaustive",
            "objective",
        ),
    ):
        gaps = shortfall(vary, scheme, other, metric)
        first, last = gaps.index[[0, -1]]
        yield (
            claim,
            f"the shortfall of {scheme} from {other} in {metric} ends lower than it starts",
            f"it goes from {gaps[first]:.1%} at {vary} = {first:g} to {gaps[last]:.1%} at {last:g}",
            gaps[last] < gaps[first],
        )

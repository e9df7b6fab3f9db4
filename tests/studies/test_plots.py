"""Plots that do not mislead: outages, units, and legends that hide nothing."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fblmodel as fbl
from support.scenarios import BASELINES

pytestmark = pytest.mark.filterwarnings("ignore:.*solves were infeasible")
QUIET = {"jobs": 1, "progress": False}
CELL = fbl.Scenario([1, 2], 1e-5, 10, 200)
LOADED = CELL.replace(constraints=[fbl.MinBits(200)])


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def grid():
    varied = {"power_db": [0, 5, 10], "blocklength": [100, 200, 500]}
    return fbl.sweep(CELL, varied, methods=BASELINES, draws=10, **QUIET)


@pytest.mark.parametrize(
    ("objective", "metric", "maximised"),
    [
        ("tradeoff", "sum_rate", True),
        ("tradeoff", "objective", True),
        ("tradeoff", "max_error", False),
        (fbl.Maximize(lambda v: v.rate[0]), "objective", True),
        (fbl.Minimize(lambda v: v.power.sum()), "objective", False),
    ],
)
def test_an_outage_is_the_worst_value_of_a_cdf(objective, metric, maximised):
    draws = [[1, 2], [2, 2], [1e-3, 1], [3, 1]]
    scenario = LOADED.replace(objective=objective)
    study = fbl.sweep(scenario, "power_db", [10], draws=draws, **QUIET)
    [line] = fbl.plot_study(study, metric, statistic="cdf").lines
    assert tuple(line.get_ydata()[[0, -1]]) == ((0.25, 1) if maximised else (0, 0.75))
    assert line.get_label().endswith("(no answer in 25%)")


def test_a_scheme_that_never_has_an_answer_has_the_worst_cdf():
    study = fbl.sweep(LOADED, "power_db", [20], [lambda _: None], draws=5, **QUIET)
    best, never = fbl.plot_study(study, "sum_rate", statistic="cdf").lines
    assert never.get_ydata().tolist() == [1, 1]
    assert never.get_xdata().tolist() == best.get_xdata()[[0, -1]].tolist()


def test_powers_from_a_file_in_dbm_are_in_watts():
    scenario = fbl.load_scenario(Path(__file__).parents[1] / "data" / "scenario.toml")
    assert fbl.solve(scenario, "global").plot("power").get_ylabel() == "Power (W)"
    assert "W" not in fbl.solve(CELL, "waterfill").plot("power").get_ylabel()
    for vary, value, unit in (("power_db", -20, "dBW"), ("power_budget", 0.01, "W")):
        study = fbl.sweep(scenario, vary, [value], draws=[scenario.gains], **QUIET)
        assert fbl.plot_study(study).get_xlabel() == f"Power budget ({unit})"


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("schemes", [None, ["global"]])
def test_a_legend_on_the_users_axes_is_on_the_page_and_covers_no_point(grid, schemes, layout):
    figure, ax = pyplot.subplots(figsize=(3.5, 2.4), layout=layout)
    fbl.plot_study(grid, "sum_rate", schemes=schemes, ax=ax)
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert box.count_contains(ax.transData.transform(points)) == 0
    assert figure.bbox.padded(1).count_contains(box.corners()) == 4
    assert not box.overlaps(ax.xaxis.label.get_window_extent())
    assert figure.get_size_inches().tolist() == [3.5, 2.4]


def test_a_grids_legend_names_each_scheme_and_each_variant_once(grid):
    labels = [text.get_text() for text in fbl.plot_study(grid).figure.legends[0].get_texts()]
    assert labels[0] == "Optimum"
    assert labels[5:] == ["Blocklength 100", "Blocklength 200", "Blocklength 500"]


def test_points_that_double_back_are_not_joined(grid):
    table = grid.query("blocklength == 100 and scheme == 'global'").copy()
    assert fbl.plot_study(table, x="sum_rate").lines[0].get_linestyle() == "-"
    table.loc[table.metric == "sum_rate", "mean"] = [1, 3, 2]
    assert fbl.plot_study(table, x="sum_rate").lines[0].get_linestyle() == "None"

"""A study's plots show outages, units and legends without misleading."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import fblmodel as fbl
from support.payload_study import PAYLOAD, inverted
from support.scenarios import BASELINES, PAPER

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


@pytest.fixture(scope="module")
def study():
    grid = {"power_db": "0:4:8", "min_bits": [40, 160]}
    return fbl.sweep(PAYLOAD, grid, methods=[inverted], draws=12, **QUIET)


def test_the_default_plot_is_fit_for_a_column(study):
    ax = fbl.plot_study(study)
    assert (ax.figure.get_figwidth(), ax.get_title(), len(ax.figure.axes)) == (3.5, "", 1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Power budget (dB)", "Total power (linear)")
    lines = [container.lines[0] for container in ax.containers]
    assert len({(line.get_marker(), line.get_linestyle()) for line in lines}) == len(lines) == 4
    assert "feasible of 12 draws" in ax.figure.legends[0].get_texts()[0].get_text().replace(
        "\n", " "
    )
    assert fbl.plot_study(study, "max_error").get_yscale() == "log"


def test_a_difference_panel_needs_something_to_compare(study):
    assert len(fbl.plot_study(study, difference=True).figure.axes) == 2
    assert len(fbl.plot_study(study, schemes=["alternating"], difference=True).figure.axes) == 1


def test_a_cdf_of_what_is_minimised_ends_at_the_availability(study):
    ends = [
        line.get_ydata()[-1]
        for line in fbl.plot_study(study, statistic="cdf").lines
        if len(line.get_ydata())
    ]
    assert ends == study.query("metric == 'objective' and solved > 0").availability.tolist()


def test_curves_are_on_the_draws_that_all_schemes_saw():
    table = fbl.sweep(PAPER, "power_db", [6], [fbl.Scheme("waterfill", draws=5)], draws=50, **QUIET)
    first = fbl.solve_many(PAPER, fbl.draw_gains(PAPER.gains, 5)).sum_rate.mean() / np.log(2)
    assert fbl.plot_study(table, "sum_rate", bits=True).containers[0].lines[
        0
    ].get_ydata() == pytest.approx([first])


def test_one_allocation_and_labels_without_a_font():
    result = fbl.solve(PAYLOAD.replace(names=["$a$", "ρομπότ"]))
    assert [bar.get_height() for bar in result.plot().patches] == result.power.tolist()
    assert result.plot("error").get_yscale() == "log"
    with pytest.warns(fbl.Caution, match="boxes"):
        fbl.solve(PAYLOAD.replace(names=["a", "\U0010fffd"])).plot()


def test_plots_by_user_and_at_one_point(study):
    users = study.by_user()
    ax = fbl.plot_study(users, "power", schemes=["inverted"], at={"min_bits": 40})
    own = users.query("metric == 'power' and scheme == 'inverted' and min_bits == 40")
    assert ax.get_ylabel() == "Power (linear)"
    for curve, (_, rows) in zip(ax.containers, own.groupby("user"), strict=True):
        np.testing.assert_allclose(curve[0].get_ydata().astype(float), rows["mean"])
    ax = fbl.plot_study(study, statistic="cdf", at={"min_bits": 40, "power_db": 8})
    share = study.query("min_bits == 40 and power_db == 8").availability.iloc[0]
    assert [tuple(line.get_ydata()[[0, -1]]) for line in ax.lines] == [(0, share)] * 2

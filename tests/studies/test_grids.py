"""Grids, builders and users' own schemes; availability, percentiles and plots."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import fblmodel as fbl
from support.scenarios import PAPER, constrained

pytestmark = pytest.mark.filterwarnings("ignore:.*solves were infeasible")
QUIET = {"jobs": 1, "progress": False}
PAYLOAD = fbl.Scenario([1, 2], 1e-5, 4, 200, constraints=[fbl.MinBits(80)], objective="min-power")


def inverted(scenario):
    snr = fbl.required_snr(scenario.constraints[0].bits, scenario.max_error, 200)
    return snr / scenario.gains, scenario.max_error


@pytest.fixture(scope="module")
def study():
    grid = {"power_db": "0:4:8", "min_bits": [40, 160]}
    return fbl.sweep(PAYLOAD, grid, methods=[inverted], draws=12, **QUIET)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def test_a_grid_with_the_users_own_scheme(study):
    assert list(study.columns[:4]) == ["power_db", "min_bits", "scheme", "metric"]
    gains = fbl.draw_gains([1, 2], 12)
    for row in study[study.metric == "objective"].itertuples():
        power = (fbl.required_snr(row.min_bits, 1e-5, 200) / gains).sum(axis=1)
        fitting = power[power <= fbl.from_db(row.power_db)]
        wilson = stats.binomtest(len(fitting), 12).proportion_ci(method="wilson")
        assert (row.solved, row.availability) == (len(fitting), len(fitting) / 12)
        assert (row.availability_low, row.availability_high) == pytest.approx(tuple(wilson))
        if len(fitting):
            assert row.mean == pytest.approx(fitting.mean(), rel=1e-6)
            assert row.median == pytest.approx(np.sort(fitting)[(len(fitting) - 1) // 2], rel=1e-6)


def test_the_draws_and_the_users_own_figures(study):
    at = "power_db == 8 and min_bits == 40 and scheme == 'inverted'"
    power = fbl.required_snr(40, 1e-5, 200) / fbl.draw_gains([1, 2], 12)
    power[power.sum(axis=1) > fbl.from_db(8)] = np.nan
    np.testing.assert_allclose(study.samples("total_power").query(at).value, power.sum(axis=1))
    users = study.by_user().query(at + " and metric == 'power'")
    np.testing.assert_allclose(users["mean"], np.nanmean(power, axis=0))


@pytest.mark.parametrize(
    ("vary", "value", "change", "channel"),
    [
        ("max_error", 1e-7, {"max_error": 1e-7}, {}),
        ("noise_power", 0.5, {"noise_power": 0.5}, {}),
        ("min_rate", 0.01, {"constraints": [fbl.MinRate(0.01)]}, {}),
        ("min_bits", 2, {"constraints": [fbl.MinBits(2)]}, {}),
        ("rician_k", 5, {}, {"rician_k": 5}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*have no answer")
def test_each_new_axis_changes_what_it_names(vary, value, change, channel):
    batch = fbl.solve_many(PAPER.replace(**change), fbl.draw_gains(PAPER.gains, 30, **channel))
    table = fbl.sweep(PAPER, vary, [value], draws=30, **QUIET)
    assert table["mean"][0] == pytest.approx(np.nanmean(batch.objective))


def test_levels_stay_with_their_users():
    def at(vary, value):
        scenario = constrained(fbl.MinBits([0, 50]), scenario=PAYLOAD)
        table = fbl.sweep(
            scenario,
            vary,
            [value],
            draws=[[1, 2, 1, 2][: value if vary == "users" else 2]],
            **QUIET,
        )
        return table.by_user().query("metric == 'bits'")["mean"].tolist()

    assert at("min_bits", 90) == pytest.approx([0, 90])
    assert at("users", 4) == pytest.approx([0, 50, 0, 50])


def test_any_parameter_of_a_function(tmp_path, no_plots):
    def cell(distance, kind, exponent=2):
        return PAPER.replace(gains=fbl.path_gain([distance] * 4, exponent), dispersion=kind)

    grid = {"distance": [1, 1.5], "kind": ["awgn", "iid"], "power_db": [10]}
    table = fbl.sweep(cell, grid, draws=2, out=tmp_path, **QUIET)
    last = cell(1.5, "iid").replace(power_budget=10)
    right = fbl.solve_many(last, fbl.draw_gains(last.gains, 2), "alternating").objective.mean()
    assert table.query("metric == 'objective'")["mean"].iloc[-1] == pytest.approx(right)
    pd.testing.assert_frame_equal(fbl.load_study(tmp_path), table, check_exact=True)
    assert fbl.load_study(tmp_path).by_user().equals(table.by_user())
    with pytest.raises(fbl.InputError, match="another study"):
        fbl.sweep(
            lambda distance, kind: cell(distance, kind, 3 if distance > 1 else 2),
            grid,
            draws=2,
            out=tmp_path,
            **QUIET,
        )


@pytest.mark.parametrize(
    ("vary", "values", "message"),
    [
        ("power_db", "5:1:0", "start:step:stop"),
        ("power_db", "0:0:5", "start:step:stop"),
        ("power_db", None, "values"),
        ("distance", [1], "function"),
        ({"power_bd": [1]}, None, "Did you mean 'power_db'"),
        ("weight", [0.5], "no weight"),
        ("rician_k", [-1], "rician_k"),
    ],
)
def test_a_bad_axis_is_refused(vary, values, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.sweep(PAYLOAD, vary, values, **QUIET)


def test_a_grid_on_the_command_line(cli, tmp_path):
    (file := tmp_path / "cell.toml").write_text(
        "blocklength = 200\npower_budget = 1\n[path_loss]\nexponent = 3\ngain_at_1m_db = 60\n"
        + "[[users]]\ndistance = 10\nmax_error = 1e-5\n" * 2
    )
    flags = "--vary power-db --values 0:0.1:0.3 --vary distance --values 40,60 --draws 3 --jobs 1"
    code, out, _ = cli("sweep", file, *flags.split(), "--bits", "--json")
    table = pd.DataFrame(json.loads(out)).set_index(["metric", "power_db", "distance"])["mean"]
    assert code == 0
    assert table["objective"].index.tolist() == [
        (p, d) for p in (0, 0.1, 0.2, 0.3) for d in (40, 60)
    ]
    assert table["sum_rate", 0, 40] > table["sum_rate", 0, 60]
    np.testing.assert_allclose(table["sum_rate_bits"], table["sum_rate"] / np.log(2))
    assert cli("sweep", "--vary", "weight", "--vary", "users", "--values", "1")[0] == 2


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


LEVEL = 1.0


def level():
    return LEVEL


def levelled(scenario):
    return [level() for _ in scenario.gains], scenario.max_error


def test_a_changed_constant_is_another_study(tmp_path, monkeypatch, no_plots):
    arguments, options = (PAPER, "power_db", [9], [levelled]), {"draws": 2, "out": tmp_path}
    first = fbl.sweep(*arguments, **options, **QUIET)
    assert fbl.sweep(*arguments, **options, **QUIET).equals(first)
    monkeypatch.setitem(globals(), "LEVEL", 0.1)
    with pytest.raises(fbl.InputError, match="another study"):
        fbl.sweep(*arguments, **options, **QUIET)


def test_one_quantity_is_varied_once():
    with pytest.raises(fbl.InputError, match="one quantity"):
        fbl.sweep(PAPER, {"power_db": [0, 10], "power_budget": [3]})


def test_a_builders_rician_k_also_shapes_the_fading():
    built = fbl.sweep(lambda rician_k: PAPER, "rician_k", [0, 50], draws=4, **QUIET)
    assert built["mean"].equals(fbl.sweep(PAPER, "rician_k", [0, 50], draws=4, **QUIET)["mean"])


def test_a_crash_is_told_from_an_outage():
    def broken(scenario):
        raise ZeroDivisionError("mine")

    with pytest.warns(fbl.Caution, match="first failure.*mine"):
        study = fbl.sweep(PAYLOAD, "power_db", [-20], [broken], draws=2, **QUIET)
    ax = fbl.plot_study(study, "availability", schemes={"broken": "_own"})
    [label] = ax.figure.legends[0].get_texts()
    assert label.get_text().strip() == "_own (0 solved, 2 failed of 2 draws)"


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

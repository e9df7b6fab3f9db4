"""A sweep may vary several quantities, build its scenarios, and run a user's schemes."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import fblmodel as fbl
from support.payload_study import PAYLOAD, inverted
from support.scenarios import PAPER, constrained

pytestmark = pytest.mark.filterwarnings("ignore:.*solves were infeasible")

QUIET = {"jobs": 1, "progress": False}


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

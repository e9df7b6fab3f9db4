"""Each method and each kind of input takes a link's settings, or says why it cannot."""

import json

import numpy as np
import pytest

import fblmodel as fbl
from support.link_settings import CELL, CROSS, LOUD, SHARED, frame
from support.scenarios import residual


@pytest.mark.parametrize("dispersion", ["awgn", "iid", "unit"])
@pytest.mark.parametrize("power_solver", ["ipopt", "slsqp"])
def test_theorem_1_carries_over(dispersion, power_solver):
    scenario = LOUD.replace(dispersion=dispersion, blocklength=[100, 200, 300, 150], weight=0.6)
    result = fbl.solve(scenario, power_solver=power_solver)
    assert set(result.checks.query("check == 'Theorem 1 (completed)'").outcome) == {"passed"}
    assert residual(scenario, "power", result.power, result.error) < 1e-5
    assert residual(scenario, "power", result.power * [1, 1, 0.9, 1], result.error) > 1e-3
    snr = CELL.gains * result.power / (1 + CROSS @ result.power)
    right = fbl.rate(snr, result.error, scenario.blocklength, "none", dispersion)
    np.testing.assert_allclose(result.two_term_rate, right)
    assert any("Gaussian noise" in note for note in result.notes) == (dispersion == "awgn")


@pytest.mark.parametrize(
    ("method", "change", "named"),
    [
        ("paper", {"interference": "noma-uplink"}, "interference"),
        ("paper", {"dispersion": "iid"}, "dispersion 'iid'"),
        ("exhaustive", {"interference": CROSS}, "interference"),
        ("optimal-power-minmax", {"interference": CROSS}, "interference"),
        ("optimal-power-minmax", {"dispersion": "unit"}, "dispersion"),
        *(
            (m, {"blocklength": fbl.Between(100, 200)}, "chosen")
            for m in ("waterfill", "exhaustive")
        ),
    ],
)
def test_a_method_refuses_what_it_cannot_honour(method, change, named):
    with pytest.raises(fbl.InputError, match=f"{method}.*{named}"):
        fbl.solve(CELL.replace(**change), method)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CELL.replace(interference=CROSS[:3]), "4 × 4"),
        (lambda: CELL.replace(interference=CROSS + np.eye(4)), "diagonal"),
        (lambda: CELL.replace(interference=-CROSS), r"interference\[0, 1\]"),
        (lambda: CELL.replace(interference="noma"), "noma-downlink"),
        (lambda: CELL.replace(dispersion="gaussian"), "awgn, iid, unit"),
        (lambda: fbl.Between(500, 100), r"Between\(500, 100\)"),
        (lambda: fbl.Between(50.5, 100), "whole number"),
        (lambda: CELL.replace(blocklength=[100, 200.5, 100, 100]), r"blocklength\[1\]"),
        (lambda: CELL.replace(blocklength=[100, 200]), "2 values for 4 users"),
        (lambda: fbl.solve_power(SHARED, 1e-6), "fix them"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(fbl.InputError, match=message):
        build()


def test_all_of_it_by_file_table_and_flag(cli, tmp_path):
    (tmp_path / "users.csv").write_text(
        "name,gain,Payload (bytes),blocklength,priority\na,1,20,150,2\nb,2,32,,1\n"
    )
    (tmp_path / "cell.toml").write_text(
        'max_error = 1e-5\npower_budget = 9\nobjective = "sum-rate"\ndispersion = "iid"\n'
        "min_blocklength = 100\nmax_blocklength = 400\nframe = 380\n"
        "interference_db = [[-inf, -20], [-10, -inf]]\n"
    )
    right = fbl.Scenario(
        *([1, 2], 1e-5, 9, [150, fbl.Between(100, 400)]),
        names=["a", "b"],
        constraints=[fbl.MinBits([160, 256]), frame(380)],
        objective="sum-rate",
        interference=[[0, 0.01], [0.1, 0]],
        dispersion="iid",
        priorities=[2, 1],
    )
    assert fbl.load_scenario(tmp_path / "cell.toml", users=tmp_path / "users.csv") == right
    options = "--users", tmp_path / "users.csv", "--interference", "0,0.01;0.1,0", "--json"
    answer = json.loads(cli("solve", tmp_path / "cell.toml", *options)[1])
    assert answer["blocklength"] == [150, 230]
    assert answer["objective"] == pytest.approx(fbl.solve(right).objective)

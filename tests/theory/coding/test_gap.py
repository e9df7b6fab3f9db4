"""The gap of a real code acts as a lower SNR in every method."""

import json

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import EXAMPLE, METHODS

GAINS = np.array([0.5, 2.0])


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_gap_as_a_lower_snr(method):
    result = fbl.solve(EXAMPLE.replace(gap_db=1.9), method)
    right = fbl.solve(EXAMPLE.replace(gains=EXAMPLE.gains / fbl.from_db(1.9)), method)
    assert result.objective == pytest.approx(right.objective, abs=1e-9)
    np.testing.assert_allclose(result.snr, EXAMPLE.gains * result.power)


@pytest.mark.parametrize("method", ["alternating", "global"])
@pytest.mark.parametrize("interference", [None, [[0, 0.05], [0.1, 0]]])
def test_a_rule_sees_the_physical_snr(method, interference):
    rules = [fbl.Constraint("snr", lambda v: v.snr[0] >= 2), fbl.MinBits(200, users=[1])]
    cell = fbl.Scenario(GAINS, 1e-5, 50, 200, constraints=rules, objective="min-power", gap_db=2)
    result = fbl.solve(cell.replace(interference=interference), method)
    np.testing.assert_allclose(result.snr, [2, fbl.required_snr(200, 1e-5, 200, gap_db=2)], 1e-7)
    np.testing.assert_allclose(result.scenario.snr(result.power), result.snr)
    assert result.status == ("optimal" if method == "global" else "converged")


def test_the_gap_by_file_flag_and_sweep(cli, tmp_path):
    text = "gains = [1, 2]\nmax_error = 1e-5\npower_budget = 9\nblocklength = 200\ngap_db = 2\n"
    (tmp_path / "cell.toml").write_text(text)
    cell = fbl.Scenario([1, 2], 1e-5, 9, 200, gap_db=2)
    assert fbl.load_scenario(tmp_path / "cell.toml") == cell
    right = fbl.solve(cell.replace(gap_db=3)).objective
    assert (
        json.loads(cli("solve", tmp_path / "cell.toml", "--gap-db", 3, "--json")[1])["objective"]
        == right
    )
    table = fbl.sweep(cell, "gap_db", [3], draws=[[1, 2]], jobs=1, progress=False)
    assert table.query("metric == 'objective'")["mean"].item() == pytest.approx(right)


def test_a_result_says_what_its_figures_leave_out():
    def faded(v):
        return fbl.error_probability(v.snr, 256, 200, fading=fbl.Fading()) <= 0.5

    cell = fbl.Scenario([1], 1e-5, 100, 200, objective="min-power", constraints=[fbl.MinBits(256)])
    plain = fbl.solve(cell)
    assert (plain.notes, plain.certify().assumes[0]) == ((), "")
    rules = [*cell.constraints, fbl.Constraint("faded", faded)]
    result = fbl.solve(cell.replace(constraints=rules, gap_db=2))
    for word in ("ading", "gap_db"):
        assert word in " ".join(result.notes)
        assert word in result.certify().assumes[0]


def test_link_leaves_the_bounds_without_the_gap(cli):
    flags = "link", "--bits", 256, "--error", 1e-3, "--blocklength", 200, "--json"
    plain, shifted = (json.loads(cli(*flags, "--gap-db", gap)[1]) for gap in (0, 2))
    right = plain["snr_db"] | {"normal": plain["snr_db"]["normal"] + 2}
    assert shifted["snr_db"] == pytest.approx(right)
    assert "2 dB" in shifted["notes"]["normal"]

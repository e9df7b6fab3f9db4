"""Interference between users enters the SNR, the draws and the least powers."""

import numpy as np
import pytest

import fblmodel as fbl
from support.link_settings import CELL, CROSS, LOUD, snr_for
from support.scenarios import EXAMPLE, METHODS, constrained


@pytest.mark.parametrize("method", METHODS)
def test_no_interference_and_equal_lengths_change_no_number(method):
    spelt_out = EXAMPLE.replace(interference=np.zeros((4, 4)), blocklength=[200] * 4)
    result, plain = fbl.solve(spelt_out, method), fbl.solve(EXAMPLE, method)
    assert (result.power.tolist(), result.objective) == (plain.power.tolist(), plain.objective)


@pytest.mark.parametrize("dispersion", ["awgn", "iid", "unit"])
def test_least_power_solves_its_linear_system(dispersion):
    scenario = constrained(fbl.MinBits(250), scenario=LOUD.replace(dispersion=dispersion))
    targets = np.array([snr_for(250, cap, 200, dispersion) for cap in CELL.max_error])
    right = np.linalg.solve(np.diag(CELL.gains / targets) - CROSS, np.ones(4))
    np.testing.assert_allclose(
        fbl.solve(scenario.replace(objective="min-power")).power, right, 1e-7
    )


def test_noma_follows_each_draw_and_ties_go_by_order():
    cell = fbl.Scenario([1, 1, 1], 1e-5, 3, 200)
    for link, gains, snr in [
        ("noma-downlink", [1, 4, 2], [1 / 3, 4, 2 / 3]),
        ("noma-uplink", [1, 4, 2], [1, 1, 1]),
        ("noma-downlink", [2, 2, 2], [2, 2 / 3, 2 / 5]),
        ("noma-uplink", [2, 2, 2], [2 / 5, 2 / 3, 2]),
    ]:
        batch = fbl.solve_many(cell.replace(interference=link), [gains], "equal-power")
        np.testing.assert_allclose(batch.snr[0], snr)


@pytest.mark.parametrize("method", ["alternating", "equal-power"])
def test_draws_may_hold_their_cross_gains(method):
    draws = fbl.draw_gains(np.diag(CELL.gains) + CROSS, 2, seed=3)
    np.testing.assert_array_equal(draws.diagonal(0, 1, 2), fbl.draw_gains(CELL.gains, 2, seed=3))
    last = CELL.replace(gains=draws[1].diagonal(), interference=draws[1] * (1 - np.eye(4)))
    batch = fbl.solve_many(CELL, draws, method)
    assert batch.objective[1] == pytest.approx(fbl.solve(last, method).objective, abs=1e-12)
    table = fbl.sweep(LOUD, "weight", [0.9], [method], draws=2, seed=3, jobs=1, progress=False)
    [mean] = table.query("scheme == @method and metric == 'objective'")["mean"]
    assert mean == pytest.approx(batch.objective.mean())


def test_cross_links_fade_independently():
    links = fbl.draw_gains(np.ones((3, 3)), 20_000).reshape(-1, 9)
    np.testing.assert_allclose(np.cov(links.T), np.eye(9), atol=0.07)


@pytest.mark.parametrize("factor", [0.999, 1.001])
def test_the_spectral_radius_decides_fixed_snr_targets(factor):
    target = factor / np.abs(np.linalg.eigvals(CROSS / CELL.gains[:, None])).max()
    rule = fbl.Constraint("targets", lambda v: v.snr >= target)
    scenario = constrained(rule, scenario=LOUD.replace(power_budget=1e7, objective="min-power"))
    if factor < 1:
        np.testing.assert_allclose(fbl.solve(scenario).snr, target, rtol=1e-7)
    else:
        with pytest.raises(fbl.InfeasibleError, match=r"radius is 1\.001"):
            fbl.solve(scenario)

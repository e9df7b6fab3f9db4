"""Under payloads and rules a baseline keeps its powers, and a miss is an outage."""

import numpy as np
import pytest

import fblmodel as fbl

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.Caution")
CELL = fbl.Scenario([1, 2], 1e-5, 10, 200)
LOADED = CELL.replace(constraints=[fbl.MinBits(200)])
GAINS = fbl.draw_gains(CELL.gains, 20)
BASELINES = ["waterfill", "equal-power", "waterfill-minmax"]


@pytest.mark.parametrize("objective", ["tradeoff", "sum-rate"])
@pytest.mark.parametrize("method", BASELINES)
def test_a_draw_that_misses_a_payload_is_infeasible(method, objective):
    loaded, power = LOADED.replace(objective=objective), fbl.solve_many(CELL, GAINS, method).power
    fits = (GAINS * power >= fbl.required_snr(200, 1e-5, 200)).all(axis=1)
    assert 0 < fits.sum() < len(fits)
    batch = fbl.solve_many(loaded, GAINS, method)
    assert batch.status.tolist() == np.where(fits, "converged", "infeasible").tolist()
    np.testing.assert_array_equal(batch.power, np.where(fits[:, None], power, np.nan))
    assert batch.bits[fits].min() >= 200 * (1 - 1e-9)
    np.testing.assert_array_equal(fbl.solve(loaded, method).power, fbl.solve(CELL, method).power)


@pytest.mark.parametrize("weight", [0, 0.1, 0.9])
@pytest.mark.parametrize(
    "rule", [fbl.MinBits(420), fbl.MaxTotalError(1e-7), fbl.MaxPower(6)], ids=repr
)
def test_the_errors_are_the_best_that_the_rules_allow(rule, weight):
    scenario = CELL.replace(constraints=[rule], weight=weight)
    result = fbl.solve(scenario, "equal-power")
    best = fbl.solve_errors(scenario, [5, 5])
    assert result.objective == pytest.approx(best.objective, abs=1e-8)


@pytest.mark.parametrize("method", BASELINES)
@pytest.mark.parametrize(
    "rule",
    [
        fbl.MaxPower(4),
        fbl.Constraint("snr", lambda v: v.snr[0] >= 6),
        fbl.Constraint("pair", lambda v: v.rate[0] >= v.rate[1]),
    ],
    ids=lambda rule: rule.name,
)
def test_a_missed_rule_is_named(rule, method):
    with pytest.raises(fbl.InfeasibleError, match=rule.name) as raised:
        fbl.solve(CELL.replace(gains=[1, 200], constraints=[rule]), method)
    assert not raised.value.proven


@pytest.mark.parametrize("objective", ["tradeoff", "sum-rate"])
def test_only_the_user_that_misses_its_payload_is_blamed(objective):
    scenario = CELL.replace(constraints=[fbl.MinBits(420)], objective=objective)
    with pytest.raises(fbl.InfeasibleError, match=r"'MinBits' for user 0\. This baseline"):
        fbl.solve(scenario, "waterfill")


def test_a_sweep_counts_the_outages_of_every_baseline():
    methods = [*BASELINES, "optimal-power-minmax"]
    study = fbl.sweep(LOADED, "power_db", [10], methods, draws=GAINS, jobs=1, progress=False)
    rows = study[study.metric == "objective"].set_index("scheme")
    assert (rows.solved + rows.infeasible == len(GAINS)).all()
    assert 0 < rows.solved["equal-power"] < rows.solved["global"]
    assert rows.solved["optimal-power-minmax"] == rows.solved["global"]

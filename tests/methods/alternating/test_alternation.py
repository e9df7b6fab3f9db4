"""The default method reaches the optimum of the paper's problem, and checks each step."""

import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fblmodel as fbl
from fblmodel.search import pyomo_solver
from fblmodel.verification.random_scenarios import random_scenario
from fblsolvers import deadline as clock
from support.scenarios import CAPS, EQUAL, EXAMPLE, METHODS, assert_feasible, reference

pytestmark = pytest.mark.filterwarnings("ignore:blocklength is")
scenarios = st.integers(0, 10**6).map(lambda index: random_scenario(7, index))


def test_reference_scenarios():
    for scenario, case in reference("joint"):
        result = fbl.solve(scenario)
        assert_feasible(result)
        assert result.objective == pytest.approx(case["objective"], abs=1e-6)
        assert (result.status, result.upper_bound) == ("converged", None)
        assert result.history.objective.is_monotonic_increasing
        assert result.history.objective.iloc[-1] == pytest.approx(result.objective, abs=1e-14)


def test_equal_gains_silence_the_strictest_user():
    result = fbl.solve(EQUAL)
    assert result.objective == pytest.approx(0.67256408, abs=1e-8)
    assert result.served.tolist() == [False, True, True, True]


def test_every_error_step_is_checked_and_the_printed_theorem_is_exposed():
    result = fbl.solve(EXAMPLE)
    assert set(result.checks.outcome) == {"passed", "differs"}
    assert (result.checks.outcome == "passed").sum() == (result.history.step == "error").sum()


def test_a_disagreement_raises_with_both_values():
    with pytest.raises(fbl.CrossCheckError, match=r"0\.0005 where 5e-05") as caught:
        fbl.solve(EXAMPLE, error_solver="closed-form-printed")
    assert (caught.value.found, caught.value.expected) == (5e-4, 5e-5)


@given(scenarios, st.randoms())
def test_permuting_users_permutes_the_answer(scenario, random):
    users = len(scenario.gains)
    scenario = scenario.replace(gains=scenario.gains * np.linspace(1, 1.1, users))  # no ties
    order = random.sample(range(users), users)
    result = fbl.solve(scenario)
    other = fbl.solve(
        scenario.replace(gains=scenario.gains[order], max_error=scenario.max_error[order])
    )
    np.testing.assert_allclose(other.power, result.power[order], rtol=1e-6)
    np.testing.assert_allclose(other.error, result.error[order], rtol=1e-6)


@given(
    scenarios,
    st.sampled_from(["gains", "power_budget"]),
    st.sampled_from(["alternating", "global"]),
)
def test_units_change_nothing(scenario, scaled, method):
    result = fbl.solve(scenario, method)
    change = {scaled: getattr(scenario, scaled) * 1e-13, "noise_power": 1e-13}
    other = fbl.solve(scenario.replace(**change), method)
    assert other.objective == pytest.approx(result.objective, abs=1e-10)
    np.testing.assert_allclose(np.sort(other.snr), np.sort(result.snr), rtol=1e-6)
    np.testing.assert_allclose(other.error, result.error, rtol=1e-6)


CORNERS = {
    "one user": {"gains": [2.0], "max_error": 1e-5},
    "equal users": {"gains": [1] * 4, "max_error": 1e-5},
    "equal caps": {"max_error": 1e-3},
    "a zero gain": {"gains": [1, 2, 3, 0]},
    "no gain": {"gains": [0] * 4},
    "weight 0": {"weight": 0},
    "weight near 0": {"weight": 1e-12},
    "weight 1": {"weight": 1},
    "tiny budget": {"power_budget": 1e-9},
    "huge budget": {"power_budget": 1e12},
    "tiny caps": {"max_error": [1e-200, 1e-100, 1e-30, 1e-20], "power_budget": 1000},
    "loose caps": {"max_error": 0.4999},
    "long block": {"blocklength": 10**9, "power_budget": 1e-4},
    "watts": {"gains": [1e-11] * 4, "noise_power": 4e-14, "power_budget": 0.01},
}


@pytest.mark.parametrize("corner", CORNERS)
def test_every_method_is_sound_in_the_corners(corner):
    scenario = EXAMPLE.replace(**CORNERS[corner])
    results = {method: fbl.solve(scenario, method) for method in METHODS}
    assert results["global"].status == "optimal"
    assert results["alternating"].objective == pytest.approx(results["global"].objective, abs=1e-7)
    for result in results.values():
        assert_feasible(result)
        assert np.isfinite([result.objective, result.throughput, *result.rate]).all()
        assert result.objective <= results["global"].upper_bound


@pytest.mark.parametrize("method", ["alternating", "global", "exhaustive"])
@pytest.mark.parametrize("corner", ["no gain", "weight 0", "tiny budget"])
def test_silence_is_said_in_words(corner, method):
    result = fbl.solve(EXAMPLE.replace(**CORNERS[corner]), method)
    assert result.power.tolist() == result.error.tolist() == [0] * 4
    assert result.objective == 1 - result.scenario.weight
    assert "silence" in repr(result)


@pytest.mark.parametrize("method", ["alternating", "global", "paper"])
def test_weight_one_gives_the_caps(method):
    assert fbl.solve(EXAMPLE.replace(weight=1), method).error.tolist() == CAPS


@pytest.mark.parametrize("users", [12, 30, 100, 600])
def test_many_users_reach_the_optimum(users):
    gains = np.random.default_rng(users).exponential(size=users)
    scenario = fbl.Scenario(gains, np.resize(CAPS, users), users, 200)
    assert fbl.solve(scenario).objective >= fbl.solve(scenario, "global").objective - 1e-6


def test_limits_show_in_the_status(monkeypatch):
    scenario = EXAMPLE.replace(weight=0.5)
    assert (
        fbl.solve(scenario, max_iterations=1, power_solver=lambda s, e: s.waterfilling()).status
        == "iteration_limit"
    )

    skipped = []

    def slow(scenario, error):
        skipped.append(1000)
        return scenario.waterfilling()

    now = time.perf_counter
    monkeypatch.setattr(clock.time, "perf_counter", lambda: now() + sum(skipped))
    result = fbl.solve(scenario, power_solver=slow, time_limit=500)
    assert result.status == "time_limit"
    np.testing.assert_allclose(result.power, scenario.waterfilling())


@pytest.mark.parametrize("gains", [[0.01, 3, 0.02, 0.01], [0.01, 3, 2.5, 0.01]])
def test_silent_users_cost_no_second_run_of_the_power_solver(gains, monkeypatch):
    runs, run = [], pyomo_solver.run
    monkeypatch.setattr(pyomo_solver, "run", lambda *given: runs.append(1) or run(*given))
    result = fbl.solve(EXAMPLE.replace(gains=gains))
    assert not result.served.all()
    assert len(runs) == (result.history.step == "power").sum()


def test_starts_that_lead_to_a_known_optimum_are_not_alternated_again():
    cross = 0.05 * (1 - np.eye(3))
    result = fbl.solve(fbl.Scenario([1, 1.5, 2], 1e-5, 30, 200, interference=cross))
    steps = result.history
    assert steps[steps.step == "error"].start.nunique() < steps.start.nunique() / 2

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fblmodel as fbl
from fblmodel.methods.proven import response
from fblmodel.theory import rates
from fblmodel.theory.dispersions import AWGN
from fblmodel.verification.random_scenarios import random_scenario
from support import CAPS, EQUAL, METHODS, ROOT, assert_feasible, reference

pytestmark = pytest.mark.filterwarnings("ignore:blocklength is")


def test_reference_scenarios_are_proven():
    for scenario, case in reference("joint"):
        result = fbl.solve(scenario, "global")
        assert_feasible(result)
        assert result.status == "optimal"
        assert result.objective >= case["objective"] - 1e-7
        assert case["objective"] <= result.upper_bound <= result.objective + 1e-7


@pytest.mark.parametrize("index", range(40))
def test_no_method_beats_the_bound_even_when_the_search_is_cut_short(index):
    scenario = random_scenario(3, index)
    small = len(scenario.gains) <= 5
    rivals = [fbl.solve(scenario, m).objective for m in METHODS if small or m != "exhaustive"]
    for limit in (
        {},
        {"node_limit": 1},
        {"node_limit": 5},
        {"tolerance": 1e-2},
        {"tolerance": 1e-10},
    ):
        result = fbl.solve(scenario, "global", **limit)
        assert_feasible(result)
        assert result.upper_bound >= max(rivals)
        proven = result.upper_bound - result.objective <= limit.get("tolerance", 1e-7)
        assert result.status == ("optimal" if proven else "iteration_limit")
        assert proven or "node_limit" in limit


@pytest.mark.parametrize("seed", range(25))
def test_floors_and_limits_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    scenario = fbl.Scenario(
        rng.uniform(0.5, 2, 2), 10 ** rng.uniform(-6, -2, 2), 3, 100, rng.random()
    )
    bounds = [fbl.MinRate(rng.uniform(0, 0.1, 2)), fbl.MaxPower(rng.uniform(1.2, 3, 2))]
    scenario = scenario.replace(constraints=bounds)
    result = fbl.solve(scenario, "global")
    assert result.status == "optimal"
    assert result.constraints.slack.min() > -1e-12
    on_grid = fbl.solve(scenario, "exhaustive", power_steps=300).objective
    assert result.objective - 2e-3 < on_grid <= result.upper_bound


@settings(max_examples=200)
@given(st.floats(-3, 0.5), st.floats(-3, 0), st.floats(0, 1), st.floats(-2, 3))
def test_a_response_is_the_maximum_on_its_box(log_q, log_price, fraction, log_high):
    q, price, high = 10**log_q, 10**log_price, 10**log_high
    low = high * fraction**4 if fraction > 0.1 else 0.0
    x, value, _ = response.response(q, response.inflection(q), price, low, high)
    grid = low + (high - low) * np.linspace(0, 1, 3000) ** 3
    assert low <= x <= high
    assert value == pytest.approx(rates.two_term(x, q, AWGN), abs=1e-14)
    assert value - price * x >= (rates.two_term(grid, q, AWGN) - price * grid).max() - 1e-12


def test_a_limit_leaves_the_true_gap():
    result = fbl.solve(EQUAL, "global", node_limit=1)
    assert result.status == "iteration_limit"
    assert result.upper_bound > result.objective + 1e-4


def test_a_time_limit_stops_the_search():
    users = 400
    gains = np.random.default_rng(0).uniform(0.5, 2, users)
    hard = fbl.Scenario(gains, 1e-3, users, 200, 0.5, constraints=[fbl.MinRate(0.2)])
    result = fbl.solve(hard, "global", time_limit=0.02, tolerance=1e-11)
    assert result.status == "time_limit"
    assert result.upper_bound > result.objective + 1e-11
    assert result.constraints.slack.min() > -1e-12


@pytest.mark.parametrize("budget", [0.5, 6, 20, 64])
def test_identical_users_need_few_nodes(budget):
    result = fbl.solve(fbl.Scenario(np.ones(64), 1e-5, budget, 200), "global", node_limit=500)
    assert result.status == "optimal"


def test_a_thousand_users_need_few_nodes():
    gains = np.random.default_rng(0).exponential(size=1000)
    scenario = fbl.Scenario(gains, np.resize(CAPS, 1000), 1000, 200)
    assert fbl.solve(scenario, "global", node_limit=500).status == "optimal"


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_the_kernel_is_cached_outside_an_install_that_cannot_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "fblmodel", tmp_path / "fblmodel", ignore=ignored)
    (package / "methods" / "proven" / "__pycache__").touch()  # stops root too, unlike a mode
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CACHE_DIR": ""}
    environment = os.environ | cache | {"NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-m", "fblmodel", "solve", "--method", "global"]
    for expected in ("data saved to", "data loaded from"):
        run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert f"{expected} '{tmp_path / 'cache'}" in run.stderr
        assert "optimal" in run.stdout

"""The kernel's branch and bound proves the optimum of the paper's problem in few nodes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fblmodel as fbl
from fblmodel.methods.kernel import compiled, response
from fblmodel.theory import rates
from fblmodel.theory.dispersions import AWGN
from fblmodel.verification.random_scenarios import random_scenario
from support.paths import ROOT
from support.scenarios import CAPS, EQUAL, METHODS, assert_feasible, reference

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
@given(st.floats(-3, 0.5), st.floats(-3, 0), st.floats(0, 1), st.floats(-2, 3), st.floats(0, 1))
def test_a_response_is_the_maximum_on_its_box(log_q, log_price, fraction, log_high, guess):
    q, price, high = 10**log_q, 10**log_price, 10**log_high
    low = high * fraction**4 if fraction > 0.1 else 0.0
    x, value, _ = response.response(q, response.inflection(q), price, low, high, guess * high)
    grid = low + (high - low) * np.linspace(0, 1, 3000) ** 3
    assert low <= x <= high
    assert value == pytest.approx(rates.two_term(x, q, AWGN), abs=1e-14)
    assert value - price * x >= (rates.two_term(grid, q, AWGN) - price * grid).max() - 1e-12


def test_a_limit_leaves_the_true_gap():
    result = fbl.solve(EQUAL, "global", node_limit=1)
    assert result.status == "iteration_limit"
    assert result.upper_bound > result.objective + 1e-4


def test_a_time_limit_stops_the_search():
    # A knapsack: limits so low that each user takes all of its own or nothing.
    rng = np.random.default_rng(0)
    limits = [fbl.MaxPower(rng.uniform(0.2, 0.2001, 300))]
    hard = fbl.Scenario(rng.uniform(1, 1.0001, 300), 0.01, 17.7, 100, 1, constraints=limits)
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


@pytest.mark.parametrize("budget", [0.3, 1.1, 2.1, 17.629, 100.2])
@pytest.mark.parametrize("spread", [1e-6, 1e-4, 1e-2])
def test_nearly_equal_users_need_few_nodes(budget, spread):
    gains, caps = 1 + spread * np.random.default_rng(0).random((2, 300))
    scenario = fbl.Scenario(gains, 0.01 * caps, budget, 100, 1)
    assert fbl.solve(scenario, "global", node_limit=100).status == "optimal"


@pytest.mark.parametrize(
    "floor", [fbl.MinRate(0.1, users=[3]), fbl.MinRate(0.1), fbl.MinRate(0.01)]
)
def test_floors_need_few_nodes(floor):
    scenario = fbl.Scenario(np.ones(4), CAPS, fbl.from_db(6), 100, constraints=[floor])
    gains = 0.5 + fbl.draw_gains(scenario.gains, 200)
    assert np.mean(fbl.solve_many(scenario, gains, node_limit=60).status == "optimal") > 0.8
    assert set(fbl.solve_many(scenario, gains, node_limit=1000).status) == {"optimal"}


@pytest.mark.parametrize("weight", [0.1, 0.9, 1])
@pytest.mark.parametrize("room", [1e-3, 1e-9, 1e-13])
def test_floors_that_barely_fit_need_few_nodes(weight, room):
    gains, floor = np.array([2, 1, 1, 0.5]), [fbl.MinRate(0.1)]
    least = (rates.least_snr(0.1, rates.backoff(CAPS, 100), AWGN) / gains).sum()
    scenario = fbl.Scenario(gains, CAPS, least * (1 + room), 100, weight, constraints=floor)
    result = fbl.solve(scenario, "global", node_limit=100)
    assert result.status == "optimal"
    assert result.constraints.slack.min() > -1e-12
    with pytest.raises(fbl.InfeasibleError):
        fbl.solve(scenario.replace(power_budget=least * (1 - room)), "global")


def test_a_payload_is_a_floor_on_the_rate():
    scenario = fbl.Scenario([2, 1, 1, 0.4], CAPS, 4, 200)
    by_bits, by_rate = (
        fbl.solve(scenario.replace(constraints=[floor]), "global")
        for floor in (fbl.MinBits(40), fbl.MinRate(40 * np.log(2) / 200))
    )
    assert by_bits.status == "optimal"
    assert by_bits.bits.min() == pytest.approx(40, rel=1e-9)
    assert by_bits.objective == pytest.approx(by_rate.objective, abs=1e-7)


@pytest.mark.parametrize("priority", [3, 3e6])
def test_a_priority_outweighs_a_better_gain(priority):
    scenario = fbl.Scenario([1.1, 1], 1e-5, 1, 100, 1, priorities=[1, priority])
    result = fbl.solve(scenario, "global")
    alone = rates.two_term(1, rates.backoff(1e-5, 100), AWGN)
    assert result.status == "optimal"
    assert result.power == pytest.approx([0, 1])
    assert result.objective == pytest.approx(priority * alone / scenario.shannon_sum_rate)


def test_the_minmax_baseline_refuses_priorities():
    with pytest.raises(fbl.InputError, match="priorities"):
        fbl.solve(EQUAL.replace(priorities=[2, 1, 1, 1]), "optimal-power-minmax")


@pytest.mark.parametrize("seed", range(30))
def test_no_point_of_a_grid_beats_the_bound_with_priorities_and_floors(seed):
    rng = np.random.default_rng(seed)
    gains, priorities = rng.choice([0.7, 1, 2], (2, 3))
    caps, floor = rng.choice([1e-5, 1e-3], 3), rng.choice([0, 0.01, 0.1], 3)
    scenario = fbl.Scenario(
        gains, caps, 2.5, 200, rng.random(), priorities=priorities, constraints=[fbl.MinRate(floor)]
    )
    on_grid = fbl.solve(scenario, "exhaustive", power_steps=60).objective
    for node_limit in (1, 4, 10, 1000):
        result = fbl.solve(scenario, "global", node_limit=node_limit)
        assert result.constraints.slack.min() > -1e-12
        assert on_grid <= result.upper_bound
    assert result.status == "optimal"


NO_SEARCH = """
@compiled
def search_z(users, rate_price, shared, limits):
    return np.inf, np.inf
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the user's cache by XDG_CACHE_HOME")
def test_the_kernel_is_cached_outside_an_install_that_cannot_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "fblmodel", tmp_path / "fblmodel", ignore=ignored)
    (package / "methods" / "kernel" / "__pycache__").touch()  # stops root too, unlike a mode
    cache = tmp_path / "cache"
    variables = {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": "", "NUMBA_DEBUG_CACHE": "1"}

    def solve():
        command = [sys.executable, "-m", "fblmodel", "solve", "--method", "global"]
        environment = os.environ | variables
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    # The search takes most of the compilation, and has no say in where the result is saved.
    search = package / "methods" / "kernel" / "z_search.py"
    source = search.read_bytes()
    search.write_bytes(source + NO_SEARCH.encode())
    assert f"data saved to '{cache}" in solve().stderr

    # The whole kernel, as this process has it, is loaded from that place.
    search.write_bytes(source)
    fbl.solve(EQUAL, "global")
    [index] = cache.rglob("*.nbi")
    for function in Path(compiled.solve_draws.stats.cache_path).glob("*.nb[ic]"):
        shutil.copy(function, index.parent)
    run = solve()
    assert f"data loaded from '{cache}" in run.stderr
    assert "optimal" in run.stdout

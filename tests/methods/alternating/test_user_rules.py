"""The default method reaches the optimum under a user's rules, however they are spelt."""

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import constrained
from support.user_rules import CELL, under


def limits_on_16_users():
    rng = np.random.default_rng(20)
    n = int(rng.choice([9, 12, 16]))
    gains, caps = rng.exponential(size=n), 10 ** rng.uniform(-9, -2, n)
    budget, length = n * 10 ** rng.uniform(-1, 0.7), int(10 ** rng.uniform(2, 2.7))
    weight, _ = rng.uniform(0.3, 1), rng.random(2 * n)
    limit = fbl.MaxPower(budget / n * 10 ** rng.uniform(-0.5, 0.7, n))
    return fbl.Scenario(gains, caps, budget, length, weight, constraints=[limit])


STRONG = fbl.Scenario(
    [0.27142, 1.19511, 0.32745], [9.694e-6, 1.8285e-7, 5.071e-6], 668.785, 828, 0.41226
)
WEAK = fbl.Scenario(
    [2.122084, 1.043118, 1.062343], [2.658685e-4, 7.4e-9, 4.972e-9], 0.508312, 192, 0.8239
)


@pytest.mark.parametrize(
    ("scenario", "right"),
    [
        (under(lambda v: sum(v.rate) / (sum(v.power) + 182.919) >= 0.0201723, STRONG), 0.9399724),
        (under(lambda v: np.log(v.rate[1]) >= np.log(0.02332), WEAK), 0.3189425),
        (under(lambda v: sum(np.log(1 - v.error)) >= np.log(1 - 1e-6)), 0.8020966),
        (under(lambda v: np.log(v.rate[0]) + np.log(1 - v.error[0]) >= np.log(0.6)), 0.8010339),
        (under(lambda v: v.error[1] <= 0), 0.7551379),
        (limits_on_16_users(), 0.7037313),
    ],
)
def test_rules_with_logarithms_ratios_and_zero_limits_reach_the_optimum(scenario, right):
    assert fbl.solve(scenario).objective == pytest.approx(right, abs=1e-7)


@pytest.mark.parametrize(
    "spellings",
    [
        (
            lambda v: v.rate[0] == 2 * v.rate[1],
            lambda v: v.rate[0] / v.rate[1] == 2,
            lambda v: abs(v.bits[0] - 2 * v.bits[1]) <= 0,
        ),
        (
            lambda v: np.max(v.rate) - np.min(v.rate) <= 0.2,
            lambda v: [a - b <= 0.2 for a in v.rate for b in v.rate],
        ),
        (
            lambda v: v.error.sum() <= 1e-9,
            lambda v: np.log10(np.mean(v.error)) <= np.log10(2.5e-10),
            lambda v: 1 - np.prod(1 - v.error) <= 1e-9,
        ),
        (
            lambda v: v.snr[0] >= 2,
            lambda v: v.gain[0] * v.power[0] >= 2,
            lambda v: np.log2(1 + v.snr[0]) >= np.log2(3),
        ),
    ],
)
def test_spellings_agree(spellings):
    first, *others = (fbl.solve(under(rule)).objective for rule in spellings)
    assert others == pytest.approx([first] * len(others), abs=1e-8)


def test_either_or_is_the_better_of_the_two():
    either = fbl.solve(under(lambda v: np.max(v.rate[:2]) >= 1.4)).objective
    each = [fbl.solve(constrained(fbl.MinRate(1.4, i), scenario=CELL), "global") for i in (0, 1)]
    assert either == pytest.approx(max(result.objective for result in each), abs=1e-7)


@pytest.mark.parametrize("error_solver", ["highs", "scs", "osqp"])
@pytest.mark.parametrize(
    "rule", [lambda v: v.rate[3] <= 0.5, lambda v: v.rate[0] * (1 - v.error[0]) >= 0.6]
)
def test_every_solver_takes_every_rule(rule, error_solver):
    result = fbl.solve(under(rule), error_solver=error_solver, power_solver="slsqp")
    assert result.objective == pytest.approx(fbl.solve(under(rule)).objective, abs=1e-7)
    assert {error_solver, "slsqp"} <= set(result.history.solver)


@pytest.mark.parametrize("seed", range(8))
def test_many_users_under_floors_and_limits_reach_the_proven_optimum(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(9, 25))
    bounds = fbl.MaxPower(10 ** rng.uniform(-0.5, 0.5, n)), fbl.MinRate(0.05, users=[0])
    gains = [1.0, *rng.exponential(size=n - 1)]
    scenario = fbl.Scenario(
        gains, 10 ** rng.uniform(-7, -2, n), 0.5 * n, 300, 0.8, constraints=bounds
    )
    assert fbl.solve(scenario).objective >= fbl.solve(scenario, "global").objective - 1e-6


def test_a_limit_on_a_user_who_is_silent_anyway_has_no_price():
    [row] = fbl.solve(constrained(fbl.MaxPower(0, users=[0]))).constraints.itertuples()
    assert row.shadow_price == 0


def test_the_result_shows_the_rates_that_the_rule_saw():
    result = fbl.solve(under(lambda v: v.rate[0] == 2 * v.rate[1]))
    assert result.two_term_rate[0] == pytest.approx(2 * result.two_term_rate[1])
    np.testing.assert_allclose(result.bits, 200 * result.two_term_rate / np.log(2))
    assert f"{result.two_term_rate[0]:.6f}" in repr(result)
    assert result.to_dict()["bits"] == result.to_frame().bits.tolist()


@pytest.mark.parametrize("method", ["alternating", "global"])
def test_gain_and_snr_follow_each_draw(method):
    gains = fbl.draw_gains(CELL.gains, 4) + 0.1
    scenario = under(lambda v: [v.snr[3] <= 2, v.power[2] <= v.gain[2]])
    batch = fbl.solve_many(scenario, gains, method)
    assert (batch.snr[:, 3] <= 2 + 1e-7).all()
    assert (batch.power[:, 2] <= gains[:, 2] + 1e-7).all()
    singles = [fbl.solve(scenario.replace(gains=draw), method).objective for draw in gains]
    np.testing.assert_array_equal(batch.objective, singles)


@pytest.mark.parametrize(
    "rule", [lambda v: v.error[0] == 0, lambda v: np.all(v.power <= [0, np.inf, np.inf, np.inf])]
)
def test_ways_to_silence_a_user(rule):
    result = fbl.solve(under(rule).replace(objective="sum-rate"))
    assert result.objective == pytest.approx(4.54202, abs=1e-5)


def test_a_set_with_several_optima_gets_all_its_starts():
    spread = fbl.Constraint("spread", lambda v: np.max(v.power) - np.min(v.power) == 1.257)
    cell = fbl.Scenario(
        [4.18, 1.36, 0.746],
        [1e-5, 1e-9, 1e-8],
        5.02,
        [1000, 150, 128],
        interference=[[0, 0.0051, 0.0016], [0.0019, 0, 0.0046], [0.0008, 0.0023, 0]],
        objective="sum-rate",
        priorities=[1.9, 1.8, 1.3],
        constraints=[spread],
    )
    assert fbl.solve(cell).objective == pytest.approx(5.73428856, rel=1e-6)

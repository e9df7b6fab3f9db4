"""The default method reaches the optimum under floors, limits and a total error."""

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import (
    CAPS,
    EQUAL_SPLIT,
    EXAMPLE,
    assert_feasible,
    constrained,
    reference,
    two_term,
)

FLOOR = fbl.MinRate(0.2, users=[0])


@pytest.mark.parametrize("method", ["alternating", "global"])
def test_reference_cases(method):
    for scenario, case in reference("constrained"):
        bounds = fbl.MinRate(case["min_rate"]), fbl.MaxPower(case["max_power"])
        scenario = constrained(*bounds, scenario=scenario)
        if not case["feasible"]:
            with pytest.raises(fbl.InfeasibleError, match=r"Proven infeasible.*needs? \d"):
                fbl.solve(scenario, method)
            continue
        result = fbl.solve(scenario, method)
        assert_feasible(result)
        assert result.objective == pytest.approx(case["objective"], abs=1e-5)
        assert np.all(two_term(result) >= np.array(case["min_rate"]) - 1e-7)
        assert np.all(result.power <= np.array(case["max_power"]) + 1e-7)


@pytest.mark.parametrize("method", ["alternating", "global"])
def test_a_floor_written_by_hand_equals_min_rate(method):
    by_hand = fbl.solve(constrained(fbl.Constraint("floor", lambda v: v.rate[0] >= 0.2)), method)
    built_in = fbl.solve(constrained(FLOOR), method)
    np.testing.assert_array_equal(by_hand.power, built_in.power)
    assert two_term(by_hand)[0] == pytest.approx(0.2, abs=1e-7)


@pytest.mark.parametrize("solver", ["clarabel", "highs", "scs"])
@pytest.mark.parametrize("limit", [1e-5, 1e-8])
def test_total_error_against_brute_force(limit, solver):
    scenario = fbl.Scenario(
        [1.0, 2.5], [1e-4, 1e-3], 8, 200, constraints=[fbl.MaxTotalError(limit)]
    )
    result = fbl.solve(scenario, error_solver=solver)
    assert result.error.sum() == pytest.approx(limit, rel=1e-6, abs=0)

    share = np.linspace(0, 1, 1001)[:, None]
    part = np.linspace(0, 1, 2001)[1:-1]
    rate = fbl.rate(8 * share, limit * part, 200, "none")
    rate += fbl.rate(20 * (1 - share), limit * (1 - part), 200, "none")
    z = limit * np.maximum(part, 1 - part)
    brute = (0.9 * rate / scenario.shannon_sum_rate + 0.1 * (1 - z / 1e-3)).max()
    assert brute - 1e-9 <= result.objective <= brute + 1e-6


def test_a_silent_user_takes_none_of_the_total_error():
    result = fbl.solve(constrained(fbl.MaxTotalError(1e-6)))
    assert (result.power[0], result.error[0]) == (0, 0)
    assert result.error.sum() == pytest.approx(1e-6, rel=1e-6, abs=0)
    checks = result.checks.set_index("check")
    assert checks.outcome.to_dict() == {
        "Theorem 1 (completed)": "not applicable",
        "KKT residual": "passed",
    }
    assert "MaxTotalError" in checks.detail["Theorem 1 (completed)"]


@pytest.mark.parametrize(
    "slack", [fbl.MinRate(0.1, users=[3]), fbl.MaxPower(3), fbl.MaxTotalError(0.1), fbl.MinRate(0)]
)
@pytest.mark.parametrize("weight", [0.5, 0.9, 1])
def test_a_constraint_that_does_not_bind_changes_nothing(slack, weight):
    scenario = EXAMPLE.replace(weight=weight)
    free, result = fbl.solve(scenario), fbl.solve(constrained(slack, scenario=scenario))
    np.testing.assert_allclose(result.power, free.power, rtol=1e-6)
    np.testing.assert_allclose(result.error, free.error, rtol=1e-6)
    assert not result.constraints.binds.any()


@pytest.mark.parametrize("solver", ["scip", "slsqp"])
@pytest.mark.parametrize(
    "constraints",
    [[FLOOR], [fbl.MaxPower(1.1)], [FLOOR, fbl.MaxWeightedPower(1e-13, [0, 0, 5e-14, 8e-14])]],
)
def test_power_solvers_agree(constraints, solver):
    scenario = constrained(*constraints)
    ipopt, other = (fbl.solve_power(scenario, CAPS, name) for name in ("ipopt", solver))
    assert other.objective == pytest.approx(ipopt.objective, abs=1e-6)
    assert ipopt.constraints.binds.any()


def test_scip_serves_in_a_coupled_alternation():
    scenario = constrained(FLOOR)
    assert fbl.solve(scenario, power_solver="scip").objective == pytest.approx(
        fbl.solve(scenario, "global").objective, abs=1e-7
    )


@pytest.mark.parametrize(
    ("build", "level", "loosen"),
    [
        (lambda level: fbl.MinRate(level, users=[0]), 0.3, -1e-4),
        (lambda level: fbl.MaxPower(level, users=[3]), 1.3, 1e-4),
        (fbl.MaxTotalError, 1e-6, 1e-10),
    ],
)
def test_a_shadow_price_is_the_objectives_slope(build, level, loosen):
    tight, result, loose = (fbl.solve(constrained(build(level + k * loosen))) for k in (-1, 0, 1))
    [row] = result.constraints.itertuples()
    assert row.binds
    slope = (loose.objective - tight.objective) / (2 * abs(loosen))
    assert row.shadow_price == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: v.rate[0] + v.rate[1] >= 0.9,
        lambda v: v.rate.sum() >= 2.5,
        lambda v: v.error[3] <= 1e-9,
        lambda v: v.error[2] == 2 * v.error[3],
        lambda v: v.error[3] >= 2e-4,
        lambda v: v.error[0] >= 1e-6,
        lambda v: v.power[3] * v.error[3] <= 1e-7,
        lambda v: v.error[2] ** 2 + v.error[3] ** 2 <= 1e-16,
        lambda v: v.rate[3] >= 0.8 * v.power[3],
        lambda v: v.power[0] >= 0.01,
        lambda v: v.power[3] <= 0,
        lambda v: v.rate >= 0,
    ],
)
@pytest.mark.parametrize("weight", [0, 0.5])
def test_other_rules_hold_and_pass_their_check(rule, weight):
    scenario = EXAMPLE.replace(weight=weight)
    result = fbl.solve(constrained(fbl.Constraint("rule", rule), scenario=scenario))
    assert_feasible(result)
    assert result.constraints.slack.min() > -1e-9
    assert "passed" in result.checks.outcome.tolist()
    assert result.objective <= fbl.solve(scenario, "global").upper_bound


@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_floors_at_any_weight_and_in_watts(weight):
    watts = EXAMPLE.replace(gains=EXAMPLE.gains * 1e-11, noise_power=1e-14, power_budget=4e-3)
    scenario = constrained(fbl.MinRate(0.25), scenario=watts.replace(weight=weight))
    best = fbl.solve(scenario, "global")
    assert best.status == "optimal"
    assert fbl.solve(scenario).objective == pytest.approx(best.objective, abs=2e-7)


def test_twenty_users_with_floors_and_limits_reach_the_optimum():
    rng = np.random.default_rng(5)
    bounds = fbl.MinRate(0.1, users=[0, 1, 2]), fbl.MaxPower(1.5)
    scenario = fbl.Scenario(
        0.3 + rng.exponential(size=20), np.resize(CAPS, 20), 20, 200, constraints=bounds
    )
    assert fbl.solve(scenario).objective >= fbl.solve(scenario, "global").objective - 1e-6


def test_the_error_step_alone_finds_a_feasible_start():
    result = fbl.solve_errors(constrained(fbl.MaxTotalError(1e-10)), EQUAL_SPLIT)
    assert result.error.sum() == pytest.approx(1e-10, rel=1e-6, abs=0)
    with pytest.raises(fbl.InfeasibleError, match="MinRate"):
        fbl.solve_errors(constrained(FLOOR), EQUAL_SPLIT)

"""A user's objective is optimised by the default method, and scores the other methods."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fblmodel as fbl
from support.scenarios import CAPS, constrained
from support.user_rules import CELL, PAYLOADS, as_numbers


@pytest.mark.parametrize(
    "objective",
    [
        fbl.Minimize(lambda v: np.max(np.log10(v.error))),
        fbl.Maximize(lambda v: np.min(1 - v.error)),
        "min-max-error",
    ],
)
def test_the_least_common_error_equals_a_bisection(objective):
    def power_for(log_error):
        def missing(x):
            return fbl.rate(x, np.exp(log_error), 200, "none") * 200 / np.log(2) - 100

        return (brentq(missing, 0.1, 100, xtol=1e-14) / CELL.gains).sum() - 10

    result = fbl.solve(constrained(fbl.MinBits(100), scenario=CELL).replace(objective=objective))
    assert result.error.max() < 1e-30
    assert np.log(result.error.max()) == pytest.approx(brentq(power_for, -300, -15), rel=1e-8)


@pytest.mark.parametrize(
    ("name", "more", "formula"),
    [
        ("sum-rate", {"priorities": [3, 1, 1, 1]}, lambda v: v.rate @ [3, 1, 1, 1]),
        ("throughput", {}, lambda v: v.rate @ (1 - v.error)),
        ("max-min-rate", {}, lambda v: np.min(v.rate)),
        ("proportional-fair", {}, lambda v: np.log(v.rate).sum()),
        ("energy-efficiency", {"circuit_power": 2}, lambda v: v.rate.sum() / (v.power.sum() + 2)),
        ("min-power", {}, lambda v: v.power.sum()),
        ("min-energy", {"circuit_power": 1}, lambda v: 200 * (v.power.sum() + 4)),
    ],
)
def test_a_named_objective_is_its_formula(name, more, formula):
    result = fbl.solve(PAYLOADS.replace(objective=name, **more))
    own = (fbl.Minimize if name.startswith("min") else fbl.Maximize)(formula)
    assert result.objective == pytest.approx(formula(as_numbers(result)))
    assert result.objective == pytest.approx(fbl.solve(PAYLOADS.replace(objective=own)).objective)


def test_the_tradeoff_with_priorities_is_checked_by_theorem_1():
    result = fbl.solve(CELL.replace(priorities=[3, 1, 1, 1]))
    price = 0.9 / CELL.shannon_sum_rate
    own = fbl.Maximize(
        lambda v: price * (v.rate @ [3, 1, 1, 1]) + 0.1 * (1 - np.max(v.error) / 5e-4)
    )
    assert result.objective == pytest.approx(fbl.solve(CELL.replace(objective=own)).objective)
    assert result.checks.iloc[0].tolist()[:2] == ["Theorem 1 (completed)", "passed"]


@pytest.mark.parametrize("step", ["error_solver", "power_solver"])
def test_the_users_own_step_counts_under_any_objective(step):
    with pytest.raises(fbl.SolverError, match="ZeroDivisionError"):
        fbl.solve(CELL.replace(objective="throughput"), **{step: lambda *_: 1 / 0})


def test_each_step_alone_returns_to_the_joint_optimum():
    scenario = CELL.replace(objective="throughput", max_error=0.2)
    best = fbl.solve(scenario)
    np.testing.assert_allclose(fbl.solve_errors(scenario, best.power).error, best.error, rtol=1e-4)
    for solver in ("ipopt", "slsqp"):
        power = fbl.solve_power(scenario, best.error, solver).power
        np.testing.assert_allclose(power, best.power, rtol=1e-5)


def test_a_global_power_solver_bounds_a_minimum_from_below():
    scenario = PAYLOADS.replace(objective="min-power")
    result = fbl.solve_power(scenario, CAPS, "scip")
    assert (result.status, result.upper_bound) == ("optimal", None)
    assert result.objective - 1e-5 < result.bound <= fbl.solve(scenario).objective + 1e-7


def test_a_price_is_the_improvement_when_minimising():
    def least(bits):
        return fbl.solve(
            constrained(fbl.MinBits(bits, 2), scenario=CELL).replace(objective="min-power")
        )

    slope = least(200.5).objective - least(199.5).objective
    assert least(200).constraints.shadow_price[0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("method", ["equal-power", "waterfill", "waterfill-minmax", "exhaustive"])
def test_other_methods_score_under_the_users_objective(method):
    scenario = CELL.replace(objective=fbl.Maximize(lambda v: np.min(v.rate / v.gain)))
    result, best = fbl.solve(scenario, method), fbl.solve(scenario).objective
    assert result.objective == pytest.approx(np.min(result.two_term_rate / CELL.gains))
    assert best * (0.8 if method == "exhaustive" else 0) < result.objective <= best
    batch = fbl.solve_many(scenario, [CELL.gains, CELL.gains[::-1]], method)
    assert batch.objective[0] == pytest.approx(result.objective)


@pytest.mark.parametrize(
    ("method", "objective"),
    [("paper", "sum-rate"), ("optimal-power-minmax", "min-power"), ("exhaustive", "throughput")],
)
def test_a_method_that_cannot_serve_an_objective_refuses_it(method, objective):
    with pytest.raises(fbl.InputError, match=f"{method}.*{objective}"):
        fbl.solve(CELL.replace(objective=objective), method)


def test_a_baseline_where_the_objective_is_undefined_says_so():
    scenario = CELL.replace(gains=[0.05, 1, 1, 1], objective="proportional-fair")
    with pytest.raises(fbl.InfeasibleError, match=r"undefined.*v\.rate\[0\]"):
        fbl.solve(scenario, "waterfill")


def effective_capacity(v, theta):
    return -np.log(v.error + (1 - v.error) * np.exp(-theta * v.bits))


@pytest.mark.parametrize(
    "formula",
    [
        lambda v: effective_capacity(v, 0.1).sum(),
        lambda v: -np.log(1 - (1 - v.error) * (1 - np.exp(-0.1 * v.bits))).sum(),
    ],
)
def test_effective_capacity_matches_an_independent_slsqp(formula):
    result = fbl.solve(CELL.replace(objective=fbl.Maximize(formula)))
    assert result.objective == pytest.approx(103.55, abs=5e-3)


@pytest.mark.parametrize("method", ["alternating", "equal-power"])
def test_the_worst_effective_capacity(method):
    own = fbl.Maximize(lambda v: np.min(effective_capacity(v, 0.05)))
    assert fbl.solve(fbl.Scenario([1, 2], 1e-5, 100, 200, objective=own), method).objective > 46.83


def test_a_product_of_errors():
    result = fbl.solve(PAYLOADS.replace(objective=fbl.Minimize(lambda v: np.prod(v.error))))
    assert np.log10(result.objective) == pytest.approx(-117.4786, abs=1e-4)


def test_an_answer_that_a_failed_start_beats_is_not_given():
    def fails_on_many(scenario, error, start):
        return start if np.count_nonzero(start) == 1 else None

    with pytest.raises(fbl.SolverError, match="better than its best answer"):
        fbl.solve(constrained(fbl.MaxPower(3), scenario=CELL), power_solver=fails_on_many)


@pytest.mark.parametrize("formula", [lambda v: -v.rate.sum(), lambda v: (v.rate**2).sum()])
def test_an_objective_that_wants_negative_rates_ends_quietly(formula):
    assert fbl.solve(CELL.replace(objective=fbl.Maximize(formula))).objective > 0


def test_an_efficiency_under_payloads_needs_one_start():
    cell = fbl.Scenario(
        [1, 2, 3, 4],
        1e-5,
        16,
        200,
        objective="energy-efficiency",
        circuit_power=2,
        constraints=[fbl.MinBits(128)],
    )
    result = fbl.solve(cell)
    assert result.history.start.nunique() == 1
    assert result.objective == pytest.approx(fbl.solve(cell, "global").objective, rel=1e-7)

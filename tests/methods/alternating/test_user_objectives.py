"""Users' own objectives and rules, by the default method."""

import numpy as np
import pytest
from scipy.optimize import brentq

import fblmodel as fbl
from support.literature import CASES, PROBLEMS, scenario_of, shortfall
from support.scenarios import CAPS, EXAMPLE, assert_feasible, constrained

CELL = EXAMPLE.replace(power_budget=10)
PAYLOADS = constrained(fbl.MinBits(200), scenario=CELL)


def under(rule, scenario=CELL):
    return constrained(fbl.Constraint("rule", rule), scenario=scenario)


def as_numbers(result):
    names = ("power", "error", "snr", "bits", "blocklength")
    values = {name: getattr(result, name) for name in names}
    return type("V", (), values | {"rate": result.two_term_rate, "served": result.power > 0})


@pytest.mark.filterwarnings("ignore:A chosen blocklength")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["problem"])
def test_the_literature(case):
    result = fbl.solve(scenario_of(case))
    assert_feasible(result)
    assert result.blocklength.dtype.kind == "i"
    assert shortfall(case, result.objective, case["objective"]) < 1e-6
    assert set(result.checks.outcome) <= {"passed", "not applicable", "agrees", "differs"}
    assert "passed" in set(result.checks.outcome)
    assert (result.constraints.slack > -1e-7 * max([1, *result.bits])).all()
    if objective := PROBLEMS[case["problem"]](case["levels"])[0]:
        assert result.objective == pytest.approx(objective[1](as_numbers(result)), rel=1e-12, abs=0)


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
def test_awkward_rules(scenario, right):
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


@pytest.mark.parametrize("error_solver", ["highs", "scs", "osqp"])
@pytest.mark.parametrize(
    "rule", [lambda v: v.rate[3] <= 0.5, lambda v: v.rate[0] * (1 - v.error[0]) >= 0.6]
)
def test_every_solver_takes_every_rule(rule, error_solver):
    result = fbl.solve(under(rule), error_solver=error_solver, power_solver="slsqp")
    assert result.objective == pytest.approx(fbl.solve(under(rule)).objective, abs=1e-7)
    assert {error_solver, "slsqp"} <= set(result.history.solver)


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


@pytest.mark.parametrize("method", ["alternating", "global"])
@pytest.mark.parametrize("excess", [-1e-9, 1e-9, 1e-5])
def test_a_floor_is_proven_infeasible_only_beyond_the_tolerance_of_answers(method, excess):
    most = fbl.rate(EXAMPLE.power_budget * 2, 5e-4, 200, "none")
    scenario = constrained(fbl.MinRate(most + excess, users=[3]))
    if excess > 1e-7 or (excess > 0 and method == "global"):  # the kernel takes floors exactly
        with pytest.raises(fbl.InfeasibleError) as caught:
            fbl.solve(scenario, method, time_limit=60)
        assert caught.value.proven == (excess > 1e-7)
    else:
        result = fbl.solve(scenario, method, time_limit=60)
        assert result.status in ("converged", "optimal")
        assert result.two_term_rate[3] == pytest.approx(most)


def test_a_limit_on_a_user_who_is_silent_anyway_has_no_price():
    [row] = fbl.solve(constrained(fbl.MaxPower(0, users=[0]))).constraints.itertuples()
    assert row.shadow_price == 0


def test_a_price_is_the_improvement_when_minimising():
    def least(bits):
        return fbl.solve(
            constrained(fbl.MinBits(bits, 2), scenario=CELL).replace(objective="min-power")
        )

    slope = least(200.5).objective - least(199.5).objective
    assert least(200).constraints.shadow_price[0] == pytest.approx(slope, rel=1e-4)


def test_the_result_shows_the_rates_that_the_rule_saw():
    result = fbl.solve(under(lambda v: v.rate[0] == 2 * v.rate[1]))
    assert result.two_term_rate[0] == pytest.approx(2 * result.two_term_rate[1])
    np.testing.assert_allclose(result.bits, 200 * result.two_term_rate / np.log(2))
    assert f"{result.two_term_rate[0]:.6f}" in repr(result)
    assert result.to_dict()["bits"] == result.to_frame().bits.tolist()


@pytest.mark.parametrize(
    ("objective", "error", "message"),
    [
        (fbl.Minimize(lambda v: np.log(v.power[1])), fbl.InputError, r"unbounded.*power\[1\] is 0"),
        (fbl.Maximize(lambda v: 1 / (v.power[0] - 1)), fbl.SolverError, "looks unbounded"),
        (
            fbl.Maximize(lambda v: 1 / (v.power[1] - 2) + v.rate.sum()),
            fbl.SolverError,
            "looks unbounded",
        ),
        (fbl.Maximize(lambda v: np.log(v.rate[0] - 9)), fbl.InfeasibleError, "domain of the obj"),
    ],
)
def test_an_objective_without_an_optimum_is_explained(objective, error, message):
    with pytest.raises(error, match=message):
        fbl.solve(CELL.replace(objective=objective))


def test_an_answer_beside_a_pole_that_a_rule_guards_stands_with_a_note():
    objective = fbl.Maximize(lambda v: 1 / (v.power[0] - v.power[1]))
    result = fbl.solve(under(lambda v: v.power[0] - v.power[1] >= 2).replace(objective=objective))
    assert result.objective == pytest.approx(0.5)
    assert any("has a pole" in note for note in result.notes)


@pytest.mark.parametrize("method", ["alternating", "global"])
def test_gain_and_snr_follow_each_draw(method):
    gains = fbl.draw_gains(CELL.gains, 4) + 0.1
    scenario = under(lambda v: [v.snr[3] <= 2, v.power[2] <= v.gain[2]])
    batch = fbl.solve_many(scenario, gains, method)
    assert (batch.snr[:, 3] <= 2 + 1e-7).all()
    assert (batch.power[:, 2] <= gains[:, 2] + 1e-7).all()
    singles = [fbl.solve(scenario.replace(gains=draw), method).objective for draw in gains]
    np.testing.assert_array_equal(batch.objective, singles)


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


@pytest.mark.parametrize(
    "rule", [lambda v: v.error[0] == 0, lambda v: np.all(v.power <= [0, np.inf, np.inf, np.inf])]
)
def test_ways_to_silence_a_user(rule):
    result = fbl.solve(under(rule).replace(objective="sum-rate"))
    assert result.objective == pytest.approx(4.54202, abs=1e-5)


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

"""What a result claims beside its numbers: tolerance, plateaus, agreement and shadow prices."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.model.model import Instance


def is_accepted(rule, **values):
    instance = Instance(fbl.Model(fbl.Minimize(fbl.Variable("free")), [rule]))
    given = {"free": 0.0, **values}
    point = {x.key: np.array([given[name]]) for name, x in instance.declared.items()}
    return instance.stated.evaluate(point).is_feasible


X, ON = fbl.Variable("x"), fbl.Variable("on", low=0, high=1, kind="integer")


@pytest.mark.parametrize(
    ("rule", "limit"),
    [
        (X <= 1e-9, 1e-9),
        (X <= 1e-9 + 1e9 * (1 - ON), 1e-9),
        (X + ON - 1 <= 1e-30, 1e-30),
        (X + 1e4 <= 1e4 + 1, 1),
        (X**2 - 2e3 * X + 1e6 <= 1, 1001),
    ],
)
def test_large_terms_earn_a_rule_no_room(rule, limit):
    def accepts(x):
        return is_accepted(rule, x=x, on=1.0)

    assert accepts(limit * (1 + 1e-8))
    assert not accepts(limit * (1 + 1e-7))


def test_a_scenario_has_the_same_tolerance():
    rule = fbl.Constraint("switched", lambda v: v.error <= 1e-9 + (1 - v.served))
    cell = fbl.Scenario([1, 2], 1e-5, 10, 200, objective="sum-rate", constraints=[rule])
    assert fbl.solve(cell).error == pytest.approx(1e-9, rel=1e-7, abs=0)


def test_a_plateau_is_no_optimum():
    power = fbl.Variable("power", 2, low=0, high=1e-3)
    lost = fbl.error_probability(power, 2000, 200)
    result = fbl.solve(fbl.Model(fbl.Minimize(lost[0] + lost[1] - lost[0] * lost[1])), starts=2)
    assert (result.status, result.agreeing) == ("stalled", 0)
    assert "plateau" in result.notes[0]
    assert result.checks.outcome.tolist() == ["not applicable"]


def test_one_start_of_slsqp_on_a_relay_reaches_the_optimum_or_says_why_not():
    power = fbl.Variable("power", 2, low=0)
    length = fbl.Variable("length", 2, low=20, high=400, kind="integer")
    e = fbl.error_probability(np.array([0.7577, 0.9141]) * power, 160, length)
    rules = [length.sum() == 400, power @ length <= 741.3]
    model = fbl.Model(fbl.Minimize(e[0] + e[1] - e[0] * e[1]), rules)
    result = fbl.solve(model, solver="slsqp", starts=1)
    is_optimum = result.objective == pytest.approx(fbl.solve(model).objective, rel=1e-4, abs=0)
    assert is_optimum or (result.status == "stalled" and "plateau" in result.notes[0])


def test_starts_at_one_place_count_once():
    x = fbl.Variable("x", 2, low=[1, 2], high=[1, 2])
    assert fbl.solve(fbl.Model(fbl.Minimize(x.prod())), starts=8).agreeing == 1


def test_the_starts_that_were_asked_for_are_all_made():
    power = fbl.Variable("power", 2, low=0, high=20)
    error = fbl.error_probability(fbl.Parameter("gain", [0.5, 2.0]) * power, 256, 200)
    model = fbl.Model(fbl.Minimize(power.sum()), [error.sum() <= 1e-5])
    result = fbl.solve(model, solver="slsqp", starts=40)
    assert (result.starts, result.objective) == (40, pytest.approx(5.649195, rel=1e-6))


@pytest.mark.parametrize(("high", "copies", "price"), [(10, 1, 0), (20, 2, 0), (20, 1, 26.17)])
def test_a_rule_that_ties_with_another_limit_has_no_price(high, copies, price):
    p = fbl.Variable("p", low=0, high=high)
    result = fbl.solve(fbl.Model(fbl.Maximize(fbl.max_bits(p, 1e-5, 200)), [p <= 10] * copies))
    assert result.constraints.shadow_price.tolist() == pytest.approx([price] * copies, abs=5e-3)


@pytest.mark.parametrize("limit", [1e15, 1e40])
def test_a_far_limit_is_not_taken_for_none(limit):
    x, y = fbl.Variable("x", low=0), fbl.Variable("y", low=0)
    result = fbl.solve(fbl.Model(fbl.Maximize(x), [x * x <= y * y, x + y <= 2 * limit]))
    assert result.objective == pytest.approx(limit, rel=1e-6)


def test_an_unbounded_curve_is_followed_through_feasible_points():
    x, y = fbl.Variable("x", low=0), fbl.Variable("y", low=0)
    with pytest.raises(fbl.InputError, match="unbounded"):
        fbl.solve(fbl.Model(fbl.Maximize(x), [x**1.5 <= y]))

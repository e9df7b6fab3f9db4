"""The tolerance of a rule does not grow with the size of its terms."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.model.instance import Instance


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


def test_a_rule_on_whole_numbers_allows_for_the_digits_that_q_loses():
    def carried(n):
        error = fbl.error_probability(0.0549 * (n + 2.89 * n**1.5), 564, 400, dispersion="iid")
        return n / (1.89 + n) * (1 - error)

    n = fbl.Variable("n", low=0, high=5, kind="integer")
    model = fbl.Model(fbl.Maximize(n), [carried(n) == 0.07845321656983385])
    assert fbl.solve(model).values["n"] == 4


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_limit_that_is_a_parameter_has_the_room_of_a_number(method):
    n = fbl.Variable("n", low=-2, high=2, kind="integer")
    lost = fbl.error_probability(8.93 * (0.1 + abs(n - 0.34)), 187, 100)
    limit = fbl.Parameter("limit", 0.001131282762481258 * (1 + 1e-13))
    assert fbl.solve(fbl.Model(fbl.Minimize(n), [lost == limit]), method).values["n"] == 0


@pytest.mark.parametrize("as_parameters", [(0,), (1,), (2,), (0, 1), (1, 2), (0, 1, 2)])
def test_a_big_m_earns_no_room_whichever_of_its_numbers_are_parameters(as_parameters):
    limit, big, one = (
        fbl.Parameter(f"p{place}", number) if place in as_parameters else number
        for place, number in enumerate((0.7, 1e9, 1.0))
    )
    x, on = fbl.Variable("x", low=0, high=2), fbl.Variable("on", low=0, high=1, kind="integer")
    model = fbl.Model(fbl.Maximize(x + 9 * on), [x**2 <= limit + big * (one - on)])
    assert not model.evaluate({"x": (0.7 + 3e-6) ** 0.5, "on": 1}).is_feasible
    assert fbl.solve(model, starts=2).values["x"] ** 2 == pytest.approx(0.7, rel=1e-7)


def test_a_big_m_between_two_switches_earns_no_room():
    x, on = fbl.Variable("x", low=0, high=2), fbl.Variable("on", 2, low=0, high=1, kind="integer")
    model = fbl.Model(fbl.Maximize(x + on.sum()), [x**2 <= 0.7 + 1e9 * (on[0] - on[1])])
    assert not model.evaluate({"x": (0.7 + 3e-6) ** 0.5, "on": 1}).is_feasible

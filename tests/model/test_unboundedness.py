"""An unbounded model is told from one whose limit is only far away."""

import pytest

import fblmodel as fbl

X = fbl.Variable("x", 2, low=0)


@pytest.mark.parametrize("limit", [1e15, 1e40])
def test_a_far_limit_is_not_taken_for_none(limit):
    x, y = fbl.Variable("x", low=0), fbl.Variable("y", low=0)
    result = fbl.solve(fbl.Model(fbl.Maximize(x), [x * x <= y * y, x + y <= 2 * limit]))
    assert result.objective == pytest.approx(limit, rel=1e-6)


def test_an_unbounded_curve_is_followed_through_feasible_points():
    x, y = fbl.Variable("x", low=0), fbl.Variable("y", low=0)
    with pytest.raises(fbl.InputError, match="unbounded"):
        fbl.solve(fbl.Model(fbl.Maximize(x), [x**1.5 <= y]))


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_forgotten_budget_is_unbounded_and_a_constant_objective_is_not(method):
    with pytest.raises(fbl.InputError, match=r"unbounded.*'x'"):
        fbl.solve(fbl.Model(fbl.Maximize(fbl.max_bits(X[0], 1e-5, 200))), method)
    lost = fbl.error_probability(0.0 * X[0], 100, 100)
    assert fbl.solve(fbl.Model(fbl.Minimize(lost)), method).objective == 1


def test_rounding_times_a_huge_variable_is_no_gain():
    lost = sum(fbl.q(5 + k / 1e3 - X[0]) / 10 for k in range(10))  # its limit rounds to under 1
    result = fbl.solve(fbl.Model(fbl.Maximize(X[0] * (1 - lost))))
    assert 3 < result.values["x"][0] < 5

"""At the edge of a rule's domain, the default method agrees with a search in plain NumPy."""

import numpy as np
import pytest

import fblmodel as fbl


def cell(rule=None, objective=lambda v: v.rate.sum(), gains=(0.6, 2.2), budget=8, **more):
    constraints = [fbl.Constraint("rule", rule)] if rule else []
    goal = fbl.Maximize(objective)
    return fbl.Scenario(gains, 1e-3, budget, 250, objective=goal, constraints=constraints, **more)


@pytest.mark.parametrize(
    ("scenario", "right"),
    [
        (cell(lambda v: 1 / (1 - v.power[0]) >= 2), 2.9196372),
        (cell(lambda v: 1 / np.log(v.power[0]) <= -1), 2.9196372),
        (cell(lambda v: 1 / (v.power[0] - 1) <= -2, gains=[0.6]), 0.3174356),
        (cell(lambda v: np.std(v.power) <= 0), 3.1249357),
        (cell(lambda v: v.rate[0] <= -2.37, lambda v: v.rate[1], dispersion="unit"), 2.727718),
        (cell(None, lambda v: -v.rate[0], gains=[1], dispersion="unit"), 2.401263),
        (cell(None, lambda v: -v.rate.sum()), 2.82279),
    ],
)
def test_the_default_reaches_the_optimum_at_a_pole_a_tip_or_the_least_error(scenario, right):
    result = fbl.solve(scenario)
    assert result.objective == pytest.approx(right, rel=1e-6)
    assert np.isfinite(result.two_term_rate).all()


def test_a_divisor_that_positive_rates_do_not_keep_positive_is_named_and_proves_nothing():
    with pytest.raises(fbl.InfeasibleError, match=r"divisor .*rate\[0\].*its negative") as caught:
        fbl.solve(cell(lambda v: 1 / (v.rate[0] - 3) >= -0.4))
    assert not caught.value.proven
    assert fbl.solve(cell(lambda v: 1 / (3 - v.rate[0]) <= 0.4)).objective == pytest.approx(
        3.0208036
    )
    assert "holds a rate" in fbl.solve(cell(lambda v: 1 / (v.bits[0] - 100) <= 0.01)).notes[0]
    assert not fbl.solve(cell(lambda v: v.rate[1] / v.rate[0] <= 2)).notes


def test_a_user_whose_error_is_zero_gets_no_power_where_a_rule_reads_its_rate():
    scenario = cell(lambda v: v.rate <= 0.1, lambda v: v.power.sum(), budget=100, dispersion="unit")
    assert fbl.solve_power(scenario, [1e-4, 0]).power == pytest.approx([0.663726, 0], abs=1e-6)


def test_the_error_step_says_that_a_silent_user_has_no_rate():
    with pytest.raises(fbl.InfeasibleError, match="'rule'"):
        fbl.solve_errors(cell(lambda v: v.rate[0] == 0.3), [0, 4])


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_a_redundant_equality_changes_nothing(solver):
    scenario = cell(lambda v: [v.rate[0] == 0.3, 2 * v.rate[0] == 0.6])
    assert fbl.solve_power(scenario, [1e-4, 1e-6], solver).objective == pytest.approx(2.7916534)

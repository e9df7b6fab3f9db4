"""A result reports its rates, its residuals and its solvers truthfully."""

import json

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.tolerances import STATIONARY
from support.scenarios import EQUAL_SPLIT, EXAMPLE, infeasibility, residual, two_term


def test_reported_rates_follow_the_conventions():
    result = fbl.solve(EXAMPLE.replace(gains=[0.01, 0, 1, 2]), "equal-power")
    literal = two_term(result) + np.log(200) / 200
    assert literal[0] < 0 < literal[1]
    assert result.served.tolist() == [False, False, True, True]
    np.testing.assert_allclose(result.rate, [0, 0, *literal[2:]])
    assert result.sum_rate == pytest.approx(literal[2:].sum())
    assert result.throughput == pytest.approx(literal[2:] @ (1 - result.error[2:]), rel=1e-12)
    assert result.paper_throughput == pytest.approx(literal @ (1 - result.error), rel=1e-12)


def test_names_stay_text():
    names = ["<script>", "[bold]x", "\x1b[31mred", "$a$"]
    result = fbl.solve(EXAMPLE.replace(names=names), "waterfill")
    assert "[bold]x" in repr(result)
    assert "\x1b" not in repr(result)
    assert "&lt;script&gt;" in result._repr_html_()
    assert "$a$" not in result._repr_html_()
    assert result.to_frame().user.tolist() == names
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["names"] == names


def test_residuals_tell_an_optimum_from_its_neighbours():
    scenario = EXAMPLE.replace(weight=0.5)
    best = fbl.solve(scenario)
    assert residual(scenario, "power", best.power, best.error) < 1e-7
    assert residual(scenario, "error", best.power, best.error) < 1e-7
    assert residual(scenario, "power", EQUAL_SPLIT, best.error) > 1e-2
    assert residual(scenario, "power", 0.99 * best.power, best.error) > 1e-2
    assert residual(scenario, "error", best.power, 0.99 * best.error) > 1e-3
    assert infeasibility(scenario, 1.01 * best.power, best.error) == pytest.approx(0.01)


def test_the_error_residual_sees_one_wrong_user_among_thousands():
    rng = np.random.default_rng(0)
    scenario = fbl.Scenario(np.ones(5000), 10 ** rng.uniform(-8, -3, 5000), 5000, 200)
    best = fbl.solve_errors(scenario, np.ones(5000), "closed-form")
    assert best.checks.outcome[0] == "passed"
    best.error[17] /= 2
    assert residual(scenario, "error", best.power, best.error) > STATIONARY


def test_the_method_line_names_only_the_solvers_that_ran():
    cell = fbl.Scenario([1, 2], 1e-5, 10, 200, objective="sum-rate")
    assert "alternating (joint: ipopt)" in repr(fbl.solve(cell))
    assert "power: slsqp, joint: ipopt)" in repr(fbl.solve(cell, power_solver="slsqp"))


def test_an_absurd_need_for_power_points_to_the_noise():
    cell = fbl.Scenario([1e-11], 1e-5, 0.1, 200, constraints=[fbl.MinBits(256)])
    with pytest.raises(fbl.InfeasibleError, match="noise_power is 1 unless"):
        fbl.solve(cell)

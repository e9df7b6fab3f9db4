"""A point on a plateau is reported as stalled, and not as an optimum."""

import numpy as np
import pytest

import fblmodel as fbl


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

"""Multistart makes every start that was asked for, and counts equal starts once."""

import pytest

import fblmodel as fbl


def test_starts_at_one_place_count_once():
    x = fbl.Variable("x", 2, low=[1, 2], high=[1, 2])
    assert fbl.solve(fbl.Model(fbl.Minimize(x.prod())), starts=8).agreeing == 1


def test_the_starts_that_were_asked_for_are_all_made():
    power = fbl.Variable("power", 2, low=0, high=20)
    error = fbl.error_probability(fbl.Parameter("gain", [0.5, 2.0]) * power, 256, 200)
    model = fbl.Model(fbl.Minimize(power.sum()), [error.sum() <= 1e-5])
    result = fbl.solve(model, solver="slsqp", starts=40)
    assert (result.starts, result.objective) == (40, pytest.approx(5.649195, rel=1e-6))

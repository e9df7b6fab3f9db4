"""Multistart spends its starts where they disagree, and keeps what the user gave."""

from itertools import product

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.search.local import Descent


def test_starts_at_one_place_count_once():
    x = fbl.Variable("x", 2, low=[1, 2], high=[1, 2])
    assert fbl.solve(fbl.Model(fbl.Minimize(x.prod())), starts=8).agreeing == 1


def test_the_starts_that_were_asked_for_are_all_made():
    power = fbl.Variable("power", 2, low=0, high=20)
    error = fbl.error_probability(fbl.Parameter("gain", [0.5, 2.0]) * power, 256, 200)
    model = fbl.Model(fbl.Minimize(power.sum()), [error.sum() <= 1e-5])
    result = fbl.solve(model, solver="slsqp", starts=40)
    assert (result.starts, result.objective) == (40, pytest.approx(5.649195, rel=1e-6))


def test_starts_are_few_where_they_agree_and_more_where_they_do_not():
    x = fbl.Variable("x", 2, low=-5, high=5)
    bowl = ((x - [1, 2]) ** 2).sum()
    plain = fbl.solve(fbl.Model(fbl.Minimize(bowl)))
    wavy = fbl.solve(fbl.Model(fbl.Minimize(bowl / 10 + np.sin(3 * x).sum())))
    assert plain.agreeing == plain.starts <= 8 < 16 <= wavy.starts


@pytest.mark.parametrize(("starts", "runs"), [(None, 3), (1, 1)])
def test_a_draw_of_an_easy_model_takes_few_descents(starts, runs, monkeypatch):
    x, centre = fbl.Variable("x", 2, low=-5, high=5), fbl.Parameter("centre", [1.0, 2.0])
    model = fbl.Model(fbl.Minimize((np.exp(x - centre) - x).sum()))
    draws = np.random.default_rng(0).uniform(-4, 4, (5, 2))
    fbl.solve_many(model, {"centre": draws[:1]}, starts=starts)
    descents, run = [], Descent.run
    monkeypatch.setattr(Descent, "run", lambda *given: descents.append(1) or run(*given))
    batch = fbl.solve_many(model, {"centre": draws}, starts=starts)
    np.testing.assert_allclose(batch.values["x"], draws, atol=1e-5)
    assert len(descents) == runs * len(draws)


def test_draws_with_several_optima_are_not_misled_by_an_easy_model():
    gain, power = fbl.Parameter("gain", np.eye(4) + 0.05), fbl.Variable("power", 4, low=0, high=10)
    signal = np.diag(gain) * power
    model = fbl.Model(fbl.Maximize(np.log1p(signal / (1 + gain @ power - signal)).sum()))
    draws = np.random.default_rng(0).exponential(size=(12, 4, 4))
    corners = 10.0 * np.array(list(product((0, 1), repeat=4)))
    for draw, found in zip(draws, fbl.solve_many(model, {"gain": draws}).objective, strict=True):
        wanted = corners * np.diag(draw)
        assert found > np.log1p(wanted / (1 + corners @ draw.T - wanted)).sum(axis=1).max() - 1e-6


@pytest.mark.parametrize("own", [0.0, 1e-9, 1e9])
def test_draws_are_solved_whatever_numbers_the_model_was_written_with(own):
    power = fbl.Variable("power", low=0)
    error = fbl.error_probability(fbl.Parameter("gain", own) * power, 128, 200)
    batch = fbl.solve_many(fbl.Model(fbl.Minimize(power), [error <= 1e-5]), {"gain": [0.5, 2]})
    np.testing.assert_allclose(batch.objective * [0.5, 2], fbl.required_snr(128, 1e-5, 200), 1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
@pytest.mark.parametrize("offset", [0.3, 1.2, 1.6])
def test_no_answer_is_worse_than_the_users_start(solver, offset):
    def depth(x):  # a narrow well beside a wide one
        return (x - 1) ** 2 / 10 - 40 * np.exp(-(((x - 5) / 0.05) ** 2))

    start = 5 + 0.05 * offset
    x = fbl.Variable("x", low=0, high=100, start=start)
    result = fbl.solve(fbl.Model(fbl.Minimize(depth(x))), solver=solver, starts=1)
    assert result.objective <= depth(start) < 0
    assert result.values["x"] == pytest.approx(5, abs=1e-4)


def test_a_start_that_no_solver_can_use_is_returned_as_it_is():
    x = fbl.Variable("x", low=0, high=9, start=3.0)
    result = fbl.solve(fbl.Model(fbl.Minimize(np.exp(x - 2) - x)), options={"max_iter": 0})
    assert (result.status, result.values["x"]) == ("stalled", 3.0)
    assert "no worse than that start" in result.notes[0]

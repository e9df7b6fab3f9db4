"""A model of variables and parameters is solved, stored and exported through the public API."""

import json
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import fblmodel as fbl
from fblmodel.model.backends.pyomo_form import PyomoForm
from support.least_power import least_power, needed


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "casadi_ipopt", "scip"])
@pytest.mark.parametrize("target", [1e-40, 1e-5, 0.3])
def test_the_least_power_is_the_required_snr(solver, target):
    result = fbl.solve(least_power(target)[0], solver=solver)
    np.testing.assert_allclose(result.values["power"], needed([0.5, 2], target), rtol=1e-7)
    assert result.status == ("optimal" if solver == "scip" else "converged")


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_an_optimum_beyond_an_error_of_a_half_in_any_unit(unit):
    power = fbl.Variable("power", low=0)
    model = fbl.Model(fbl.Minimize(power), fbl.error_probability(power / unit, 256, 200) <= 0.9)
    right = brentq(lambda x: fbl.error_probability(x, 256, 200) - 0.9, 0.1, 10, xtol=1e-14)
    assert fbl.solve(model).objective == pytest.approx(right * unit, rel=1e-7, abs=0)


def test_users_that_are_best_left_silent_match_the_scenario():
    gains = np.array([0.2, 0.5, 1.0, 2.0])
    power = fbl.Variable("power", shape=4, low=0)
    total = fbl.rate(gains * power, 1e-5, 200, "none").sum()
    result = fbl.solve(fbl.Model(fbl.Maximize(total), [power.sum() <= 3]))
    right = fbl.solve(fbl.Scenario(gains, 1e-5, 3, 200, weight=1), "global")
    np.testing.assert_allclose(result.values["power"], right.power, atol=1e-3)


def test_parameters_change_without_a_new_build_and_whatever_the_jobs(monkeypatch):
    model, gain = least_power()
    draws = fbl.draw_gains([1, 1], 12) + 0.1
    parallel = fbl.solve_many(model, {"gain": draws}, jobs=2, starts=2)
    fbl.solve(model)
    monkeypatch.setattr(PyomoForm, "__init__", None)
    batch = fbl.solve_many(model, {"gain": draws}, starts=2)
    np.testing.assert_allclose(batch.values["power"], needed(draws), rtol=1e-7)
    np.testing.assert_array_equal(batch.objective, parallel.objective)
    assert list(batch.to_frame()) == ["objective", "status", "power[0]", "power[1]"]
    backwards = fbl.solve_many(model, {"gain": draws[::-1]}, starts=2)
    np.testing.assert_array_equal(backwards.objective[::-1], batch.objective)
    gain.value = draws[-1]  # a lone solve has other starts than a draw
    assert fbl.solve(model, starts=2).objective == pytest.approx(batch.objective[-1], rel=1e-9)


def test_a_draw_without_an_answer_is_marked():
    with pytest.warns(fbl.Caution, match="1 of 2 draws"):
        batch = fbl.solve_many(least_power()[0], {"gain": [[0, 1], [1, 1]]}, starts=2)
    assert batch.status.tolist() == ["infeasible", "converged"]
    assert np.isnan(batch.values["power"][0]).all()


def test_names_stay_text_and_a_result_can_be_stored():
    x = fbl.Variable("<b>\x1b$x$", low=1, high=5, kind="integer")
    result = pickle.loads(pickle.dumps(fbl.solve(fbl.Model(fbl.Maximize(x), [2 * x <= 7]))))
    assert json.loads(json.dumps(result.to_dict()))["values"] == {"<b>\x1b$x$": 3}
    assert "\x1b" not in repr(result)
    assert "<b>" not in result._repr_html_()


def test_pyomo_gets_the_integers_as_such():
    count, power = (
        fbl.Variable("count", low=0, high=9, kind="integer"),
        fbl.Variable("power", low=0),
    )
    model = fbl.Model(fbl.Minimize(3 * count + power), [2 * count + 0.5 * power >= 5])
    m = fbl.to_pyomo(model)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert [pyo.value(m.variable[name][0]) for name in ("count", "power")] == pytest.approx([2, 2])


def test_a_proof_names_the_variable_that_needs_a_bound():
    x = fbl.Variable("angle")
    result = fbl.solve(fbl.Model(fbl.Maximize(np.sin(x) + np.sin(2 * x))), "global")
    assert (result.status, result.objective) == ("converged", pytest.approx(1.7601726))
    assert "angle has no bound" in result.notes[0]


X, Z = fbl.Variable("x", 2, low=0), fbl.Variable("z", kind="complex")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: fbl.Model(fbl.Minimize(X.sum()), [fbl.Variable("x") >= 1]), "called 'x'"),
        (lambda: X + np.ones(3), "2 and 3 values"),
        (lambda: fbl.Variable("y", 2, low=[0, 3], high=2), r"y\[1\] has low=3 and high=2"),
        (lambda: fbl.Variable("y", low=0.2, high=0.8, kind="integer"), "no whole number"),
        (lambda: fbl.Variable("y", 2, low=[0, 1, 2]), r"shape \(3,\)"),
        (lambda: fbl.Variable("y", high=X[0]), "Write a constraint"),
        (lambda: fbl.Variable("y", kind="binary"), "real, integer, complex"),
        (lambda: fbl.Parameter("p", [1, np.nan]), "finite"),
        (lambda: fbl.Minimize(Z), "complex; take np.real"),
        (lambda: Z * 2 <= 1, "complex; take np.real"),
        (lambda: fbl.Minimize(X), "2 values"),
        (lambda: fbl.Model(X.sum()), "Maximize"),
        (lambda: fbl.Model(fbl.Minimize(X.sum()), [True]), "'constraint 0'.*not a relation"),
        (lambda: np.max([X[0], X[1]]), "np.hstack"),
        (lambda: np.linalg.eigvalsh(np.outer(X, X)), "W @ W.conj"),
        (lambda: fbl.error_probability(X, 99, 200, "random-coding", dispersion="iid"), "AWGN"),
        (lambda: fbl.solve(fbl.Model(fbl.Maximize(np.log(X).sum()))), "unbounded.*'x'"),
        (lambda: fbl.solve(fbl.Model(fbl.Minimize(fbl.error_probability(X[0], 99, 200)))), "'x'"),
        (lambda: fbl.solve(fbl.Model(fbl.Minimize(np.log(X[0])))), r"unbounded.*x\[0\] is 0"),
        (lambda: fbl.solve(least_power()[0], solver="ipop"), "unknown"),
        (lambda: fbl.solve(least_power()[0], "paper"), "local, global"),
        (lambda: fbl.solve_many(least_power()[0], {"gains": [[1, 1]]}), "Did you mean 'gain'"),
        (lambda: fbl.solve_many(least_power()[0], {"gain": [1, 1]}), "draws × 2"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(fbl.InputError, match=message):
        build()


@pytest.mark.parametrize("method", ["local", "global"])
def test_an_infeasible_model_says_so(method):
    model = fbl.Model(fbl.Minimize(X.sum()), [X.sum() <= 2, fbl.Constraint("far", X.prod() >= 5)])
    with pytest.raises(fbl.InfeasibleError, match="Proven infeasible") as caught:
        fbl.solve(model, method)
    assert caught.value.proven


@pytest.mark.parametrize("users", [4, 12])
def test_a_variable_that_only_a_constraint_bounds_does_not_start_at_nothing(users):
    power = fbl.Variable("power", users, low=0)
    total = fbl.max_bits(power, 1e-6, 100).sum()
    result = fbl.solve(fbl.Model(fbl.Maximize(total), [power.sum() <= users]))
    right = max(n * fbl.max_bits(users / n, 1e-6, 100) for n in range(1, users + 1))
    assert result.objective == pytest.approx(right)


def test_admission_revives_a_user_that_the_relaxed_optimum_left_silent():
    admitted = fbl.Variable("admitted", 6, low=0, high=1, kind="integer")
    power = fbl.Variable("power", 6, low=0, high=0.5)
    bits = fbl.max_bits(np.array([3, 5, 10, 20, 40, 8]) * power, 1e-5, 200)
    rules = [bits >= 256 * admitted, power.sum() <= 0.8]
    assert fbl.solve(fbl.Model(fbl.Maximize([5, 4, 2, 1, 1, 3] @ admitted), rules)).objective == 8


def test_an_assignment_is_refused():
    with pytest.raises(fbl.InputError, match="cannot be assigned"):
        X[0] = 1
    with pytest.raises(ValueError, match="read-only"):
        least_power()[1].value[0] = 3

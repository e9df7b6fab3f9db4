"""A Model at a given point, with variables held, with metrics, and by a user's function."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import fblmodel as fbl
from support.two_users import GAINS, energy, even_inversion, inversion, least_energy, needed_snr

PARTS = least_energy()
MODEL, GAIN = PARTS.model, np.array([0.5, 2.0])
BEST = minimize_scalar(energy, bounds=(0.2, 0.8), args=(GAIN,), options={"xatol": 1e-9})


def test_a_point_is_evaluated_as_numpy_would():
    point = MODEL.evaluate({"power": [6, 1], "share": 0.5})
    errors = fbl.error_probability([3, 2], 256, 200)
    assert (point.objective, point.metrics) == (1400, {"peak": 6})
    np.testing.assert_allclose(point.value(PARTS.error), errors, rtol=1e-9)
    assert (point.is_feasible, point.reason) == (False, "it violates 'reliable'")
    assert point.constraints.holds.tolist() == [True, False, True, True]
    np.testing.assert_allclose(point.constraints.slack, [*(1e-5 - errors), 44, 49], rtol=1e-9)
    assert MODEL.evaluate({"power": [6, 1], "share": 0.5, "gain": [1, 9]}).is_feasible


def test_a_point_outside_the_bounds_is_evaluated_and_not_feasible():
    point = MODEL.evaluate({"power": 40, "share": 0.81})
    assert (point.objective, point.is_feasible) == (pytest.approx(16_000), False)
    assert "share is 0.81" in point.reason


@pytest.mark.parametrize("method", ["local", "global"])
def test_a_fixed_variable_is_held_and_reported(method):
    result = fbl.solve(pickle.loads(pickle.dumps(MODEL.fix({"share": 0.4}))), method)
    assert result.values["share"] == 0.4
    assert result.objective == pytest.approx(energy(0.4, GAIN), rel=1e-7)
    assert result.metrics["peak"] == result.values["power"].max()
    assert result.status == {"local": "converged", "global": "optimal"}[method]


def test_fixing_leaves_the_original_free():
    MODEL.fix({"share": 0.4})
    assert fbl.solve(MODEL).objective == pytest.approx(BEST.fun, rel=1e-7)


def test_a_fixed_model_is_exported_with_its_held_values():
    m = fbl.to_pyomo(MODEL.fix({"share": 0.4}))
    pyo.SolverFactory("casadi_ipopt").solve(m)
    found = [pyo.value(m.variable[name][0]) for name in ("share", "power")]
    assert found == pytest.approx([0.4, needed_snr(0.4)[0] / 0.5], rel=1e-5)


def test_what_a_function_leaves_out_is_optimised():
    result = fbl.solve(MODEL, lambda k: {"share": 0.3})
    assert result.objective == pytest.approx(energy(0.3, GAIN), rel=1e-7)
    assert (result.status, result.bound) == ("converged", None)
    assert fbl.solve(MODEL, lambda k: {"share": 0.3}, solver="scip").bound is None


def test_a_function_gets_each_draw_and_its_held_variables():
    shares = np.linspace(0.3, 0.7, len(GAINS))
    batch = fbl.solve_many(MODEL, {"gain": GAINS, "share": shares}, inversion)
    np.testing.assert_allclose(batch.objective, list(map(energy, shares, GAINS)), rtol=1e-12)
    np.testing.assert_array_equal(batch.metrics["peak"], batch.values["power"].max(axis=1))
    assert (batch.method, list(batch.to_frame())[:3]) == (
        "inversion",
        ["objective", "status", "peak"],
    )


def test_another_model_is_judged_by_this_one():
    generous, stingy = least_energy(bits=300).model, least_energy(bits=200).model
    assert fbl.solve(MODEL, generous).objective == pytest.approx(fbl.solve(generous).objective)
    with pytest.raises(fbl.InfeasibleError, match="'reliable'") as caught:
        fbl.solve(MODEL, stingy)
    assert not caught.value.proven


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda k: None, fbl.InfeasibleError, "returned None"),
        (lambda k: {"share": 0.9}, fbl.InfeasibleError, "share is 0.9"),
        (lambda k: {"share": np.nan}, fbl.InfeasibleError, "not finite"),
        (lambda k: {"power": [1, 60]}, fbl.InfeasibleError, "'limit'"),
        (lambda k: {"powers": 1}, fbl.SolverError, "Did you mean 'power'"),
        (lambda k: {"power": [1, 2, 3]}, fbl.SolverError, r"must fit \(2,\)"),
        (lambda k: [1, 2], fbl.SolverError, "must return a dict"),
        (lambda k: k.gains, fbl.SolverError, "k has no 'gains'. Did you mean 'gain'"),
    ],
)
def test_a_function_without_a_point_says_why(function, error, message):
    with pytest.raises(error, match=message):
        fbl.solve(MODEL, function)


def test_a_function_cannot_move_what_is_held():
    with pytest.raises(fbl.SolverError, match="'share', which is held"):
        fbl.solve(MODEL.fix({"share": 0.4}), even_inversion)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MODEL.evaluate({"power": 1}), "lacks 'share'"),
        (lambda: MODEL.fix({"gain": 1}), "power, share"),
        (lambda: MODEL.fix({"share": 2}), "from 0.2 to 0.8"),
        (lambda: fbl.solve_many(MODEL, {"share": [0.5, 0.1]}), "share is 0.1"),
        (lambda: fbl.Model(MODEL.objective, metrics={"all": PARTS.power}), "'all'.*2 values"),
        (lambda: fbl.Model(MODEL.objective, metrics={"share": PARTS.share}), "both called"),
        (lambda: fbl.Model(MODEL.objective, metrics={"y": fbl.Variable("x")}), "nothing decides"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(fbl.InputError, match=message):
        call()

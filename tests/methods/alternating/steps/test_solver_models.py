"""The steps' CVXPY and Pyomo models are built once, and can be solved and exported."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import fblmodel as fbl
from fblmodel.methods.alternating.steps import error_model
from fblmodel.model.backends.pyomo_form import PyomoForm
from fblmodel.theory import theorem
from support.scenarios import EQUAL_SPLIT, EXAMPLE, constrained


def test_models_are_built_once_for_a_size(monkeypatch):
    fbl.solve(EXAMPLE)
    monkeypatch.setattr(error_model._Template, "__init__", None)
    monkeypatch.setattr(PyomoForm, "__init__", None)
    other = EXAMPLE.replace(gains=[2, 1, 4, 3], max_error=1e-7, blocklength=300, power_budget=9)
    assert fbl.solve(other).objective == pytest.approx(fbl.solve(other, "global").objective)


def test_the_cvxpy_route_does_not_lean_on_theorem_1(monkeypatch):
    expected = fbl.solve_errors(EXAMPLE, EQUAL_SPLIT, "closed-form").error
    monkeypatch.setattr(theorem, "_stationary_points", lambda s, *_: (s.caps, s.caps / 7))
    found = fbl.solve_errors(EXAMPLE, EQUAL_SPLIT, cross_check=False).error
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    with pytest.raises(fbl.CrossCheckError):
        fbl.solve(EXAMPLE)


def test_the_built_models_can_be_solved_and_exported(tmp_path):
    scenario = constrained(fbl.MaxPower(1.2), fbl.MinRate(0.05, users=[0]))
    problem = fbl.error_problem(scenario, EQUAL_SPLIT)
    assert problem.is_dcp(dpp=True)
    assert problem.solve(solver=cp.CLARABEL) == pytest.approx(0, abs=1e-6)
    model = fbl.power_model(scenario, scenario.max_error)
    model.write(str(tmp_path / "power.nl"))
    assert (tmp_path / "power.nl").stat().st_size > 0
    pyo.SolverFactory("casadi_ipopt").solve(model)
    expected = fbl.solve_power(scenario, scenario.max_error).power
    np.testing.assert_allclose([pyo.value(p) for p in model.power.values()], expected, atol=1e-5)

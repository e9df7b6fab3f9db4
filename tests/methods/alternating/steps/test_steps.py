"""The error step and the power step reach their reference values, with any solver."""

import numpy as np
import pytest

import fblmodel as fbl
from fblsolvers import catalog
from support.scenarios import EQUAL, EQUAL_SPLIT, EXAMPLE, assert_feasible, constrained, reference


@pytest.mark.parametrize(
    ("solver", "key"),
    [
        *((solver, "z") for solver in ("clarabel", "highs", "scs", "closed-form")),
        ("closed-form-printed", "z_as_printed"),
    ],
)
def test_reference_error_steps(solver, key):
    for scenario, case in reference("error_step"):
        z = fbl.solve_errors(scenario, case["power"], solver).error.max()
        assert z == pytest.approx(case[key], rel=1e-7, abs=0)


def test_the_printed_theorem_misses_the_kink():
    assert fbl.solve_errors(EQUAL, EQUAL_SPLIT).error.max() == pytest.approx(5e-5)
    printed = fbl.solve_errors(EQUAL, EQUAL_SPLIT, "closed-form-printed")
    assert printed.error.max() == 5e-4
    assert printed.checks.outcome.tolist() == ["failed", "differs"]


@pytest.mark.parametrize("solver", ["ipopt", "slsqp", "pyomo:casadi_ipopt", "scip"])
def test_power_steps_reach_the_reference(solver):
    for place, (scenario, case) in enumerate(reference("joint")):
        # SCIP takes seconds for four users, so it gets a fifth of those cases.
        if solver != "scip" or len(scenario.gains) <= 3 + (place % 5 == 0):
            result = fbl.solve_power(scenario, case["error"], solver)
            assert_feasible(result)
            assert result.objective == pytest.approx(case["objective"], abs=1e-6)
            assert result.status == ("optimal" if solver == "scip" else "converged")
            assert solver != "scip" or result.upper_bound >= case["objective"] - 1e-8


def test_plain_functions_are_steps():
    def strictest(scenario, power):
        return scenario.max_error.min()

    def keep(scenario, error, start):
        return start / 2

    result = fbl.solve(EXAMPLE, error_solver=strictest, power_solver=keep, cross_check=False)
    assert result.solvers == {"error": "strictest", "power": "keep"}
    assert result.error.tolist() == [1e-5] * 4
    assert result.power.sum() == pytest.approx(EXAMPLE.power_budget / 2)
    assert "failed" in result.checks.outcome.tolist()


@pytest.mark.parametrize("scenario", [EXAMPLE, constrained(fbl.MaxPower(2.0))])
@pytest.mark.parametrize("step", ["error_solver", "power_solver"])
@pytest.mark.parametrize(
    ("broken", "message"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError"),
        (lambda *_: [np.nan] * 4, "not finite"),
        (lambda *_: None, "not finite"),
        (lambda *_: [9.0] * 4, "infeasible"),
        (lambda *_: [-1.0] * 4, "infeasible"),
        (lambda *_: [1e-6] * 3, "shape"),
    ],
)
def test_a_broken_step_raises(scenario, step, broken, message):
    with pytest.raises(fbl.SolverError, match=message):
        fbl.solve(scenario, **{step: broken})


@pytest.mark.parametrize(
    "settings",
    [
        {"error_options": {"max_iter": 1}},
        {"error_options": {"nonsense": 1}},
        {"error_solver": "scs", "error_options": {"max_iters": 1}},
        {"error_solver": "scipy"},
        {"power_options": {"max_iter": 0}},
        {"power_solver": "slsqp", "power_options": {"maxiter": 0}},
        {"power_solver": "pyomo:highs"},
        {"time_limit": 1e-6},
        {"method": "paper", "time_limit": 1e-6},
    ],
)
def test_a_real_solver_that_fails_raises_and_the_next_solve_works(settings):
    with pytest.raises(fbl.SolverError):
        fbl.solve(EXAMPLE, **settings)
    assert fbl.solve(EXAMPLE).objective == pytest.approx(0.77791424)


def test_scip_at_a_limit_reports_it_with_its_true_bound():
    result = fbl.solve_power(EQUAL, EQUAL.max_error, "scip", options={"limits/nodes": 1})
    assert result.status == "iteration_limit"
    assert result.upper_bound > fbl.solve_power(EQUAL, EQUAL.max_error).objective + 1e-4


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"error_solver": "clarbel"}, "Did you mean 'clarabel'"),
        ({"error_solver": "mosek"}, "not installed.*pip install mosek"),
        ({"power_solver": "ipop"}, r"Did you mean 'ipopt'.*scip \(global"),
        ({"power_solver": "pyomo:scip_drect"}, "pyomo:scip_direct"),
        ({"method": "globl"}, "Did you mean 'global'"),
        ({"method": "global", "power_solver": "scip"}, "no use for power_solver"),
        ({"timelimit": 1}, "Did you mean 'time_limit'"),
    ],
)
def test_a_wrong_name_is_explained(settings, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve(EXAMPLE, **settings)


def test_a_missing_solver_is_listed_with_its_command(monkeypatch):
    monkeypatch.setitem(catalog.PACKAGES, "scip", catalog.Package("absent-package"))
    row = fbl.solvers().set_index(["step", "solver"]).loc["power", "scip"]
    assert (row.installed, row.install) == (False, "pip install absent-package")


def test_a_step_refuses_an_infeasible_input():
    with pytest.raises(fbl.InputError, match="budget"):
        fbl.solve_errors(EXAMPLE, [2, 2, 2, 2])
    with pytest.raises(fbl.InputError, match=r"error\[0\]"):
        fbl.solve_power(EXAMPLE, 1e-4)

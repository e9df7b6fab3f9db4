import sys
import warnings

import cvxpy as cp
import pyomo.environ as pyo
import pytest

from fblsolvers import cvxpy_adapter
from fblsolvers.outcome import Status
from fblsolvers.pyomo_adapter import PyomoSolver


def parabola():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.c = pyo.Constraint(expr=m.x >= 2)
    m.cost = pyo.Objective(expr=m.x**2)
    return m


def test_missing_duals_are_no_failure(monkeypatch):
    def refuse(*_):
        raise AttributeError("Unable to retrieve attribute 'Pi'")

    loader = "pyomo.contrib.solver.common.solution_loader.SolutionLoader"
    monkeypatch.setattr(f"{loader}.get_duals", refuse)
    m = parabola()
    assert PyomoSolver("scip_direct").solve(m, {}, None).status is Status.OPTIMAL
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize("name", ["scip_direct", "scip_persistent", "appsi_highs", "casadi_ipopt"])
def test_a_constant_row_is_checked(name, capfd, caplog):
    m, solver = parabola(), PyomoSolver(name)
    m.cost.set_value(m.x)
    m.w = pyo.Param(mutable=True, initialize=0.0)
    m.constant = pyo.Constraint(expr=(None, 2 * m.w, 1))
    assert solver.solve(m, {}, None).has_point
    m.w.value = 1
    assert solver.solve(m, {}, None).status is Status.INFEASIBLE
    assert (capfd.readouterr(), caplog.text) == (("", ""), "")


def test_scip_keeps_both_sides_of_a_range_with_a_constant():
    m = parabola()
    m.c.set_value((7, m.x + 5, 13))
    components = list(m.component_objects(active=True))
    assert PyomoSolver("scip_direct").solve(m, {}, None).bound == pytest.approx(4)
    assert list(map(id, m.component_objects(active=True))) == list(map(id, components))


@pytest.mark.parametrize("name", ["scip_direct", "appsi_highs", "casadi_ipopt"])
def test_what_pyomo_would_log_is_a_quiet_failure(name, capfd, caplog):
    m = parabola()
    m.w = pyo.Param(mutable=True, initialize=0.0)
    m.x.setub(pyo.log(m.w))
    with warnings.catch_warnings(record=True) as caught:
        assert PyomoSolver(name).solve(m, {}, None).status is Status.FAILED
    assert (capfd.readouterr(), caplog.text, caught) == (("", ""), "", [])


def test_scip_does_not_print_its_complaint_about_an_option(capfd):
    outcome = PyomoSolver("scip_direct").solve(parabola(), {"limits/gap": -1}, None)
    assert outcome.status is Status.FAILED
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in is a shell script")
def test_an_executable_that_runs_out_of_time_is_at_its_limit(tmp_path):
    program = tmp_path / "sleeper"
    program.write_text('#!/bin/sh\n[ "$1" = -v ] && echo "1.0 ASL(2020)" || exec sleep 60\n')
    program.chmod(0o755)
    outcome = PyomoSolver(str(program)).solve(parabola(), {}, 0.5)
    assert (outcome.status, outcome.has_point) == (Status.TIME_LIMIT, False)


@pytest.mark.parametrize("solver", ["clarabel", "scs", "osqp", "highs", "scip"])
def test_a_cvxpy_solver_is_stopped_by_its_time_limit(solver):
    x = cp.Variable(30)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - range(30))), [cp.sum(x) <= 1, x >= 0])
    assert cvxpy_adapter.solve(problem, solver, {}, 1e-9).status is Status.TIME_LIMIT
    assert cvxpy_adapter.solve(problem, solver, {}, 600).status is Status.OPTIMAL


@pytest.mark.parametrize(
    ("solver", "limited"),
    [
        ("clarabel", lambda seconds: {"time_limit": seconds}),
        ("scs", lambda seconds: {"time_limit_secs": seconds}),
        ("osqp", lambda seconds: {"time_limit": seconds}),
        ("highs", lambda seconds: {"time_limit": seconds}),
        ("highs", lambda seconds: {"highs_options": {"time_limit": seconds}}),
        ("scip", lambda seconds: {"scip_params": {"limits/time": seconds}}),
    ],
)
def test_the_smaller_of_two_time_limits_holds(solver, limited):
    x = cp.Variable(30)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - range(30))), [cp.sum(x) <= 1, x >= 0])
    for in_options, whole in ((1e-9, None), (1e-9, 600), (600.0, 1e-9)):
        assert (
            cvxpy_adapter.solve(problem, solver, limited(in_options), whole).status
            is Status.TIME_LIMIT
        )
    assert cvxpy_adapter.solve(problem, solver, limited(300.0), 600).status is Status.OPTIMAL


def test_scips_time_option_does_not_lift_ours():
    outcome = PyomoSolver("scip_direct").solve(parabola(), {"limits/time": 600}, 1e-9)
    assert outcome.status is Status.TIME_LIMIT

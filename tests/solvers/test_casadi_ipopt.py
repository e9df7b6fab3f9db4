import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.util import IncompatibleModelError, NoOptimalSolutionError

from fblsolvers import CasadiIpopt
from fblsolvers.outcome import Status
from fblsolvers.pyomo_adapter import PyomoSolver


def hock_schittkowski_71():
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    m.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    m.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    m.sphere = pyo.Constraint(expr=sum(v**2 for v in x.values()) == 40)
    return m


def parabola():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1.0), pyo.Var(initialize=1.0)
    m.target = pyo.Param(mutable=True, initialize=3.0)
    m.miss = pyo.Expression(expr=m.x - m.target)
    m.cost = pyo.Objective(expr=m.miss**2 + (m.y - m.x) ** 2)
    return m


def infeasible():
    m = parabola()
    m.disc = pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)
    m.far = pyo.Constraint(expr=m.x + m.y >= 3)
    return m


def test_hock_schittkowski_71_through_the_classic_factory(capfd):
    m = hock_schittkowski_71()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.assert_optimal_termination(pyo.SolverFactory("casadi_ipopt").solve(m))
    assert [v.value for v in m.x.values()] == pytest.approx([1, 4.743, 3.82115, 1.379408], abs=1e-5)
    assert pyo.value(m.cost) == pytest.approx(17.0140173, abs=1e-6)
    assert [m.dual[m.product], m.dual[m.sphere]] == pytest.approx([0.552294, -0.161469], abs=1e-5)
    assert capfd.readouterr() == ("", "")


def test_a_dual_is_the_objectives_slope_when_maximising():
    m = parabola()
    m.cost.set_value(-m.cost.expr)
    m.cost.sense = pyo.maximize
    m.limit = pyo.Constraint(expr=m.x <= 1)
    results = CasadiIpopt().solve(m)
    assert results.incumbent_objective == pytest.approx(-4)
    assert results.solution_loader.get_duals()[m.limit] == pytest.approx(4)


def test_an_infeasible_model_loads_nothing():
    m = infeasible()
    with pytest.raises(NoOptimalSolutionError):
        CasadiIpopt().solve(m)
    results = pyo.SolverFactory("casadi_ipopt").solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert PyomoSolver("casadi_ipopt").solve(m, {}, None).status is Status.LOCALLY_INFEASIBLE
    assert (m.x.value, m.y.value) == (1.0, 1.0)


def test_a_reused_solver_sees_every_change():
    m, solver = parabola(), CasadiIpopt()

    def x_after(change):
        change()
        solver.solve(m)
        return pytest.approx(m.x.value, abs=1e-5)

    assert x_after(lambda: None) == 3
    translation = solver._translation
    assert x_after(lambda: m.target.set_value(5)) == 5
    assert x_after(lambda: m.x.setub(4.5)) == 4.5
    assert solver._translation is translation
    assert x_after(lambda: m.y.fix(1)) == 3
    assert x_after(lambda: m.y.fix(3)) == 4
    assert x_after(m.y.unfix) == 4.5
    assert x_after(lambda: m.miss.set_value(m.x - 2)) == 2
    assert x_after(lambda: m.add_component("c", pyo.Constraint(expr=m.x <= m.target - 4))) == 1
    assert x_after(lambda: m.target.set_value(4)) == 0
    assert x_after(lambda: m.c.set_value(m.x >= 3)) == 3
    assert x_after(m.c.deactivate) == 2


def test_a_variable_may_be_fixed_where_it_has_no_derivative_or_is_discrete():
    m = parabola()
    m.k = pyo.Var(domain=pyo.Integers)
    m.k.fix(0)
    m.c = pyo.Constraint(expr=m.x <= 2 + pyo.sqrt(m.k))
    CasadiIpopt().solve(m)
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize(
    ("build", "named"),
    [
        (lambda m: pyo.Constraint(expr=abs(m.x) <= 1), "'abs'.*'odd'"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x) <= 1), "'floor'"),
        (lambda m: pyo.Constraint(expr=pyo.Expr_if(m.x >= 0, m.x, 0) <= 1), "Expr_if"),
        (lambda m: pyo.Constraint(expr=m.x <= m.k[0]), "discrete variable 'k"),
        (lambda m: pyo.SOSConstraint(var=m.k, sos=1), "SOSConstraint"),
        (lambda m: pyo.Objective(expr=m.x), "cost, odd"),
    ],
)
def test_what_cannot_be_translated_is_refused_by_name(build, named):
    m = parabola()
    m.k = pyo.Var([0, 1], domain=pyo.Binary)
    m.odd = build(m)
    with pytest.raises(IncompatibleModelError, match=named):
        CasadiIpopt().solve(m)


@pytest.mark.parametrize(
    ("options", "time_limit", "status"),
    [
        ({"max_iter": 1}, None, Status.ITERATION_LIMIT),
        ({}, 1e-9, Status.TIME_LIMIT),
        ({"no_such_option": 1}, None, Status.FAILED),
    ],
)
def test_limits_and_bad_options_give_no_point(options, time_limit, status):
    solver, m = PyomoSolver("casadi_ipopt"), hock_schittkowski_71()
    outcome = solver.solve(m, options, time_limit)
    assert (outcome.status, outcome.has_point) == (status, False)
    assert solver.solve(m, {}, None).status is Status.CONVERGED


def test_only_a_global_solver_proves():
    assert PyomoSolver("scip_direct").solve(infeasible(), {}, None).status is Status.INFEASIBLE
    assert PyomoSolver("scip_direct").solve(parabola(), {}, None).status is Status.OPTIMAL


def test_a_solver_with_only_the_classic_interface():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 9))
    m.c = pyo.Constraint(expr=2 * m.x >= 3)
    m.cost = pyo.Objective(expr=m.x)
    assert PyomoSolver("appsi_highs").solve(m, {}, 5).status is Status.CONVERGED
    assert m.x.value == pytest.approx(1.5)

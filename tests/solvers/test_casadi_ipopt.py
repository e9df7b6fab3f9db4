import io
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import casadi
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.contrib.solver.common.util import IncompatibleModelError, NoOptimalSolutionError
from pyomo.dae import ContinuousSet, DerivativeVar, Integral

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


def slow_chain():
    """Rosenbrock's chain, which takes IPOPT several iterations for each link."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(1000), initialize=-1.2)
    links = (100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(len(x) - 1))
    m.cost = pyo.Objective(expr=sum(links))
    return m


@pytest.fixture
def builds(monkeypatch):
    """Grows by one whenever the real IPOPT is built."""
    calls, build = [], casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *args: calls.append(args) or build(*args))
    return calls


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


def test_a_reused_solver_sees_every_change(builds):
    m, solver = parabola(), CasadiIpopt()

    def x_after(change):
        change()
        solver.solve(m)
        return pytest.approx(m.x.value, abs=1e-5)

    assert x_after(lambda: None) == 3
    assert x_after(lambda: m.target.set_value(5)) == 5
    assert x_after(lambda: m.x.setub(4.5)) == 4.5
    assert len(builds) == 1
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


def control_problem():
    """min ∫ x² + u² over [0, 1] with x' = u and x(0) = 1, whose optimum is tanh 1."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.u = pyo.Var(m.t), pyo.Var(m.t)
    m.speed = DerivativeVar(m.x)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.speed[t] == m.u[t])
    m.effort = pyo.Var(m.t)
    m.strain = DerivativeVar(m.effort)
    m.tiring = pyo.Constraint(m.t, rule=lambda m, t: m.strain[t] == m.u[t] ** 2)
    m.offset = Integral(m.t, wrt=m.t, rule=lambda m, t: m.x[t] ** 2)
    m.cost = pyo.Objective(expr=m.offset + m.effort[1])
    m.effort[0].fix(0)
    m.x[0].fix(1)
    return m


@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
def test_a_dae_model_is_taken_once_it_is_discretised(scheme):
    m, solver = control_problem(), CasadiIpopt()
    with pytest.raises(IncompatibleModelError, match="ContinuousSet 't' until it is discretised"):
        solver.solve(m)
    pyo.TransformationFactory(scheme).apply_to(m, nfe=100)
    assert solver.solve(m).incumbent_objective == pytest.approx(pyo.tanh(1), abs=5e-3)


@pytest.mark.parametrize("solver", [CasadiIpopt, lambda: pyo.SolverFactory("casadi_ipopt")])
def test_a_kernel_model_is_refused(solver):
    m = pmo.block()
    m.x = pmo.variable()
    m.cost = pmo.objective(m.x**2)
    with pytest.raises(IncompatibleModelError, match=r"pyomo\.kernel"):
        solver().solve(m)


def with_datum(kind, value, start):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.w = pyo.Param(mutable=True, initialize=value) if kind == "param" else pyo.Var()
    if kind == "var":
        m.w.fix(value)
    return m


@pytest.mark.parametrize("kind", ["param", "var"])
@pytest.mark.parametrize(
    ("term", "w", "start", "best"),
    [
        (lambda x, w: pyo.sqrt(w * x**2), 0, 1, -1),
        (lambda x, w: (w * x) ** 1.5, 0, 1, -1),
        (lambda x, w: x**w, 1, 0, -1.5),
        (lambda x, w: x**w, 0, 0, -1),
        (lambda x, w: w ** (x + 3), 0, 0, -1),
        (lambda x, w: w / x, 0, 0, -1),
        (lambda x, w: w * pyo.log(x), 0, 1, -1),
        (lambda x, w: (w - 2) * pyo.sqrt(x), 2, 1, -1),
        (lambda x, w: w * x * pyo.log(x), 0, 1, -1),
        (lambda x, w: abs(w) * x, -2, 0, -2),
        (lambda x, w: abs(w * x), 0, 1, -1),
        (lambda x, w: pyo.floor(w) * x, 2.5, 0, -2),
        (lambda x, w: pyo.Expr_if(w >= 1, pyo.log(w) * abs(x), 2 * x), 0, 0, -2),
        (lambda x, w: x * (1 + pyo.Expr_if(w >= 1, pyo.log(w), 1)), 0, 0, -2),
    ],
)
def test_fixed_data_acts_as_a_number(kind, term, w, start, best):
    m = with_datum(kind, w, start)
    m.cost = pyo.Objective(expr=(m.x + 1) ** 2 + term(m.x, m.w))
    CasadiIpopt().solve(m)
    assert m.x.value == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("kind", ["param", "var"])
@pytest.mark.parametrize(
    ("term", "bests"),
    [
        (lambda x, w: x**w, [(1, 2.5), (2, 1.5), (0, 3), (1, 2.5)]),
        (lambda x, w: abs(w) * x, [(-2, 2), (4, 1)]),
        (lambda x, w: pyo.Expr_if(w >= 1, w * x, -2 * x), [(2, 2), (0, 4), (4, 1)]),
    ],
)
def test_a_re_solve_follows_the_fixed_data(kind, term, bests):
    m, solver = with_datum(kind, 1, 0), CasadiIpopt()
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + term(m.x, m.w))
    for m.w.value, best in bests:
        m.x.value = 0
        solver.solve(m)
        assert m.x.value == pytest.approx(best, abs=1e-6)


def test_freeing_a_variable_under_abs_is_refused():
    m, solver = with_datum("var", 1, 0), CasadiIpopt()
    m.cost = pyo.Objective(expr=m.x**2 + abs(m.w))
    assert solver.solve(m).incumbent_objective == pytest.approx(1)
    m.w.unfix()
    with pytest.raises(IncompatibleModelError, match="'abs' in 'cost'"):
        solver.solve(m)


@pytest.mark.parametrize("kind", ["param", "var"])
@pytest.mark.parametrize(
    ("term", "named"),
    [
        (lambda x, w: x + pyo.log(w), r"log\(w\)"),
        (lambda x, w: x * (w - 1) ** 0.5, r"\(w - 1\)\*\*0.5"),
        (lambda x, w: x / w, r"1/w|x/w"),
        (lambda x, w: (x + 1) ** 2 / w, r"\(x \+ 1\)\*\*2/w"),
        (lambda x, w: pyo.log(w * x), r"log\(w\*x\)"),
    ],
)
def test_what_cannot_be_evaluated_is_named(kind, term, named):
    m, solver = with_datum(kind, 2, 1), CasadiIpopt()
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2)
    m.odd = pyo.Constraint(expr=term(m.x, m.w) <= 9)
    solver.solve(m)
    m.w.value = 0
    with pytest.raises(ValueError, match=f"Cannot evaluate ({named}) in 'odd'"):
        solver.solve(m)


def test_a_bound_or_a_start_that_cannot_be_evaluated_is_named():
    m = with_datum("param", 0, 0)
    m.cost = pyo.Objective(expr=m.x**2)
    m.odd = pyo.Constraint(expr=pyo.sqrt(m.x) <= pyo.log(m.w))
    with pytest.raises(ValueError, match="a bound in 'odd'"):
        CasadiIpopt().solve(m)
    m.w.value = 9
    with pytest.raises(NoOptimalSolutionError, match="Invalid_Number_Detected in 'odd'"):
        CasadiIpopt().solve(m)


def test_constraints_without_a_free_variable_are_checked_and_left_out():
    m, solver = with_datum("var", 0, 0), CasadiIpopt()
    m.cost = pyo.Objective(expr=(m.x - 3) ** 2)
    m.constant = pyo.Constraint([1, 2], rule=lambda m, i: i * m.w == 0)
    m.vanishing = pyo.Constraint([1, 2], rule=lambda m, i: m.w * m.x**i == 0)
    duals = solver.solve(m).solution_loader.get_duals()
    assert m.x.value == pytest.approx(3)
    assert list(duals.values()) == [0, 0, 0, 0]
    m.w.fix(1)
    with pytest.raises(NoOptimalSolutionError, match=r"in 'constant\[1\]', 'constant\[2\]'"):
        solver.solve(m)


def test_a_model_with_everything_fixed():
    m, solver = infeasible(), pyo.SolverFactory("casadi_ipopt")
    m.x.fix(1)
    m.y.fix(0)
    assert solver.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    m.far.deactivate()
    pyo.assert_optimal_termination(solver.solve(m))
    assert CasadiIpopt().solve(m).incumbent_objective == 5
    assert solver.solve(pyo.ConcreteModel()).solver.message == "Empty_Model"


def test_an_objective_without_a_free_variable():
    m = with_datum("var", -2, 1)
    m.cost = pyo.Objective(expr=abs(m.w), sense=pyo.maximize)
    m.root = pyo.Constraint(expr=m.x**2 == 4)
    assert CasadiIpopt().solve(m).incumbent_objective == 2
    assert m.x.value == pytest.approx(2)


@pytest.mark.parametrize("load", [True, False])
def test_the_classic_interface_loads_the_last_iterate_after_a_limit(load):
    m = hock_schittkowski_71()
    solver = pyo.SolverFactory("casadi_ipopt")
    results = solver.solve(m, options={"max_iter": 4}, load_solutions=load)
    if not load:
        assert pyo.value(m.cost) == 16
        m.solutions.load_from(results)
    assert results.solver.message == "Maximum_Iterations_Exceeded"
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert results.problem.upper_bound is None
    assert pyo.value(m.cost) == pytest.approx(17.014, abs=0.1)


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_bound_multipliers_are_slopes_as_from_the_executable(sense, load):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(1, 2))
    m.cost = pyo.Objective(expr=int(sense) * (3 * m.x[0] - 5 * m.x[1]), sense=sense)
    m.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory("casadi_ipopt").solve(m, load_solutions=load)
    if not load:
        m.solutions.load_from(results)
    assert results.solver.message == "Solve_Succeeded"
    assert [m.ipopt_zL_out[x] for x in m.x.values()] == pytest.approx([3 * int(sense), 0])
    assert [m.ipopt_zU_out[x] for x in m.x.values()] == pytest.approx([0, -5 * int(sense)])


def test_scaling_factors_change_the_path_and_not_the_units():
    def solved(**options):
        m = hock_schittkowski_71()
        m.dual, m.rc = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
        m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
        m.scaling_factor.update([(m.cost, 10), (m.x[0], 4), (m.x[1], 0.1), (m.product, 0.2)])
        results = pyo.SolverFactory("casadi_ipopt").solve(m, options=options)
        multipliers = [m.dual[m.product], m.dual[m.sphere], m.rc[m.x[0]]]
        return [results.problem.upper_bound, *(x.value for x in m.x.values()), *multipliers]

    assert solved(nlp_scaling_method="user-scaling") == pytest.approx(solved(), abs=1e-5)

    m = with_datum("param", 1e-12, 0)  # so flat that, unscaled, the start passes for an optimum
    m.cost = pyo.Objective(expr=m.w * (m.x - 3) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    solver = pyo.SolverFactory("casadi_ipopt", options={"nlp_scaling_method": "user-scaling"})
    for m.scaling_factor[m.cost], best in [(1, 0), (1e12, 3)]:
        solver.solve(m)
        assert m.x.value == pytest.approx(best)


def test_an_options_file_is_read_only_when_it_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    solver, m = PyomoSolver("casadi_ipopt"), hock_schittkowski_71()
    assert solver.solve(m, {"option_file_name": "ipopt.opt"}, None).status is Status.ITERATION_LIMIT
    assert solver.solve(m, {}, None).status is Status.CONVERGED


def test_new_limits_data_and_bounds_build_nothing(builds):
    m, solver = parabola(), PyomoSolver("casadi_ipopt")
    m.radius = pyo.Constraint(expr=m.target * pyo.sqrt(1 + m.y**2) <= 9)
    for m.target.value, limit in [(0, None), (1, 900), (2, 800), (0, None)]:
        assert solver.solve(m, {}, limit).status is Status.CONVERGED
        assert m.x.value == pytest.approx(m.target.value, abs=1e-6)
    m.target.value, m.x.bounds = 1, (5, 5)
    assert solver.solve(m, {}, 0).status is Status.TIME_LIMIT
    m.y.bounds = (10, 11)
    assert solver.solve(m, {}, 700).status is Status.LOCALLY_INFEASIBLE
    assert len(builds) == 1


def test_a_time_limit_holds_during_a_build_which_is_then_kept(builds, monkeypatch):
    release, build = threading.Event(), casadi.nlpsol
    monkeypatch.setattr(casadi, "nlpsol", lambda *args: release.wait() and build(*args))
    m, solver = parabola(), PyomoSolver("casadi_ipopt")
    assert solver.solve(m, {}, 0.01).status is Status.TIME_LIMIT
    release.set()
    assert solver.solve(m, {}, None).status is Status.CONVERGED
    assert len(builds) == 1


def test_ctrl_c_stops_a_run_and_leaves_the_solver_usable():
    class Interrupter(io.StringIO):
        def write(self, text):
            if "iter " not in self.getvalue() and "iter " in self.getvalue() + text:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            return super().write(text)

    log, solver, streams = Interrupter(), CasadiIpopt(), (sys.stdout, sys.stderr)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may ignore SIGINT
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(slow_chain(), tee=log)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert "Optimal Solution Found" not in log.getvalue()
    assert (sys.stdout, sys.stderr) == streams
    assert solver.solve(parabola()).incumbent_objective == pytest.approx(0)


CTRL_C_IN_A_BUILD = """
import os, signal, sys, threading
import casadi, pyomo.environ as pyo
from fblsolvers import CasadiIpopt

signal.signal(signal.SIGINT, signal.default_int_handler)
build, built = casadi.nlpsol, []

def interrupted_build(*args):
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    built.append(build(*args))

casadi.nlpsol = interrupted_build
m = pyo.ConcreteModel()
m.x = pyo.Var(range(1000))  # a dense Hessian of this size takes minutes to build
m.cost = pyo.Objective(expr=pyo.log(sum(pyo.exp(x) for x in m.x.values())))
try:
    CasadiIpopt().solve(m)
except KeyboardInterrupt:
    sys.exit(len(built))
"""


def test_ctrl_c_does_not_wait_for_a_build():
    ended = subprocess.run([sys.executable, "-c", CTRL_C_IN_A_BUILD], capture_output=True)
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_threads_give_the_numbers_of_one_thread():
    def solved(seed):
        m, log = hock_schittkowski_71(), io.StringIO()
        m.product.set_value(m.product.body >= 20 + seed / 8)
        CasadiIpopt().solve(m, tee=log if seed % 4 == 0 else False)
        assert log.getvalue().count("Optimal Solution Found") == (seed % 4 == 0)
        return [x.value for x in m.x.values()]

    interval, streams = sys.getswitchinterval(), (sys.stdout, sys.stderr)
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(solved, range(24)))
    finally:
        sys.setswitchinterval(interval)
    assert together == list(map(solved, range(24)))
    assert (sys.stdout, sys.stderr) == streams


@pytest.mark.parametrize(
    ("made_with", "solved_with"),
    [({"solver_io": "nl"}, {}), ({}, {"solver_io": "nl"}), ({}, {"suffixes": ["dual"]})],
)
def test_the_arguments_of_an_executable_are_taken(made_with, solved_with):
    m = parabola()
    pyo.SolverFactory("casadi_ipopt", **made_with).solve(m, **solved_with)
    assert m.x.value == pytest.approx(3)


@pytest.mark.parametrize("tee", [False, True])
def test_a_logfile_holds_the_log_of_one_solve_only(tee, tmp_path, capfd):
    ipopt, m, log = pyo.SolverFactory("casadi_ipopt"), parabola(), tmp_path / "run.log"
    ipopt.solve(m, logfile=str(log), tee=tee)
    ipopt.solve(m)
    assert log.read_text().count("EXIT: Optimal Solution Found") == 1
    assert capfd.readouterr().out.count("EXIT: Optimal Solution Found") == tee


def test_an_output_file_holds_the_log(tmp_path, capfd):
    ipopt, log = pyo.SolverFactory("casadi_ipopt"), tmp_path / "out.txt"
    ipopt.solve(parabola(), options={"output_file": str(log)})
    assert "EXIT: Optimal Solution Found" in log.read_text()
    assert capfd.readouterr().out == ""


def test_the_times_are_reported(capfd):
    m = parabola()
    pyo.SolverFactory("casadi_ipopt").solve(m, report_timing=True)
    assert m.x.value == pytest.approx(3)
    assert "seconds required for solver" in capfd.readouterr().out

import math
import multiprocessing
import signal
import subprocess
import sys
import threading

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

from fblsolvers import CasadiIpopt
from fblsolvers.casadi_translation import opaque
from fblsolvers.ipopt.interruption import StopCallback
from fblsolvers.outcome import Status
from fblsolvers.repeated import Numbers, RepeatedSolver, load

INF = np.inf
BOTH = pytest.mark.parametrize("name", ["casadi_ipopt", "scip_direct"])


def nearness(x, y, w):
    return -((x - w) ** 2) - (y - 1) ** 2


def build(rows=lambda x, y, w: [], goal=nearness):
    """The last variable and the last parameter are in no expression."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    m.w = pyo.Param(range(2), mutable=True, initialize=1.0)
    m.goal = pyo.Objective(expr=goal(m.x[0], m.x[1], m.w[0]), sense=pyo.maximize)
    bodies = rows(m.x[0], m.x[1], m.w[0])
    m.rows = pyo.Constraint(range(len(bodies)), rule=lambda m, i: (None, bodies[i], 0))
    return m, list(m.x.values()), list(m.w.values()), list(m.rows.values())


def numbers(*rows, w=3, x=(-9, 9), y=(-9, 9)):
    low, high = np.array([x, y, (7, 7)], dtype=float).T
    row_bounds = np.array(rows, dtype=float).reshape(-1, 2).T
    return Numbers(np.full(3, 0.5), low, high, np.array([w, 0.0]), *row_bounds)


def point(solver, data):
    outcome, values = solver.solve(data, {}, None)
    assert outcome.has_point, outcome
    assert values[2] == 7
    return pytest.approx(values[:2].tolist(), abs=2e-3)


@BOTH
def test_every_number_is_followed(name):
    solver = RepeatedSolver(name, *build(lambda x, y, w: [x + y + 5]))
    assert point(solver, numbers((-INF, 7))) == [2, 0]
    assert point(solver, numbers((-INF, INF), w=4)) == [4, 1]
    assert point(solver, numbers((11, INF))) == [4, 2]
    assert point(solver, numbers((11, 13))) == [4, 2]
    assert point(solver, numbers((7, 7), y=(2, 2))) == [0, 2]
    assert point(solver, numbers((7, 7), x=(-INF, 1))) == [1, 1]


@BOTH
def test_rows_without_a_free_variable_are_checked(name):
    solver = RepeatedSolver(name, *build(lambda x, y, w: [2 * w, y, x - x]))
    for w, y, holds in [(3, 2, True), (1, 2, False), (3, 1, False), (4, 2, True)]:
        for x in [(-9, 9), (0, 0)]:
            data = numbers((5, INF), (2, 2), (0, 0), w=w, x=x, y=(y, y))
            outcome, _ = solver.solve(data, {}, None)
            assert (outcome.has_point, outcome.status is Status.INFEASIBLE) == (holds, not holds)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_redundant_equalities_leave_the_objective_its_freedom(count):
    parts = build(lambda x, y, w: [(k + 1) * (x + y - 2) for k in range(count)])
    solver = RepeatedSolver("casadi_ipopt", *parts)
    assert point(solver, numbers(*[(0, 0)] * count)) == [2, 0]
    outcome, last = solver.solve(numbers((1, 1), *[(0, 0)] * (count - 1)), {}, None)
    assert (outcome.status, outcome.has_point) == (Status.LOCALLY_INFEASIBLE, False)
    assert 2 - 1e-6 < last[0] + last[1] < 3


@pytest.mark.parametrize(
    ("row", "data", "best"),
    [
        (lambda x, y, w: pyo.log(1 - x), numbers((-INF, INF)), [3, 1]),
        (lambda x, y, w: pyo.sqrt(1 - x), numbers((-INF, INF)), [3, 1]),
        (lambda x, y, w: x + pyo.sqrt(x * y), numbers((-INF, 2), y=(0, 0)), [2, 0]),
        (lambda x, y, w: x + pyo.sqrt(y - 2), numbers((-INF, 2), y=(2, 2)), [2, 2]),
        (lambda x, y, w: y + w * pyo.log(x - 1), numbers((-INF, 0), w=0), [0, 0]),
        (lambda x, y, w: x + abs(w), numbers((-INF, -1), w=-3), [-4, 1]),
    ],
)
def test_what_does_not_count_need_not_be_smooth(row, data, best):
    assert point(RepeatedSolver("casadi_ipopt", *build(lambda *v: [row(*v)])), data) == best


def curved():
    return RepeatedSolver("casadi_ipopt", *build(lambda x, y, w: [pyo.exp(x) + w * y**2]))


def test_no_number_depends_on_earlier_solves_and_nothing_is_built_again(monkeypatch):
    data, solver = numbers((-INF, 2)), curved()
    expected = curved().solve(data, {}, None)[1].tolist()
    solver.solve(numbers((-INF, -1)), {}, None)
    solver.solve(data, {"max_iter": 1}, None)
    monkeypatch.delattr(casadi, "nlpsol")
    assert solver.solve(numbers((1, 1), w=0.5, y=(0, 0)), {}, None)[0].has_point
    assert solver.solve(data, {}, 0)[0].status is Status.TIME_LIMIT
    outcome, last = solver.solve(data, {"max_iter": 1}, None)
    assert (outcome.status, outcome.has_point) == (Status.ITERATION_LIMIT, False)
    assert last[0] != 0.5
    assert solver.solve(data, {}, 900)[1].tolist() == expected


@pytest.mark.parametrize(
    ("data", "options", "status", "words"),
    [
        (numbers((0, 2)), {"no_such": 1}, Status.FAILED, "no_such"),
        (numbers((0, 2)), {"mu_strategy": "odd"}, Status.FAILED, "mu_strategy"),
        (numbers(), {}, Status.FAILED, "shapes"),
        (numbers((np.nan, 2)), {}, Status.FAILED, "bound is NaN"),
        (numbers((0, 2), w=np.nan), {}, Status.FAILED, "parameter is NaN"),
        (numbers((3, 2)), {}, Status.INFEASIBLE, "Inconsistent_Bounds"),
    ],
)
def test_bad_input_is_reported_and_not_printed(data, options, status, words, capfd):
    outcome, values = curved().solve(data, options, None)
    assert (outcome.status, values) == (status, None)
    assert words in outcome.message
    assert capfd.readouterr() == ("", "")


def test_a_constraint_that_is_not_listed_is_not_ignored():
    m, variables, parameters, _ = build(lambda x, y, w: [x])
    solver = RepeatedSolver("casadi_ipopt", m, variables, parameters, [])
    assert "'rows[0]' is in the model" in solver.solve(numbers(), {}, None)[0].message


def test_ctrl_c_leaves_the_solver_usable(monkeypatch):
    solver, heard, ask = curved(), threading.Event(), StopCallback.eval_buffer

    def interrupt(*arguments):
        if not heard.is_set():
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            heard.wait()
        return ask(*arguments)

    monkeypatch.setattr(StopCallback, "eval_buffer", interrupt)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # CI may ignore SIGINT
    try:
        with pytest.raises(KeyboardInterrupt):
            solver.solve(numbers((0, 2)), {}, None)
    finally:
        heard.set()
        signal.signal(signal.SIGINT, handler)
    assert solver.solve(numbers((0, 2)), {}, None)[0].has_point


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_does_not_wait_for_its_parents_thread():
    solver = curved()

    def solve():
        assert solver.solve(numbers((0, 2)), {}, 60)[0].has_point

    solve()
    child = multiprocessing.get_context("fork").Process(target=solve)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_a_deep_expression_that_shares_its_parts():
    def nested(x, y, w):
        for _ in range(2000):  # as a tree, it has 2**2000 nodes
            w = (w * w) ** 0.5
            x = (x * x) ** 0.5
        return nearness(x, y, w)

    solver = RepeatedSolver("casadi_ipopt", *build(goal=nested))
    assert point(solver, numbers(x=(0.1, 9))) == [3, 1]


def test_an_opaque_formula_acts_as_the_formula_written_out():
    def formula(x, functions):
        return functions.log(1 + functions.exp(x)) + x**2 / 7

    def iterate(function):
        parts = build(lambda x, y, w: [function(x * y) + function(w) * function(y)])
        data = numbers((-INF, 4))
        values = RepeatedSolver("casadi_ipopt", *parts).solve(data, {"max_iter": 3}, None)[1]
        load(*parts[1:], data)
        CasadiIpopt().solve(parts[0])
        return [*values, *(x.value for x in parts[1])]

    node = opaque("bend", formula)
    assert iterate(node) == pytest.approx(iterate(lambda x: formula(x, pyo)), abs=1e-9)
    assert pyo.value(node(2.0)) == formula(2.0, math)


ON_PLAIN_ARRAYS = """
import sys
import casadi, numpy as np
from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.array_solver import ArraySolver
from fblsolvers.ipopt.arrays import Nlp, Numbers

x, p = casadi.SX.sym("x"), casadi.SX.sym("p")
solver = ArraySolver(lambda: Nlp(x, p, f=x, g=p * x))
numbers = Numbers(*np.array([[1.0], [0.0], [9.0], [2.0], [6.0], [np.inf]]))
outcome, values = solver.solve(numbers, {}, Deadline())
print(outcome.status, values[0].round(5), "pyomo" in sys.modules)
"""


def test_casadi_expressions_are_solved_without_pyomo():
    ended = subprocess.run([sys.executable, "-c", ON_PLAIN_ARRAYS], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("converged 3.0 False\n", "")

"""A solve ends well: in threads, under Ctrl-C and time limits, and on extreme scenarios."""

import logging
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fblmodel as fbl
from fblsolvers import cvxpy_adapter
from support.extreme_scenarios import extreme_scenario, shortfall
from support.scenarios import CAPS, EXAMPLE, constrained


def process_state():
    logger = logging.getLogger("pyomo")
    logging_state = list(logger.handlers), logger.level, logger.propagate
    return logging_state, list(warnings.filters), sys.stdout, sys.stderr


@pytest.fixture
def restless_threads():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        (EXAMPLE, {}),
        (EXAMPLE, {"method": "global"}),
        (EXAMPLE, {"error_solver": "scs", "power_solver": "slsqp", "time_limit": 600}),
        (EXAMPLE, {"error_solver": "highs"}),
        (EXAMPLE.replace(gains=[1, 2], max_error=CAPS[:2]), {"power_solver": "scip"}),
        (constrained(fbl.MinRate(0.2, users=[0])), {}),
    ],
)
def test_threads_give_the_numbers_of_one(scenario, settings, restless_threads):
    def run(weight):
        result = fbl.solve(scenario.replace(weight=weight), **settings)
        return [*result.power, *result.error]

    weights = np.linspace(0.1, 0.9, 6)
    alone, before = list(map(run, weights)), process_state()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(run, weights)) == alone
    assert process_state() == before


def test_threads_may_be_the_first_to_solve():
    script = """
import sys, fblmodel as fbl
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-5)
def run(_):
    return fbl.solve(fbl.Scenario([1, 2], 1e-4, 4, 200)).objective
assert len(set(ThreadPoolExecutor(4).map(run, range(4)))) == 1
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_scip_outlives_many_threads():
    script = """
import cvxpy as cp
import fblmodel as fbl
from concurrent.futures import ThreadPoolExecutor
from fblsolvers import cvxpy_adapter

def through_pyomo():
    assert fbl.solve_power(fbl.Scenario([1], 1e-5, 4, 200), 1e-5, "scip").status == "optimal"

def through_cvxpy():
    x = cp.Variable(2)
    disc = cp.Problem(cp.Maximize(cp.sum(x)), [cp.norm(x) <= 1])
    assert cvxpy_adapter.solve(disc, "scip", {}, None).has_point

for solve in [through_pyomo, through_cvxpy] * 66:
    with ThreadPoolExecutor(1) as pool:
        pool.submit(solve).result()
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_an_options_file_in_the_working_folder_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("obj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(1) as pool:  # a new thread builds its own IPOPT
        assert pool.submit(fbl.solve, EXAMPLE).result().objective == pytest.approx(0.77791424)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "endless",
    [
        "fbl.solve_many(cell, fbl.draw_gains(cell.gains, 10**5), tolerance=1e-11, jobs=2)",
        "fbl.solve_power(cell, 1e-3, 'scip')",
    ],
)
def test_ctrl_c_ends_a_long_solve(endless):
    script = f"""
import signal, threading, time, numpy as np, fblmodel as fbl
signal.signal(signal.SIGINT, signal.default_int_handler)
cell = fbl.Scenario(np.ones(40), 1e-3, 20, 200, 0.5, constraints=[fbl.MinRate(1e-3, users=[0])])
fbl.solve(fbl.Scenario([1], 1e-3, 20, 200), "global"), fbl.solve(fbl.Scenario([1], 1e-3, 20, 200))
try:
    print(flush=True)
    while True:
        {endless}
except KeyboardInterrupt:
    while threading.active_count() > 1:  # no search goes on behind the caller's back
        time.sleep(0.01)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        try:
            assert child.wait(60) == 0
        finally:
            child.kill()


def test_a_solver_that_takes_no_time_limit_says_so(monkeypatch):
    monkeypatch.delitem(cvxpy_adapter._FEATURES, "HIGHS")
    options = {"user_objective_scale": 24}
    with pytest.warns(fbl.Caution, match="highs cannot take a time limit"):
        fbl.solve(EXAMPLE, error_solver="highs", error_options=options, time_limit=600)


@pytest.mark.parametrize("index", range(25))
def test_a_slice_of_the_soak(index):
    assert shortfall(extreme_scenario(1, index)) < 1e-6


@pytest.mark.parametrize(
    ("scenario", "right"),
    [
        (fbl.Scenario(np.ones(9), 0.1, 0.1, 100, 0.3), 0.7),
        (fbl.Scenario([1, 1, 1], 1e-300, 48, 100, 1e-9), 1.0),
        (fbl.Scenario([1, 1], [1e-300, 0.49], 100, 100, 1e-9), 1.0),
        (fbl.Scenario([1, 1], [1e-300, 0.49], 1e5, 100, 5e-324), 1.0),
    ],
)
def test_corners_of_the_legal_range(scenario, right):
    assert shortfall(scenario) < 1e-7
    assert fbl.solve(scenario).objective == pytest.approx(right, abs=1e-8)


@pytest.mark.parametrize("solver", ["clarabel", "highs"])
def test_a_solvers_own_time_limit_is_reported_as_one(solver):
    cell = fbl.Scenario([1, 2], 1e-5, 10, 200)
    with pytest.raises(fbl.SolverError) as raised:
        fbl.solve(cell, error_solver=solver, error_options={"time_limit": 1e-9})
    assert raised.value.status == "time_limit"


def test_a_time_limit_among_highs_options_goes_with_the_solves_own():
    cell, options = fbl.Scenario([1, 2], 1e-5, 10, 200), {"highs_options": {"time_limit": 10.0}}
    result = fbl.solve(cell, error_solver="highs", time_limit=30, error_options=options)
    assert result.objective == pytest.approx(fbl.solve(cell).objective)


def test_an_error_step_that_starts_near_its_answer_is_not_stopped_early():
    assert shortfall(extreme_scenario(0, 421)) < 1e-9  # 150 users, of whom four are served

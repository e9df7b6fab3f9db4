"""Solves in several threads give the numbers of one thread."""

import logging
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fblmodel as fbl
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

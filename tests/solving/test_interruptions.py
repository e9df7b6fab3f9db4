"""A solve ends cleanly under Ctrl-C and under time limits."""

import signal
import subprocess
import sys
import time

import pytest

import fblmodel as fbl
from fblsolvers import cvxpy_adapter
from support.scenarios import EXAMPLE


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


@pytest.mark.parametrize("seconds", [1e-9, 1e-3, 1e-2])
def test_a_proof_with_little_time_gives_a_feasible_point_or_says_so(seconds):
    power = fbl.Variable("power", low=0)
    model = fbl.Model(fbl.Minimize(power), [fbl.error_probability(power, 256, 200) <= 1e-3])
    try:
        result = fbl.solve(model, "global", time_limit=seconds)
    except fbl.SolverError as failure:
        assert failure.status == "time_limit"
    else:
        assert result.objective >= fbl.required_snr(256, 1e-3, 200) * (1 - 1e-6)

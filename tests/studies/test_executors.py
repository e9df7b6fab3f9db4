"""A sweep gives the same numbers on any workers, and resumes after they are killed."""

import os
import signal
import subprocess
import sys
import warnings

import pandas as pd
import pytest
from distributed import LocalCluster

import fblmodel as fbl
from fblmodel.studies import executors
from support.paths import ROOT
from support.scenarios import constrained
from support.two_users import GAINS, inversion, least_energy

pytestmark = pytest.mark.filterwarnings("ignore:.*solves were infeasible")
PAYLOAD = fbl.Scenario([1, 2], 1e-5, 4, 200, constraints=[fbl.MinBits(80)], objective="min-power")
GRID = {"vary": {"power_db": "4:2:8", "min_bits": [40, 60]}, "methods": ["global"], "draws": 2}
KILLED_AT_THE_FIFTH_PART = """
import os, signal
import fblmodel as fbl
from fblmodel import MinBits, Scenario
from fblmodel.studies import folder

def write_part(path, part, write=folder.write_part):
    write(path, part)
    if len(list(path.parent.glob("*.npz"))) == 5:
        os.killpg(0, signal.SIGKILL)

folder.write_part = write_part
fbl.sweep({scenario!r}, **{arguments!r})
"""


@pytest.fixture(scope="module", params=["joblib", "dask"])
def executor(request):
    if request.param == "joblib":
        yield {"jobs": 2}
        return
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        yield {"scheduler": cluster.scheduler_address}


def many_draws(**where):
    scenario = constrained(fbl.Constraint("limit", lambda v: v.power[3] <= 1.5))
    methods = [fbl.Scheme("alternating", draws=2)]
    return fbl.sweep(scenario, "weight", [0.5, 0.9], methods, draws=3000, progress=False, **where)


def test_numbers_do_not_depend_on_the_workers_or_the_engine(executor):
    pd.testing.assert_frame_equal(many_draws(**executor), many_draws(jobs=1), check_exact=True)


@pytest.fixture(scope="module")
def uninterrupted():
    return fbl.sweep(PAYLOAD, **GRID, jobs=1, progress=False)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_grid_killed_half_way_resumes_to_the_same_numbers(
    executor, uninterrupted, tmp_path, no_plots
):
    arguments = GRID | executor | {"out": str(tmp_path), "progress": False}
    script = KILLED_AT_THE_FIFTH_PART.format(scenario=PAYLOAD, arguments=arguments)
    killed = subprocess.run([sys.executable, "-c", script], start_new_session=True)
    assert killed.returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("parts/*.npz"))) == 5
    resumed = fbl.sweep(PAYLOAD, **arguments)
    pd.testing.assert_frame_equal(resumed, uninterrupted, check_exact=True)


def test_a_scheduler_without_workers_says_so_and_goes_on_when_one_comes(monkeypatch):
    monkeypatch.setattr(executors, "_PATIENCE", 0.05)
    local = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, **local) as cluster, warnings.catch_warnings():
        said = []

        def start_a_worker(message, *_):
            said.append(str(message))
            cluster.scale(1)

        warnings.simplefilter("always", fbl.Caution)
        warnings.showwarning = start_a_worker
        assert list(executors.choose(1, cluster.scheduler_address)(abs, [(-2,)])) == [2]
        assert f"{cluster.scheduler_address} has no workers" in said[0]


MODEL_GRID = {
    "vary": {"share": [0.4, 0.5, 0.6], "limit": [40, 50]},
    "methods": [fbl.Scheme("local", starts=1), inversion],
    "draws": {"gain": GAINS[:2]},
    "progress": False,
}


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_a_models_study_survives_a_kill_and_does_not_depend_on_the_workers(
    executor, tmp_path, no_plots
):
    where = executor | {"out": str(tmp_path)}
    setup = KILLED_AT_THE_FIFTH_PART.partition("fbl.sweep")[0]
    script = f"""{setup}
from studies.test_executors import MODEL_GRID, least_energy
fbl.sweep(least_energy().model, **MODEL_GRID, **{where!r})"""
    path = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    command = [sys.executable, "-c", script]
    killed = subprocess.run(command, start_new_session=True, env=os.environ | {"PYTHONPATH": path})
    assert killed.returncode == -signal.SIGKILL
    assert len(list(tmp_path.glob("parts/*.npz"))) == 5
    resumed = fbl.sweep(least_energy().model, **MODEL_GRID, **where)
    alone = fbl.sweep(least_energy().model, **MODEL_GRID, jobs=1)
    pd.testing.assert_frame_equal(resumed, alone, check_exact=True)

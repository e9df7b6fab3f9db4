"""A study that cannot fit in memory is refused before it starts."""

import subprocess
import sys
import tracemalloc

import pytest

import fblmodel as fbl
from fblmodel.studies import memory

CELL = fbl.Scenario([0.5, 1, 1.5, 2], 1e-5, 10, 200)
QUIET = {"jobs": 1, "progress": False}
UNDER_A_CAP = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))
from fblmodel import InputError, Scenario, sweep
for values in ([0, 5, 10], "0:0.1:20"):
    try:
        sweep({CELL!r}, "power_db", values, ["waterfill"], draws=10**7, jobs=1, out="study")
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
def test_a_cap_on_the_process_is_respected(tmp_path):
    script = [sys.executable, "-c", UNDER_A_CAP]
    ran = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True, check=True)
    few, many = ran.stdout.splitlines()
    assert "3 points: 15.0 GB of results" in few
    assert "201 points: 1,005.0 GB of results" in many
    assert not list(tmp_path.iterdir())


def test_the_estimate_is_near_what_a_study_takes(monkeypatch):
    def study(draws=60_000):
        return fbl.sweep(CELL, "power_db", [0], ["waterfill"], draws=draws, **QUIET)

    monkeypatch.setattr(memory, "MAX_KEPT_BYTES", 0)
    study(1)  # imports are no part of it
    tracemalloc.start()
    study()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(memory, "available", lambda: 0.8 * peak)
    with pytest.raises(fbl.InputError, match="GB of memory"):
        study()
    monkeypatch.setattr(memory, "available", lambda: 1.2 * peak)
    assert (study().solved == 60_000).all()

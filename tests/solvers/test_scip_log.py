"""No option that makes SCIP log can block it."""

import subprocess
import sys

# Each log is longer than a pipe's buffer. A blocked SCIP holds the GIL, so it runs in a process.
PROGRAM = """
import numpy as np
import fblmodel as fbl

cell = fbl.Scenario(np.linspace(0.5, 2, 8), 1e-5, 8, 200)
table = {"display/verblevel": 5, "display/freq": 1, "display/headerfreq": 1}
for solver, log in [
    ("scip", table),
    ("scip", {"display/lpinfo": True}),
    ("pyomo:scip_persistent", table),
]:
    print(fbl.solve_power(cell, 1e-5, solver, options={**log, "limits/nodes": 300}).status)
"""


def test_a_long_log_neither_blocks_scip_nor_is_shown():
    run = subprocess.run(
        [sys.executable, "-c", PROGRAM], capture_output=True, text=True, timeout=300
    )
    assert (run.stdout.split(), run.stderr) == (["iteration_limit"] * 3, "")

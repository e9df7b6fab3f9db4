"""Wall time and peak memory of whole commands. Memory is resident size, summed over processes.

python tests/benchmarks/whole_commands.py
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import fblmodel as fbl

MILLION = """
import fblmodel as fbl
scenario = fbl.Scenario([1, 1, 1, 1], [1e-5, 5e-5, 1e-4, 5e-4], fbl.from_db(6), 100)
assert set(fbl.solve_many(scenario, fbl.draw_gains(scenario.gains, 10**6)).status) == {"optimal"}
"""


def watch(title, *arguments):
    started, peak = time.perf_counter(), 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = psutil.Popen([sys.executable, *map(str, arguments)], **quiet)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.05)
    assert process.returncode == 0, title
    print(f"| {title} | {time.perf_counter() - started:.1f} s | {peak / 1e6:.0f} MB |", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), ("-m", "fblmodel")
        watch("solve --method global", *command, "solve", "--method", "global")
        for draws in (10, 10_000, 100_000):
            np.savetxt(folder / "draws.csv", fbl.draw_gains(np.ones(4), draws), delimiter=",")
            options = "--draws", folder / "draws.csv", "--method", "global", "--json"
            watch(f"{draws:,} draws from a CSV", *command, "solve", *options)
        watch("a million draws by solve_many", "-c", MILLION)
        watch("reproduce --quick", *command, "reproduce", "--quick", "--out", folder / "quick")
        watch("reproduce", *command, "reproduce", "--out", folder / "full")

"""CPU time and peak memory of reading draws, beside pandas.read_csv.

python tests/benchmarks/reading.py
"""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import fblmodel as fbl

ROWS, USERS, REPEATS = 1_000_000, 4, 3


def seconds(read, path):
    started = time.process_time()
    read(path)
    return time.process_time() - started


def peak_bytes(path):
    tracemalloc.start()
    fbl.load_draws(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def refuse(path):
    try:
        fbl.load_draws(path)
    except fbl.InputError as error:
        assert "10,000,001 draws" in str(error)
    else:
        raise AssertionError("The limit does not hold.")


if __name__ == "__main__":
    gains = fbl.draw_gains(np.ones(USERS), ROWS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "draws.csv")
        print("| Format | File | load_draws | read_csv | Ratio | Peak | Array |")
        for form in ("%.6g", "%.18e"):
            np.savetxt(path, gains, form, ",", header="a,b,c,d", comments="")
            ours, theirs = (
                min(seconds(read, path) for _ in range(REPEATS))
                for read in (fbl.load_draws, pd.read_csv)
            )
            print(
                f"| {form} | {path.stat().st_size / 1e6:.0f} MB | {ours:.2f} s | {theirs:.2f} s | "
                f"{ours / theirs:.1f} | {peak_bytes(path) / 1e6:.0f} MB | "
                f"{gains.nbytes / 1e6:.0f} MB |"
            )
        np.testing.assert_array_equal(fbl.load_draws(path), gains)
        path.write_bytes(b"0.52,1.05,1.48,2.25\n" * 10_000_001)
        print(f"10,000,001 rows are refused in {seconds(refuse, path):.1f} s.")

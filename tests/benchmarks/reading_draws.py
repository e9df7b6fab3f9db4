"""CPU time and peak memory of reading draws, beside pandas.read_csv.

python tests/benchmarks/reading_draws.py
"""

import gzip
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fblmodel as fbl

ROWS, USERS, REPEATS = 1_000_000, 4, 3


def seconds(read, *arguments):
    started = time.process_time()
    read(*arguments)
    return time.process_time() - started


def peak_bytes(path):
    tracemalloc.start()
    fbl.load_draws(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def refuse(path, message):
    try:
        fbl.load_draws(path)
    except fbl.InputError as error:
        assert message in str(error)
    else:
        raise AssertionError("The limit does not hold.")


def compare_trace(path, gains):
    """A trace of 15 columns, with a row for each draw and user."""
    rng, rows, db = np.random.default_rng(0), np.arange(gains.size), fbl.to_db(gains).round(4)
    trace = {"Time": rows // USERS / 2000, "direction": "DL", "rnti": rows % USERS + 1}
    for title in ("frame", "subF", "slot", "symbol", "cellId", "bwpId", "tbSize", "mcs", "rv"):
        trace[title] = rng.integers(100, size=gains.size)
    trace |= {"SINR(dB)": db.ravel(), "corrupt": 0, "TBler": rng.random(gains.size).round(6)}
    pd.DataFrame(trace).to_csv(path, sep="\t", index=False)
    warnings.simplefilter("ignore", fbl.Caution)
    for draw_column in (None, "Time"):
        load = partial(
            fbl.load_draws, user_column="rnti", value_column="SINR(dB)", draw_column=draw_column
        )
        np.testing.assert_allclose(load(path), fbl.from_db(db))
        ours, theirs = (
            min(seconds(read, path) for _ in range(REPEATS))
            for read in (load, partial(pd.read_csv, sep="\t"))
        )
        print(
            f"A trace of {gains.size:,} rows and {len(trace)} columns, with {draw_column=}: "
            f"{ours:.2f} s, read_csv {theirs:.2f} s, ratio {ours / theirs:.1f}."
        )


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
        print(f"10,000,001 rows are refused in {seconds(refuse, path, '10,000,001 draws'):.1f} s.")
        path.write_bytes(gzip.compress(b"1.5," * 10**8 + b"1\n", 1))
        print(f"10^8 columns are refused in {seconds(refuse, path, '10,000 users'):.1f} s.")
        compare_trace(path, gains[: ROWS // USERS])

"""The reference models, solved and then checked by plain NumPy.

python tests/benchmarks/reference_models.py local    # all 39 cases by the default method
python tests/benchmarks/reference_models.py global   # the same, with 10 s for each proof
"""

import argparse
import statistics
import sys
import time
from pathlib import Path

import numpy as np

import fblmodel as fbl

sys.path.append(str(Path(__file__).parent.parent))
from support import reference_models


def run(name, case, method, settings):
    """What holds for the answer to a case, and the seconds that it took."""
    began = time.perf_counter()
    try:
        result = fbl.solve(case.build(fbl), method, **settings)
    except fbl.Error as error:
        print(f"{name:32}{type(error).__name__}: {error}", flush=True)
        return {"failed": True, "seconds": time.perf_counter() - began}
    seconds = time.perf_counter() - began
    verdict = case.at(result.values)
    gap = case.shortfall(verdict.objective, case.objective)
    known = [case.objective] if verdict.broken(1e-9) else [case.objective, verdict.objective]
    bounds = [] if result.bound is None else [result.bound]
    with np.errstate(all="ignore"):  # a bound on a probability may be 0
        excesses = [case.shortfall(bound, value) for bound in bounds for value in known]
    print(f"{name:32}{result.status:12} short by {gap:8.1e} {seconds:6.2f} s", flush=True)
    return {
        "seconds": seconds,
        "within 1e-5": gap <= 1e-5 and not verdict.broken(),
        "infeasible answers": bool(verdict.broken()),
        "proven": result.status == "optimal",
        "bounds that exclude a known point": any(excess > 1e-7 for excess in excesses),
    }


def all_cases(method, columns, **settings):
    rows = [run(name, case, method, settings) for name, case in reference_models.cases().items()]
    for column in ("within 1e-5", "failed", "infeasible answers", *columns):
        count = sum(row.get(column, False) for row in rows)
        print(f"{column}: {count} of {len(rows)} ({count / len(rows):.0%})")
    print(f"median: {statistics.median(row['seconds'] for row in rows):.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["local", "global"])
    part = parser.parse_args().part
    if part == "local":
        all_cases("local", [])
    else:
        all_cases("global", ["proven", "bounds that exclude a known point"], time_limit=10)

"""The proof under any rule: on the reference cases, on others like them, and by size.

python tests/benchmarks/proofs.py reference | random [CASES] | size [SECONDS]
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

import fblmodel as fbl

sys.path.append(str(Path(__file__).parent.parent))
from support.literature import CASES, PROBLEMS, resized, scenario_of, shortfall, varied

SHORT = 1e-6
SIZES = (4, 6, 8, 12, 20, 30, 50)


def prove(case, seconds):
    """The result or the error, and the time taken."""
    warnings.simplefilter("ignore", fbl.Caution)
    fbl.solve(fbl.Scenario([1], 1e-3, 9, 100, objective="min-power"))  # imports the solvers
    started = time.perf_counter()
    try:
        ending = fbl.solve(scenario_of(case), "global", time_limit=seconds)
    except fbl.Error as error:
        ending = error
    return ending, time.perf_counter() - started


def against_reference(case):
    result, seconds = prove(case, 20)
    return result.status == "optimal", seconds, shortfall(case, result.bound, case["objective"])


def against_default(case):
    """Whether it is proven, the default's shortfall, and its excess over the bound."""
    best = prove(case, 20)[0]
    try:
        found = fbl.solve(scenario_of(case)).objective
    except fbl.Error:
        found = None
    if isinstance(best, fbl.Error):
        return getattr(best, "proven", False), 0.0, 0.0 if found is None else np.inf
    if found is None:
        return best.status == "optimal", np.inf, 0.0
    lost = shortfall(case, found, best.objective)
    return best.status == "optimal", lost, shortfall(case, best.bound, found)


def largest_proven(case, seconds):
    proven = 0
    for users in SIZES:
        result = prove(resized(case, users), seconds)[0]
        if getattr(result, "status", "") != "optimal":
            break
        proven = users
    return proven


def by_problem(cases, rows):
    names = np.array([case["problem"] for case in cases])
    return {name: np.array(rows)[names == name] for name in PROBLEMS}


if __name__ == "__main__":
    run = Parallel(-1, batch_size=1)
    if sys.argv[1] == "reference":
        rows = run(map(delayed(against_reference), CASES))
        for name, group in by_problem(CASES, rows).items():
            median = np.median(group[:, 1])
            print(f"| {name} | {group[:, 0].sum():.0f} of {len(group)} | {median:.1f} s |")
        proven, seconds, excluded = np.transpose(rows)
        print(f"{proven.sum():.0f} of {len(rows)} proven; median {np.median(seconds):.2f} s")
        print(f"a reference point beats its bound by at most {excluded.max():.1e}")
    elif sys.argv[1] == "random":
        count = int(sys.argv[2]) if sys.argv[2:] else 504
        cases = [varied(CASES[4 * (i % 24) + i // 24 % 4], [7, i]) for i in range(count)]
        rows = run(map(delayed(against_default), cases))
        print("| Problem | Proven | Default short | Worst |")
        for name, group in by_problem(cases, rows).items():
            short = f"{(group[:, 1] > SHORT).sum()} | {max(group[:, 1].max(), 0):.0e}"
            print(f"| {name} | {group[:, 0].sum():.0f} of {len(group)} | {short} |")
        print("short:", [i for i, row in enumerate(rows) if row[1] > SHORT])
        print(f"the default beats a bound by at most {np.max(rows, axis=0)[2]:.1e}")
    else:
        seconds = float(sys.argv[2]) if sys.argv[2:] else 60
        sizes = run(delayed(largest_proven)(case, seconds) for case in CASES[::4])
        for case, users in zip(CASES[::4], sizes, strict=True):
            print(f"| {case['problem']} | {users} |")

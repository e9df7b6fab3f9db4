"""The default method against the proven optimum, over the whole legal range.

python tests/benchmarks/extreme_scenarios.py [SCENARIOS [SEED]]
"""

import sys
import warnings
from pathlib import Path

from joblib import Parallel, delayed

sys.path.append(str(Path(__file__).parent.parent))
from support.extreme_scenarios import extreme_scenario, shortfall

SHORT = 1e-6


def trial(seed, index):
    """The shortfall, or the exception in words."""
    warnings.simplefilter("error")
    try:
        return shortfall(extreme_scenario(seed, index))
    except Exception as error:
        return f"{type(error).__name__}: {error}"


if __name__ == "__main__":
    count, seed = (*map(int, sys.argv[1:]), *(20_000, 0)[len(sys.argv) - 1 :])
    # In order of size, so that each model is built once.
    order = sorted(range(count), key=lambda index: len(extreme_scenario(seed, index).gains))
    ends = dict(zip(order, Parallel(-1)(delayed(trial)(seed, i) for i in order), strict=True))
    faults = {index: end for index, end in ends.items() if isinstance(end, str)}
    gaps = {index: end for index, end in ends.items() if index not in faults}
    short = {index: gap for index, gap in gaps.items() if gap > SHORT}
    for index, what in (faults | short).items():
        print(f"scenario {index}: {what}")
    print(f"{count:,} scenarios: {len(faults)} errors, {len(short)} short by over {SHORT:g}")
    print(f"worst shortfall: {max(gaps.values()):.1e}")
    sys.exit(bool(faults))

"""Time each draw of `solve_many` beside hand-written CasADi scripts, in CPU time after the build.

    python tests/benchmarks/small_models.py PEERS.py [NAME ...] [--starts N] [--draws N]

PEERS.py has each problem as a Model, as a script and as a judge in plain NumPy, and lists their
sizes in SMALL. The model is written for a draw that is not among those that are timed.
"""

import argparse
import runpy
import statistics

import numpy as np
from large_models import timed

import fblmodel as fbl

BEHIND = 1e-5  # relative; the scripts keep IPOPT's own tolerance
MISSED = 1e-6  # a script's point that misses a rule by more is no rival


def compare(peers, name, count, starts, seed):
    model, rival, judge = (peers[f"{name}_{part}"] for part in ("model", "rival", "judge"))
    own, *draws = peers["draws"](name, peers["SMALL"][name], count + 1, seed)
    model, rival = model(own), rival(own)
    fbl.solve_many(model, peers["stacked"]([own]), starts=starts)
    rival(own)
    batch, ours = timed(lambda: fbl.solve_many(model, peers["stacked"](draws), starts=starts))
    points, theirs = timed(lambda: [rival(draw) for draw in draws])
    lags = []
    for row, (draw, point) in enumerate(zip(draws, points, strict=True)):
        cost, _ = judge(draw, {key: values[row] for key, values in batch.values.items()})
        rival_cost, violation = judge(draw, point)
        if violation <= MISSED:
            lags.append(np.nan_to_num((cost - rival_cost) / abs(rival_cost), nan=np.inf))
    print(
        f"{name}: {1e3 * ours / count:.1f} ms against {1e3 * theirs / count:.1f} ms, "
        f"{ours / theirs:.1f} times; behind on {sum(lag > BEHIND for lag in lags)} of {len(lags)} "
        f"draws, by at most {max(*lags, 0):.1e}",
        flush=True,
    )
    return ours / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--starts", type=int)
    parser.add_argument("--draws", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    peers = runpy.run_path(given.peers)
    names = given.names or peers["SMALL"]
    ratios = [compare(peers, name, given.draws, given.starts, given.seed) for name in names]
    print(f"geometric mean {statistics.geometric_mean(ratios):.1f}, worst {max(ratios):.1f}")


if __name__ == "__main__":
    main()

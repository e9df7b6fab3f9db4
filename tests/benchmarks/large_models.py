"""Time large models beside hand-written CasADi scripts, in CPU time for writing and solving.

    python tests/benchmarks/large_models.py PEERS.py [NAME [SIZE ...]] [--starts N]

PEERS.py has each problem as a Model, as a script and as a judge in plain NumPy, and lists their
sizes in LARGE. Each problem runs in a process of its own, so that its memory can be measured.
"""

import argparse
import multiprocessing
import resource
import runpy
import statistics
import time

import fblmodel as fbl


def timed(function):
    began = time.process_time()
    return function(), time.process_time() - began


def compare(path, name, size, starts):
    peers = runpy.run_path(path)
    model, rival, judge = (peers[f"{name}_{part}"] for part in ("model", "rival", "judge"))
    # Neither side pays for its imports.
    [small] = peers["draws"]("harq")
    fbl.solve(peers["harq_model"](small))
    peers["harq_rival"](small)(small)
    [data] = peers["draws"](name, size)
    result, ours = timed(lambda: fbl.solve(model(data), starts=starts))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    values, theirs = timed(lambda: rival(data)(data))
    (cost, violation), (rival_cost, _) = judge(data, result.values), judge(data, values)
    print(
        f"{name} {size}: {ours:.2f} s against {theirs:.2f} s, {ours / theirs:.1f} times, "
        f"{megabytes:.0f} MB; cost {cost:.7g} against {rival_cost:.7g}, "
        f"violation {max(violation, 0):.0e}, {result.status}",
        flush=True,
    )
    return ours / theirs


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("peers")
    parser.add_argument("name", nargs="?")
    parser.add_argument("size", nargs="*", type=int)
    parser.add_argument("--starts", type=int)
    given = parser.parse_args()
    sizes = runpy.run_path(given.peers)["LARGE"]
    if given.name:
        sizes = {given.name: tuple(given.size) or sizes[given.name]}
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        ratios = [pool.apply(compare, (given.peers, *case, given.starts)) for case in sizes.items()]
    print(f"geometric mean {statistics.geometric_mean(ratios):.1f}, worst {max(ratios):.1f}")


if __name__ == "__main__":
    main()

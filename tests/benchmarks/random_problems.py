"""Random problems with a planted point, judged by NumPy and set against SciPy's best point.

python tests/benchmarks/random_problems.py --count 2000 --cache rivals.jsonl
python tests/benchmarks/random_problems.py --count 500 --cache rivals.jsonl --method global

With `global`, each odd index starts from its planted point, which is a poor one.
The exit code is 1 if any problem has a fault.
"""

import argparse
import os
import queue
import statistics
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent))
from support.random_problems import grammar
from support.random_problems.cache import Cache
from support.random_problems.judge import Judge
from support.random_problems.rivals import rival
from support.random_problems.trial import Outcome, changes, trial
from support.random_problems.worker import Lost, Worker

KINDS = (
    "crash",
    "hang",
    "foreign exception",
    "leaked warning",
    "broken rule",
    "wrong objective",
    "false infeasible, proven",
    "false infeasible, not proven",
    "refused",
    "solver error",
    "short",
    "false bound",
)


def indices(text):
    return [int(index) for index in text.split(",")]


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=2000)
    add("--first", type=int, default=0, help="the first index")
    add("--seed", type=int, default=0)
    add("--only", type=indices, metavar="INDEX[,INDEX]", help="print their scripts and points")
    add("--jobs", type=int, default=1)
    add("--method", choices=["alternating", "global"], default="alternating")
    add("--time-limit", type=float, help="seconds for each solve")
    add("--invariance", action="store_true", help="also solve each problem in other words")
    add("--cache", type=Path, metavar="FILE", help="keeps the rival points")
    add("--rivals-only", action="store_true", help="fill the cache, and solve nothing")
    return parser.parse_args()


class Soak:
    def __init__(self, args):
        self.args = args
        self.cache = Cache(args.cache)
        self.settings = {"time_limit": args.time_limit} if args.time_limit else {}
        patience = (60 + 2 * (args.time_limit or 60)) * (4 if args.invariance else 1)
        self.idle = queue.SimpleQueue()
        for _ in range(args.jobs):
            self.idle.put(Worker(patience))

    def run(self, index):
        problem = grammar.problem(self.args.seed, index)
        worker = self.idle.get()
        try:
            known = self.cache.get(problem)
            if known is None:
                known = worker.call(rival, problem)
                self.cache.add(problem, known)
            if self.args.rivals_only:
                return Outcome()
            outcome = self.solve(worker, problem, known, index)
        finally:
            self.idle.put(worker)
        if self.args.only:
            print(description(index, problem, known, outcome), flush=True)
        if outcome.faults:
            details = (f"{kind}: {detail[:200]}" for kind, detail in outcome.faults.items())
            print(f"{index}:", *" | ".join(details).split(), flush=True)
        return outcome

    def close(self):
        while not self.idle.empty():
            self.idle.get().stop()

    def solve(self, worker, problem, known, index):
        method = self.args.method
        poor = method == "global" and index % 2 == 1
        outcome = Outcome()
        try:
            outcome = worker.call(trial, problem, known, method, poor=poor, **self.settings)
            answered = outcome.point is not None and "broken rule" not in outcome.faults
            if self.args.invariance and answered:
                arguments = problem, outcome.point, method
                outcome.faults |= worker.call(changes, *arguments, **self.settings)
        except Lost as lost:
            kind, detail = lost.args
            outcome.faults[kind] = detail + (" in a variant" if outcome.point else "")
        return outcome


def description(index, problem, known, outcome):
    judge = Judge(problem)
    lines = [f"# Problem {index}", "import numpy as np", "import fblmodel as fbl", problem.script()]
    for name, point in {"known": known, "answer": outcome.point}.items():
        if point is not None:
            lines.append(f"{name} = {point.plain()}  # objective {judge.objective(point)!r}")
    return "\n".join([*lines, f"# status {outcome.status}, bound {outcome.bound}"])


def summary(outcomes):
    counts = Counter(dict.fromkeys(KINDS, 0))
    counts.update(kind for outcome in outcomes.values() for kind in outcome.faults)
    counts["any fault"] = sum(bool(outcome.faults) for outcome in outcomes.values())
    counts["proven optimal"] = sum(outcome.status == "optimal" for outcome in outcomes.values())
    print(f"\n{len(outcomes)} problems")
    for kind, count in counts.items():
        print(f"{kind:30}{count:6}{count / len(outcomes):8.2%}")
    times = {index: outcome.seconds for index, outcome in outcomes.items() if outcome.seconds}
    if times:
        slowest = max(times, key=times.get)
        median = statistics.median(times.values())
        print(f"median {median:.3f} s, worst {times[slowest]:.1f} s (index {slowest})")


def main():
    args = options()
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # one core for each worker
    chosen = args.only or range(args.first, args.first + args.count)
    with closing(Soak(args)) as soak, ThreadPoolExecutor(args.jobs) as pool:
        outcomes = dict(zip(chosen, pool.map(soak.run, chosen), strict=True))
    if not args.rivals_only:
        summary(outcomes)
    return any(outcome.faults for outcome in outcomes.values())


if __name__ == "__main__":
    sys.exit(main())

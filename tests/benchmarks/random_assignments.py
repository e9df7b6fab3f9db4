"""Random assignment problems, judged by NumPy and set against the enumeration of all assignments.

python tests/benchmarks/random_assignments.py --count 140 --jobs 2
python tests/benchmarks/random_assignments.py --count 20 --kind slots --method global
python tests/benchmarks/random_assignments.py --only 17

A line shows a problem's index, its kind, the shape of its binary array, the number of assignments
and its wording. An index means the same problem with and without --kind. A gap is the share of the
optimum by which the answer is behind. The exit code is 1 if any problem has a fault.
"""

import argparse
import os
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

sys.path.append(str(Path(__file__).parent.parent))
from support.random_assignments import generator
from support.random_assignments.judge import shortfall
from support.random_assignments.trial import trial
from support.random_models.judge import FALSEHOODS
from support.random_models.pool import each_with_a_worker
from support.random_problems.trial import Outcome
from support.random_problems.worker import Lost

GLOBAL_SECONDS = 10
COLUMNS = {
    "short": {"short"},
    "raises": {"raises"},
    "false": {*FALSEHOODS, "too good"},
    "warns": {"leaked warning"},
}


class Record(NamedTuple):
    kind: str
    outcome: Outcome
    gap: float | None


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=5 * len(generator.KINDS))
    add("--seed", type=int, default=0)
    add("--jobs", type=int, default=1)
    add("--only", type=int, nargs="+", metavar="N", help="solve these, and print both points")
    add("--kind", choices=generator.KINDS, help="draw all problems from this kind")
    add("--method", choices=["local", "global"], default="local")
    add("--time-limit", type=float, help=f"seconds for a solve; global has {GLOBAL_SECONDS}")
    args = parser.parse_args()
    if args.method == "global" and args.time_limit is None:
        args.time_limit = GLOBAL_SECONDS
    return args


def figure(number, style):
    return "-" if number is None else format(number, style)


def points(problem, outcome):
    """Return the lines that show each variable at the optimum and in the answer."""
    lines = [f"The optimum is {problem.optimum.objective!r}, at"]
    lines += [f"{name} =\n{value}" for name, value in problem.optimum.values.items()]
    if outcome.point is not None:
        lines.append(f"The answer is {outcome.objective!r}, with the bound {outcome.bound!r}, at")
        lines += [f"{name} =\n{value}" for name, value in outcome.point.items()]
    return lines


def run(worker, index, args):
    """Solve and judge one problem, and print a line if it has a fault."""
    kind, problem = generator.kind_at(index), generator.problem(args.seed, index)
    settings = {"time_limit": args.time_limit} if args.time_limit else {}
    try:
        outcome = worker.call(trial, problem, args.method, **settings)
    except Lost as lost:
        outcome = Outcome(dict([lost.args]))
    gap = None if outcome.point is None else shortfall(problem, outcome.objective)
    if args.only or outcome.faults:
        details = " | ".join(f"{fault}: {text[:160]}" for fault, text in outcome.faults.items())
        figures = f"gap {figure(gap, '.2g')}, {figure(outcome.seconds, '.1f')} s"
        lines = [f"{index} {kind} {problem} {figures}: {' '.join(details.split()) or 'no fault'}"]
        if args.only:
            lines += points(problem, outcome)
        print("\n".join(lines) + "\n", end="", flush=True)
    return Record(kind, outcome, gap)


def print_row(title, cells):
    print(f"{title:18}" + "".join(f"{cell:>10}" for cell in cells))


def summary_cells(records):
    outcomes = [record.outcome for record in records]
    counts = [sum(bool(group & set(o.faults)) for o in outcomes) for group in COLUMNS.values()]
    proven = sum(outcome.status == "optimal" for outcome in outcomes)
    worst = max((record.gap for record in records if record.gap is not None), default=None)
    times = [outcome.seconds for outcome in outcomes if outcome.seconds is not None]
    median = statistics.median(times) if times else None
    return [len(records), *counts, proven, figure(worst, ".2g"), figure(median, ".2f")]


def summary(records):
    print()
    print_row("kind", ["problems", *COLUMNS, "proven", "worst gap", "median s"])
    for kind in generator.KINDS:
        if of_kind := [record for record in records if record.kind == kind]:
            print_row(kind, summary_cells(of_kind))
    print_row("all", summary_cells(records))


def main():
    args = options()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    records = each_with_a_worker(
        lambda worker, index: run(worker, index, args),
        args.only or generator.indices(args.count, args.kind),
        args.jobs,
        patience=30 + 2 * (args.time_limit or 45),
    )
    if not args.only:
        summary(records)
    return any(record.outcome.faults for record in records)


if __name__ == "__main__":
    sys.exit(main())

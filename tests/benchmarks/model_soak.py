"""Random models with their own variables, judged by NumPy and set against SciPy's best point.

python tests/benchmarks/model_soak.py --count 200
python tests/benchmarks/model_soak.py --count 60 --method global --time-limit 2

The exit code is 1 if any model has a fault.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from random_soak import indices, summary

sys.path.append(str(Path(__file__).parent.parent))
from random_models import grammar
from random_models.rival import rival
from random_models.trial import trial
from random_problems.trial import Outcome
from random_problems.worker import Lost, Worker


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=200)
    add("--first", type=int, default=0, help="the first index")
    add("--seed", type=int, default=0)
    add("--only", type=indices, metavar="INDEX[,INDEX]", help="print their scripts and points")
    add("--method", choices=["local", "global"], default="local")
    add("--time-limit", type=float, help="seconds for each solve")
    return parser.parse_args()


def description(index, problem, known, outcome):
    lines = [f"# Model {index}", "import numpy as np", "import fblmodel as fbl", problem.source]
    for name, point in {"known": known, "answer": outcome.point}.items():
        if point is not None:
            plain = {key: np.asarray(value).item() for key, value in point.items()}
            lines.append(f"{name} = {plain}  # objective {problem.at(point).objective!r}")
    return "\n".join([*lines, f"# status {outcome.status}, bound {outcome.bound}"])


def run(index, worker, args):
    problem = grammar.problem(args.seed, index)
    known = rival(problem)
    settings = {"time_limit": args.time_limit} if args.time_limit else {}
    try:
        outcome = worker.call(trial, problem, known, args.method, **settings)
    except Lost as lost:
        outcome = Outcome(dict([lost.args]))
    if args.only:
        print(description(index, problem, known, outcome), flush=True)
    if outcome.faults:
        details = (f"{kind}: {detail[:200]}" for kind, detail in outcome.faults.items())
        print(f"# {index}:", *" | ".join(details).split(), flush=True)
    return outcome


def main():
    args = options()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    chosen = args.only or range(args.first, args.first + args.count)
    worker = Worker(patience=30 + 2 * (args.time_limit or 15))
    outcomes = {index: run(index, worker, args) for index in chosen}
    worker.stop()
    if not args.only:
        summary(outcomes)
    return any(outcome.faults for outcome in outcomes.values())


if __name__ == "__main__":
    sys.exit(main())

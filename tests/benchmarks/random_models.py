"""Random models, each in several wordings, judged by NumPy and set against SciPy's best point.

python tests/benchmarks/random_models.py --count 500 --jobs 2
python tests/benchmarks/random_models.py --count 500 --jobs 2 --method mixed --global-share 0.2
python tests/benchmarks/random_models.py --count 60 --method global --time-limit 2
python tests/benchmarks/random_models.py --only 17:2 > case.py

A case is a model and a wording, such as 17:2. Wording 0 is the plain one. Every answer is mapped
back to the plain model, and must be as good as the rival's and as that of any other wording.
The exit code is 1 if any case has a fault.
"""

import argparse
import os
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parent.parent))
from support.random_models import grammar
from support.random_models.judge import FALSEHOODS, KINDS, faults
from support.random_models.known_points import best_known
from support.random_models.pool import each_with_a_worker
from support.random_models.trial import attempt
from support.random_models.wordings import DEVICES, wording
from support.random_problems.trial import Outcome
from support.random_problems.worker import Lost

GLOBAL_SECONDS = 2


def cases(text):
    """Return the wordings to run for each model, from text such as "17:2,17:0,40"."""
    chosen = {}
    for case in text.split(","):
        index, _, number = case.partition(":")
        chosen.setdefault(int(index), []).extend([int(number)] if number else [])
    return chosen


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--count", type=int, default=200)
    add("--first", type=int, default=0, help="the first index")
    add("--seed", type=int, default=0)
    add("--wordings", type=int, default=3, help="how many for each model")
    add("--plain", action="store_true", help="solve the plain wording too")
    add("--devices", nargs="+", choices=DEVICES, default=DEVICES, help="reword by these alone")
    add("--method", choices=["local", "global", "mixed"], default="local")
    add("--global-share", type=float, default=0.2, help="of the cases, with the method mixed")
    add("--time-limit", type=float, help=f"seconds for a solve; global has {GLOBAL_SECONDS}")
    add("--jobs", type=int, default=1)
    add("--only", type=cases, metavar="MODEL[:WORDING],...", help="print these as scripts")
    cache = Path(tempfile.gettempdir()) / "fblmodel-known-points"
    add("--cache", type=Path, default=cache, help="the folder for the best known points")
    return parser.parse_args()


def solve_settings(index, number, args):
    """Return the arguments of `solve`, which depend on the case and not on its place in the run."""
    method = args.method
    if method == "mixed":
        draw = np.random.default_rng([args.seed, index, number, 2]).random()
        method = "global" if draw < args.global_share else "local"
    time_limit = args.time_limit or (GLOBAL_SECONDS if method == "global" else None)
    return {"method": method} | ({"time_limit": time_limit} if time_limit else {})


def script(problem, worded, settings, known, outcome):
    """Return code that solves one case, with what is known about it in comments."""
    known_as_worded = {name: known[name] * factor for name, factor in worded.factors.items()}
    keywords = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    lines = [
        "import numpy as np",
        "import fblmodel as fbl",
        worded.source,
        f"known = {known_as_worded}",
        f"known_objective = {problem.value(known) * worded.objective_factor!r}",
        f"result = fbl.solve(model, {keywords})",
        'print(result, f"known: {known_objective} at {known}", sep="\\n")',
        f"# In plain terms, the known point is {known}, with {problem.value(known)!r}.",
        f"# The answer was {outcome.point}, with {outcome.objective!r}.",
        f"# Its status was {outcome.status}, and its bound {outcome.bound!r}.",
    ]
    return "\n".join(lines)


def run(worker, index, numbers, args):
    """Solve and judge these wordings of one model, and return their outcomes by case."""
    problem = grammar.problem(args.seed, index)
    wordings = {n: wording(problem, args.seed, index, n, args.devices) for n in numbers}
    outcomes = {}
    for number, worded in wordings.items():
        try:
            outcomes[number] = worker.call(attempt, worded, **solve_settings(index, number, args))
        except Lost as lost:
            outcomes[number] = Outcome(dict([lost.args]))
    answers = [outcome.point for outcome in outcomes.values() if outcome.point is not None]
    known = worker.call(best_known, problem, answers, args.cache)
    for number, outcome in outcomes.items():
        worded, settings = wordings[number], solve_settings(index, number, args)
        outcome.faults = faults(problem, outcome, known, "epigraph" in worded.devices)
        details = " | ".join(f"{kind}: {text[:160]}" for kind, text in outcome.faults.items())
        heading = f"# {index}:{number} {settings['method']} [{', '.join(worded.devices)}]"
        report = [f"{heading} {' '.join(details.split()) or 'no fault'}\n"]
        if args.only:
            report.append(script(problem, worded, settings, known, outcome) + "\n")
        if args.only or outcome.faults:
            print("".join(report), end="", flush=True)
    return {f"{index}:{number}": outcome for number, outcome in outcomes.items()}


def summary(models):
    outcomes = {case: outcome for model in models for case, outcome in model.items()}
    groups = {kind: {kind} for kind in KINDS}
    groups |= {"crashes or is false": set(FALSEHOODS), "short or raises": {"short", "raises"}}
    print(f"\n{len(models)} models, {len(outcomes)} cases")
    for title, kinds in groups.items():
        found = [case for case, outcome in outcomes.items() if kinds & set(outcome.faults)]
        examples = ",".join(found[:12]) if title in KINDS else ""
        print(f"{title:22}{len(found):6}{len(found) / len(outcomes):8.2%}  {examples}".rstrip())
    print(f"{'proven optimal':22}{sum(o.status == 'optimal' for o in outcomes.values()):6}")
    times = {case: outcome.seconds for case, outcome in outcomes.items() if outcome.seconds}
    if times:
        slowest = max(times, key=times.get)
        median, mean = statistics.median(times.values()), statistics.mean(times.values())
        print(f"median {median:.2f} s, mean {mean:.2f} s, worst {times[slowest]:.1f} s ({slowest})")


def main():
    args = options()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    every_wording = range(0 if args.plain else 1, args.wordings + 1)
    chosen = args.only or dict.fromkeys(range(args.first, args.first + args.count))
    models = each_with_a_worker(
        lambda worker, index: run(worker, index, chosen[index] or every_wording, args),
        chosen,
        args.jobs,
        patience=30 + 2 * (args.time_limit or 15),
    )
    if not args.only:
        summary(models)
    return any(outcome.faults for model in models for outcome in model.values())


if __name__ == "__main__":
    sys.exit(main())

"""Published test problems, solved as Models and judged by NumPy against their published optima.

python tests/benchmarks/public_problems.py problems.json --jobs 2
python tests/benchmarks/public_problems.py problems.json --method global --names hs71,ex2_1_1

The file is a JSON list, and is not part of this repository. Each row has a `name`, a `sense` ("min"
or "max"), an `optimum`, an `objective`, `constraints` as [left, relation, right], and `variables`
as {name: {low, high, kind}}. Its formulas are run as Python, so pass only a file that you trust.

The exit code is 1 if any problem has a fault.
"""

import argparse
import json
import operator
import os
import statistics
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr

import fblmodel as fbl

sys.path.append(str(Path(__file__).parent.parent))
from support.random_models.pool import each_with_a_worker
from support.random_problems.trial import SHORT, Outcome
from support.random_problems.worker import Lost

TOLERANCE = 1e-6  # on the objective that is reported
STEP = 2e-8  # the relative change in the variables that may be needed to meet a rule
ROUNDING = 1e-12
SMALLEST_SIZE = 1e-2  # an optimum of 0 has no size of its own
KINDS = ("crash", "hang", "raises", "broken rule", "wrong objective", "false bound", "short")
RELATIONS = {"<=": operator.le, ">=": operator.ge, "==": operator.eq}
NUMPY_NAMES = ("abs", "cos", "exp", "log", "log10", "pi", "sin", "sqrt", "tan")


def formula(text, variables, normal_cdf=ndtr):
    """Return the value of a formula, in numbers or in the variables of a Model."""
    functions = {name: getattr(np, name) for name in NUMPY_NAMES}
    with np.errstate(all="ignore"):
        return eval(text, {"__builtins__": {}, "errorf": normal_cdf, **functions, **variables})


def build(row):
    variables = {name: fbl.Variable(name, **fields) for name, fields in row["variables"].items()}

    def expression(text):
        return formula(text, variables, lambda argument: fbl.q(-argument))

    rules = [
        RELATIONS[relation](expression(left), expression(right))
        for left, relation, right in row["constraints"]
    ]
    goal = {"min": fbl.Minimize, "max": fbl.Maximize}[row["sense"]]
    return fbl.Model(goal(expression(row["objective"])), rules)


def solve(row, method, time_limit):
    """Return the outcome of one solve, whose answer has not been judged yet."""
    settings = {"time_limit": time_limit} if time_limit else {}
    began = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=fbl.Caution):
            result = fbl.solve(build(row), method, **settings)
    except Exception as error:
        kind = "raises" if isinstance(error, fbl.Error) else "crash"
        outcome = Outcome({kind: f"{type(error).__name__}: {error}"})
    else:
        outcome = Outcome({}, dict(result.values), result.objective, result.bound, result.status)
    outcome.seconds = time.perf_counter() - began
    return outcome


def broken_declarations(row, point):
    for name, value in point.items():
        low, high, kind = (row["variables"][name][field] for field in ("low", "high", "kind"))
        if (low is not None and value < low) or (high is not None and value > high):
            yield f"{name} is out of bounds"
        if kind == "integer" and value % 1:
            yield f"{name} is not whole"


def broken_rules(row, point):
    """Yield each rule that is missed by more than the manual allows, by central differences."""
    continuous = [name for name in point if row["variables"][name]["kind"] != "integer"]
    for index, (left, relation, right) in enumerate(row["constraints"]):
        gap = partial(formula, f"({left}) - ({right})")
        excess = {"<=": gap(point), ">=": -gap(point), "==": abs(gap(point))}[relation]
        room = ROUNDING * max(abs(formula(right, point)), 1)
        for name in continuous:
            up, down = (point | {name: point[name] * (1 + step)} for step in (STEP, -STEP))
            room += np.nan_to_num(abs(gap(up) - gap(down)) / 2)
        if not excess <= room:
            yield f"rule {index} by {excess:.2g}, where {room:.2g} is allowed"


def shortfall(row, value, reference):
    """Return the share by which a value of the objective is worse than a reference."""
    behind = value - reference if row["sense"] == "min" else reference - value
    return behind / max(abs(reference), SMALLEST_SIZE)


def faults(row, outcome):
    point = {name: np.float64(value) for name, value in outcome.point.items()}
    value, optimum = formula(row["objective"], point), row["optimum"]
    found = {}
    if broken := [*broken_declarations(row, point), *broken_rules(row, point)]:
        found["broken rule"] = "; ".join(broken)
    if not abs(shortfall(row, outcome.objective, value)) <= TOLERANCE:
        found["wrong objective"] = f"reported {outcome.objective:.9g}, and is {value:.9g}"
    if (gap := shortfall(row, value, optimum)) > SHORT:
        found["short"] = f"by {gap:.2g}: {value:.9g} against {optimum:.9g} ({outcome.status})"
    # Published optima are rounded, so a bound gets as much room as an answer does.
    if outcome.bound is not None and not shortfall(row, outcome.bound, optimum) <= SHORT:
        found["false bound"] = f"{outcome.bound:.9g} excludes {optimum:.9g}"
    return found


def run(worker, row, args):
    try:
        outcome = worker.call(solve, row, args.method, args.time_limit)
    except Lost as lost:
        outcome = Outcome(dict([lost.args]))
    if outcome.point is not None:
        outcome.faults |= faults(row, outcome)
    for kind, detail in outcome.faults.items():
        print(f"{row['name']}: {kind}: {' '.join(detail.split())[:240]}", flush=True)
    return outcome


def summary(outcomes):
    proven = sum(outcome.status == "optimal" for outcome in outcomes.values())
    print(f"\n{len(outcomes)} problems, {proven} proven optimal")
    for kind in KINDS:
        names = [name for name, outcome in outcomes.items() if kind in outcome.faults]
        print(f"{kind:16}{len(names):4}  {','.join(names)}".rstrip())
    times = {name: outcome.seconds for name, outcome in outcomes.items() if outcome.seconds}
    if times:
        slowest = sorted(times, key=times.get, reverse=True)[:5]
        print(f"median {statistics.median(times.values()):.2f} s, sum {sum(times.values()):.0f} s")
        print("slowest:", ", ".join(f"{name} {times[name]:.1f} s" for name in slowest))


def options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("path", type=Path, help="the JSON file of problems")
    add("--method", choices=["local", "global"], default="local")
    add("--time-limit", type=float, help="seconds for each solve; 10 for global unless given")
    add("--jobs", type=int, default=1)
    add("--names", type=lambda text: text.split(","), metavar="NAME[,NAME]")
    args = parser.parse_args()
    if args.method == "global" and args.time_limit is None:
        args.time_limit = 10
    rows = {row["name"]: row for row in json.loads(args.path.read_text())}
    if unknown := [name for name in args.names or () if name not in rows]:
        parser.error(f"{args.path} has no problem named {', '.join(unknown)}")
    return args, {name: rows[name] for name in args.names or rows}


def main():
    args, rows = options()
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    patience = 60 + 2 * (args.time_limit or 60)
    outcomes = each_with_a_worker(
        lambda worker, row: run(worker, row, args), rows.values(), args.jobs, patience
    )
    summary(dict(zip(rows, outcomes, strict=True)))
    return any(outcome.faults for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())

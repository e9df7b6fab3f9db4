"""Solve a problem through the public API, and say what is wrong with the outcome."""

import time
import warnings
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from unittest import mock

import fblmodel as fbl

from .judge import TOLERANCE, Judge
from .problem import Point
from .variants import variants

SHORT = 1e-4


@dataclass
class Outcome:
    faults: dict = field(default_factory=dict)  # kind -> detail
    point: Point | None = None
    objective: float | None = None
    bound: float | None = None
    status: str | None = None
    seconds: float | None = None


@contextmanager
def poor_first_point(point):
    """Start the proof from this point, since a good first point hides a hole in the bound."""
    from fblmodel.cell.problem import Allocation
    from fblmodel.methods.solution import Solution

    def first_point(problem, time_limit):
        return Solution(Allocation(*(part.copy() for part in point)))

    with mock.patch("fblmodel.methods.proof.first_point", first_point):
        yield


def trial(problem, known, method="alternating", *, poor=False, short=SHORT, **settings):
    """The outcome, judged against a point that is known to be feasible."""
    outcome = attempt(problem, method, poor, settings)
    if outcome.point is not None:
        outcome.faults |= faults(Judge(problem), outcome, known, short)
    return outcome


def attempt(problem, method, poor, settings):
    outcome = Outcome()
    start = poor_first_point(problem.planted) if poor else nullcontext()
    with start, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        try:
            result = fbl.solve(problem.scenario(), method, **settings)
        except Exception as error:
            outcome.faults[kind_of(error)] = f"{type(error).__name__}: {error}"
        else:
            point = Point.of(result.power, result.error, result.blocklength)
            outcome = Outcome({}, point, result.objective, result.bound, result.status)
        outcome.seconds = time.perf_counter() - began
    for warning in caught:
        if not issubclass(warning.category, fbl.Caution):
            outcome.faults["leaked warning"] = f"{warning.category.__name__}: {warning.message}"
    return outcome


def kind_of(error):
    if isinstance(error, fbl.InfeasibleError):
        return "false infeasible, proven" if error.proven else "false infeasible, not proven"
    if isinstance(error, fbl.SolverError | fbl.CrossCheckError):
        return "solver error"
    return "refused" if isinstance(error, fbl.InputError) else "foreign exception"


def faults(judge, outcome, known, short):
    found = {}
    value = judge.objective(outcome.point)
    rival = judge.objective(known)
    if broken := judge.broken(outcome.point):
        found["broken rule"] = "; ".join(broken)
    else:
        if not abs(judge.shortfall(outcome.objective, outcome.point)) <= TOLERANCE:
            found["wrong objective"] = f"reported {outcome.objective:.9g}, and is {value:.9g}"
        if (gap := judge.shortfall(value, known)) > short:
            found["short"] = f"by {gap:.2g}: {value:.9g} against {rival:.9g}"
        known = judge.best([known, outcome.point])
    if outcome.bound is not None and not judge.shortfall(outcome.bound, known) <= TOLERANCE:
        found["false bound"] = f"{outcome.bound:.9g} excludes {judge.objective(known):.9g}"
    return found


def changes(problem, answer, method="alternating", **settings):
    """The variants of the problem that do not end as well as its answer, or end better."""
    judge = Judge(problem)
    found = {}
    for name, variant in variants(problem).items():
        outcome = attempt(variant.problem, method, False, settings)
        details = [f"{kind}: {detail}" for kind, detail in outcome.faults.items()]
        if outcome.point is not None:
            point = variant.back(outcome.point)
            details += [f"broken rule: {rule}" for rule in judge.broken(point)]
            value = judge.objective(point)
            if abs(judge.shortfall(value, answer)) > SHORT:
                details.append(f"{value:.9g} in place of {judge.objective(answer):.9g}")
        if details:
            found[f"changed by {name}"] = "; ".join(details)
    return found

"""Solve a random model through the public API, and say what is wrong with the outcome."""

import time
import warnings

import numpy as np

import fblmodel as fbl
from random_problems.trial import SHORT, Outcome, kind_of

from .plain import TOLERANCE
from .rival import STRICT


def trial(problem, known, method="local", **settings):
    """The outcome, judged against a point that is known to be feasible."""
    outcome = Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        try:
            result = fbl.solve(problem.build(fbl), method, **settings)
        except Exception as error:
            outcome.faults[kind_of(error)] = f"{type(error).__name__}: {error}"
        else:
            outcome = Outcome({}, result.values, result.objective, result.bound, result.status)
        outcome.seconds = time.perf_counter() - began
    for warning in caught:
        if not issubclass(warning.category, fbl.Caution):
            outcome.faults["leaked warning"] = f"{warning.category.__name__}: {warning.message}"
    if outcome.point is not None:
        outcome.faults |= faults(problem, outcome, known)
    return outcome


def shortfall(problem, value, known):
    """By what share a value is worse than a known one. Probabilities go by their logarithms."""
    if problem.is_probability:
        value, known = np.log(np.maximum([value, known], 1e-300))
        return (value - known) / max(-known, 1)
    planted = problem.at(problem.planted)
    size = max(abs(known), 1e-2 * planted.objective)  # an optimum of 0 has no size of its own
    return planted.sense * (known - value) / size


def faults(problem, outcome, known):
    found = {}
    answer, rival = problem.at(outcome.point), problem.at(known).objective
    value = answer.objective
    if broken := answer.broken():
        found["broken rule"] = "; ".join(broken)
    else:
        if not abs(shortfall(problem, outcome.objective, value)) <= TOLERANCE:
            found["wrong objective"] = f"reported {outcome.objective:.9g}, and is {value:.9g}"
        if (gap := shortfall(problem, value, rival)) > SHORT:
            found["short"] = f"by {gap:.2g}: {value:.9g} against {rival:.9g}"
    if outcome.bound is not None:
        for reached in [rival] if answer.broken(STRICT) else [rival, value]:
            if not shortfall(problem, outcome.bound, reached) <= TOLERANCE:
                found["false bound"] = f"{outcome.bound:.9g} excludes {reached:.9g}"
    return found

"""Solve an assignment problem through the public API, and say what is wrong with the outcome."""

import time
import warnings

import fblmodel as fbl
from support.random_models.trial import kind_of
from support.random_problems.trial import Outcome

from .judge import faults


def trial(problem, method="local", **settings):
    """Return the judged outcome of a solve. Its `faults` are empty if it found the optimum."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        try:
            result = fbl.solve(problem.model(fbl), method, **settings)
        except Exception as error:
            outcome = Outcome({kind_of(error): f"{type(error).__name__}: {error}"})
        else:
            point = dict(result.values)
            outcome = Outcome({}, point, result.objective, result.bound, result.status)
        outcome.seconds = time.perf_counter() - began
    for warning in caught:
        if not issubclass(warning.category, fbl.Caution):
            outcome.faults["leaked warning"] = f"{warning.category.__name__}: {warning.message}"
    outcome.faults = faults(problem, outcome)
    return outcome

"""Solve one wording of a random model through the public API, and map its answer back."""

import time
import warnings

import fblmodel as fbl
from support.random_problems.trial import Outcome


def kind_of(error):
    """Return the fault that an exception is, given that every model is feasible and bounded."""
    if not isinstance(error, fbl.Error):
        return "crash"
    if isinstance(error, fbl.InfeasibleError) and error.proven:
        return "false infeasible"
    if "unbounded" in str(error):
        return "false unbounded"
    return "raises"


def plain_outcome(wording, result):
    """Return a result in the variables, the units and the sign of the plain model."""
    factor = wording.objective_factor
    bound = None if result.bound is None else result.bound / factor
    point = wording.plain_point(result.values)
    outcome = Outcome({}, point, result.objective / factor, bound, result.status)
    if outside := wording.outside(result.values):
        outcome.faults["broken rule"] = f"{', '.join(outside)} is outside its declared bounds"
    if "epigraph" in wording.devices:
        level = float(result.values["level"])
        if not abs(result.objective - level) <= 1e-12 * abs(level):
            outcome.faults["wrong objective"] = f"reported {result.objective!r}, and is {level!r}"
    return outcome


def attempt(wording, method="local", **settings):
    """Return the outcome of a solve, which has not been judged on the plain model yet."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        began = time.perf_counter()
        try:
            result = fbl.solve(wording.build(fbl), method, **settings)
        except Exception as error:
            outcome = Outcome({kind_of(error): f"{type(error).__name__}: {error}"})
        else:
            outcome = plain_outcome(wording, result)
        outcome.seconds = time.perf_counter() - began
    for warning in caught:
        if not issubclass(warning.category, fbl.Caution):
            outcome.faults["leaked warning"] = f"{warning.category.__name__}: {warning.message}"
    return outcome

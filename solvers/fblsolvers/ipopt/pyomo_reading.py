"""Reading a Pyomo model: its active parts, and the present values of its data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.kernel.base import ICategorizedObject

from fblsolvers.ipopt.arrays import CONSTANT_TOLERANCE, FloatArray

# Components that restrict nothing. By name, so that pyomo.network need not be imported.
_HARMLESS = {
    *("Block", "Var", "Param", "Expression", "Suffix"),
    *("Set", "SetOf", "RangeSet", "BuildAction", "BuildCheck"),
    *("ExternalFunction", "Port"),  # the first is refused where it is called
}
# A root of a negative number is complex in Python, which `float` refuses with a TypeError.
_EVALUATION_ERRORS = (ArithmeticError, TypeError, ValueError)


def active_parts(model: Any) -> tuple[list[Any], list[Any]]:
    """Return the active objectives and constraints, and refuse any other restriction."""
    if isinstance(model, ICategorizedObject):
        raise IncompatibleModelError(
            "This interface to IPOPT cannot take a pyomo.kernel model: use pyomo.environ"
        )
    parts: dict[str, list[Any]] = {"Objective": [], "Constraint": []}
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in parts:
            parts[kind] += [part for part in component.values() if part.active]
        elif kind == "ContinuousSet":
            if "scheme" not in component.get_discretization_info():
                raise IncompatibleModelError(
                    f"IPOPT cannot take the ContinuousSet '{component}' until it is discretised"
                )
        elif kind not in _HARMLESS and component.ctype in model.collect_ctypes(active=True):
            raise IncompatibleModelError(f"IPOPT cannot take the {kind} component '{component}'")
    objectives, constraints = parts.values()
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise IncompatibleModelError(f"IPOPT takes one active objective, not several: {names}")
    return objectives, constraints


def undefined(what: Any, owner: Any, reason: Any) -> ValueError:
    """Return the error which says that `what`, in the component `owner`, has no value."""
    return ValueError(f"Cannot evaluate {what} in '{owner.name}': {reason}")


def _evaluate(fixed: Any) -> float:
    """Return a value quietly. `pyo.value`, `lb` and `ub` would log an error as well as raise it."""
    return float(fixed() if callable(fixed) else fixed)


def number(fixed: Any, owner: Any) -> float:
    """Return the value of a fixed expression within the objective or constraint `owner`."""
    try:
        value = _evaluate(fixed)
    except _EVALUATION_ERRORS as error:
        raise undefined(fixed, owner, error) from None
    if not math.isfinite(value):
        raise undefined(fixed, owner, f"its value is {value}")
    return value


def bounds(parts: Sequence[Any]) -> tuple[FloatArray, FloatArray]:
    """Return the lower and upper bounds of variables or constraints."""
    lower, upper = np.empty((2, len(parts)))
    for i, part in enumerate(parts):
        try:
            low, high = part.lower, part.upper
            lower[i] = -math.inf if low is None else _evaluate(low)
            upper[i] = math.inf if high is None else _evaluate(high)
        except _EVALUATION_ERRORS as error:
            raise undefined("a bound", part, error) from None
        if not (lower[i] < math.inf and upper[i] > -math.inf):
            raise undefined("a bound", part, f"the range is {lower[i]} to {upper[i]}")
    return lower, upper


def violated_rows(constant_bodies: dict[Any, Any]) -> list[str]:
    """Return the names of the constraints whose constant body lies outside their bounds."""
    rows = zip(constant_bodies.items(), *bounds(list(constant_bodies)), strict=True)
    return [
        constraint.name
        for (constraint, body), low, high in rows
        if not low - CONSTANT_TOLERANCE <= number(body, constraint) <= high + CONSTANT_TOLERANCE
    ]


def scaling_factors(model: Any, parts: Sequence[Any]) -> list[float]:
    """Return each part's `scaling_factor` suffix, or 1 where that is missing or not positive."""
    finder = SuffixFinder("scaling_factor", default=1.0, context=model)
    factors = [float(pyo.value(finder.find(part))) for part in parts]
    return [factor if factor > 0 else 1.0 for factor in factors]

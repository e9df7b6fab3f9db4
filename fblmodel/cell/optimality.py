"""The KKT conditions of an allocation, in log p and log ε.

A problem and a point go in. The fitted multipliers come out, with the residual that they leave.
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.expressions.nodes import Point
from fblmodel.model import kkt
from fblmodel.model.standard_form import Box
from fblmodel.tolerances import ERROR_FLOOR

EVERYTHING = ("power", "error", "user_variables")
_NEXT_TO_ZERO = 1e-320  # for a silent user's error of 0, whose Q⁻¹ would make its rate 0 · ∞


def expansion(problem: Problem, allocation: Allocation, free: Collection[str]) -> tuple[Point, Any]:
    """Return the point and the unit of each decision, which is 0 for one that is not `free`.

    Blocklengths are taken as given. So is silence, a local optimum since f falls steeply from 0.
    """
    power, error = allocation.power, allocation.error
    active = problem.snr(power) > 0
    point = problem.point(allocation)
    point["error"] = np.where(active, error, np.maximum(error, _NEXT_TO_ZERO))
    # A silent user's ε may be 0, so where a larger one could help, its unit is the largest ε.
    may_rise = ~active & problem.formulation.helpful_moves.larger_error
    silent_unit = np.minimum(error.max() or 1.0, problem.caps)
    sizes = {"power": power, "error": np.where(may_rise, silent_unit, point["error"])}
    fixed = np.zeros(problem.users)
    units = {name: sizes[name] if name in free else fixed for name in sizes}
    for variable in problem.formulation.user_variables.declared.values():
        if "user_variables" in free:
            units[variable.key] = variable.units(point[variable.key])
        else:
            units[variable.key] = np.zeros(variable.size)
    return point, units | {"blocklength": fixed, "served": fixed}


def fit(
    problem: Problem,
    allocation: Allocation,
    free: Collection[str] = EVERYTHING,
    quick: bool = False,
) -> kkt.Fit:
    """Fit the multipliers of the KKT conditions in the `free` decisions."""
    point, units = expansion(problem, allocation, free)
    floor = np.where(allocation.error < ERROR_FLOOR, point["error"], 0.0)
    variables = problem.formulation.user_variables
    low = {
        **point,
        **variables.named(variables.low),
        "power": np.zeros(problem.users),
        "error": floor,
    }
    high = {
        **point,
        **variables.named(variables.high),
        "power": np.full(problem.users, np.inf),
        "error": problem.caps,
    }
    return kkt.fit(problem.formulation.epigraph, point, Box(low, high), units, quick)


def residual(problem: Problem, allocation: Allocation, free: Collection[str] = EVERYTHING) -> float:
    """Return how far the allocation is from a stationary point in the `free` decisions."""
    return fit(problem, allocation, free, quick=True).residual

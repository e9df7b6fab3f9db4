"""The KKT conditions of an allocation, in log p and log ε."""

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
    """The point, and the unit of each decision. A decision that is not `free` has the unit 0.

    Blocklengths are taken as given. So is silence, a local optimum since f falls steeply from 0.
    """
    power, error = allocation.power, allocation.error
    active = problem.snr(power) > 0
    point = problem.point(allocation)
    point["error"] = np.where(active, error, np.maximum(error, _NEXT_TO_ZERO))
    # A silent user's ε may be 0, so where a larger one could help, it has a unit of its own.
    may_rise = ~active & problem.formulation.helpful_moves.larger_error
    own_unit = np.minimum(error.max() or 1.0, problem.caps)
    sizes = {"power": power, "error": np.where(may_rise, own_unit, point["error"])}
    fixed = np.zeros(problem.users)
    units = {name: sizes[name] if name in free else fixed for name in sizes}
    for own in problem.formulation.user_variables.declared.values():
        units[own.key] = (
            own.units(point[own.key]) if "user_variables" in free else np.zeros(own.size)
        )
    return point, units | {"blocklength": fixed, "served": fixed}


def fit(
    problem: Problem,
    allocation: Allocation,
    free: Collection[str] = EVERYTHING,
    quick: bool = False,
) -> kkt.Fit:
    point, units = expansion(problem, allocation, free)
    floor = np.where(allocation.error < ERROR_FLOOR, point["error"], 0.0)
    own = problem.formulation.user_variables
    low = {**point, **own.named(own.low), "power": np.zeros(problem.users), "error": floor}
    high = {
        **point,
        **own.named(own.high),
        "power": np.full(problem.users, np.inf),
        "error": problem.caps,
    }
    return kkt.fit(problem.formulation.epigraph, point, Box(low, high), units, quick)


def residual(problem: Problem, allocation: Allocation, free: Collection[str] = EVERYTHING) -> float:
    return fit(problem, allocation, free, quick=True).residual

"""Explanations for an objective that is unbounded or undefined.

Every decision is bounded, so the cause is always a logarithm or a division that reaches 0.
"""

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.ranges import Ranges
from fblmodel.errors import InfeasibleError, InputError
from fblmodel.model.poles import culprit, looming_pole


def unbounded(problem: Problem, point: Allocation) -> InputError:
    return InputError(
        f"The objective is unbounded: at the feasible powers "
        f"{np.array2string(point.power, threshold=8, precision=4)}, "
        f"{culprit(problem.model, problem.values(point))}. "
        "Add a constraint that keeps it from 0, such as MinBits or MinRate."
    )


def undefined(problem: Problem, point: Allocation) -> InfeasibleError:
    reason = culprit(problem.model, problem.values(point))
    return InfeasibleError(f"The objective is undefined at this method's point: {reason}.")


def suspicion(problem: Problem) -> str:
    """A sentence on a pole within reach that could make the objective unbounded, or nothing."""
    if problem.is_tradeoff:
        return ""
    ranges = Ranges(problem)
    return looming_pole(problem.model, ranges.box(ranges.required, ranges.able))

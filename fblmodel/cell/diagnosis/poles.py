"""Explanations for an objective that is unbounded or undefined.

Every decision is bounded, so the cause is always a logarithm or a division that reaches 0. A
problem and a point go in, and an error or a sentence that names that term comes out.
"""

import numpy as np

from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import InfeasibleError, InputError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.poles import culprit, looming_pole
from fblmodel.model.unboundedness import reached_pole

# A pole is sought between two of this many random powers. More of them confirm more poles, and
# each costs an evaluation of the model.
_PROBES = 64
_LOPSIDED = 6  # the largest exponent on a user's share, so that some have next to nothing


def unbounded(problem: Problem, point: Allocation) -> InputError:
    """Return the error for a feasible point at which the objective is infinitely good."""
    return InputError(
        f"The objective is unbounded: at the feasible powers "
        f"{np.array2string(point.power, threshold=8, precision=4)}, "
        f"{culprit(problem.model, problem.values(point))}. "
        "Add a constraint that keeps it from 0, such as MinBits or MinRate."
    )


def undefined(problem: Problem, point: Allocation) -> InfeasibleError:
    """Return the error for a point at which the objective has no value."""
    reason = culprit(problem.model, problem.values(point))
    return InfeasibleError(f"The objective is undefined at this method's point: {reason}.")


def pole_note(problem: Problem) -> str:
    """Return a sentence on a pole that makes the objective unbounded, or might; or nothing."""
    if problem.is_normalised:
        return ""
    ranges = QuantityRanges(problem)
    if not (
        possible_pole := looming_pole(
            problem.model, ranges.box(ranges.required, ranges.can_be_served)
        )
    ):
        return ""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.ones(problem.users + 1), _PROBES)[:, 1:]
    powers = problem.budget * shares ** rng.uniform(1, _LOPSIDED, shares.shape)

    def point_at(power: Array) -> Point:
        return problem.values(problem.allocation(power, problem.caps))

    return reached_pole(problem.model, powers, point_at) or possible_pole

"""Shadow prices where limits tie: the least multiplier that each rule can have.

If the normals of the binding limits are dependent, many multipliers fit. Loosening one limit alone
then gains its least one, which is 0 for a rule that is given twice.
"""

from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from fblmodel.helpers.validation import Array, Mask

_NEGLIGIBLE = 1e-7  # of a normal's largest entry, of a null vector, or as a relative slack


def least_multipliers(normals: Any, slacks: Array, fitted: Array, among: Mask) -> Array:
    """Return the fitted multipliers, with those `among` them lowered as far as ties allow.

    `normals` is a sparse matrix with a column for each limit.
    """
    least = fitted.copy()
    candidates = _without_private_variable(normals, (slacks < _NEGLIGIBLE) | (fitted > 0))
    if not (among & candidates & (fitted > 0)).any():
        return least
    columns = np.flatnonzero(candidates)
    ties = null_space(normals[:, columns].toarray(), rcond=_NEGLIGIBLE)
    ties[np.abs(ties) < _NEGLIGIBLE] = 0.0
    for place, column in enumerate(columns):
        if among[column] and fitted[column] > 0 and ties[place].any():
            # Move along the ties, while no multiplier turns negative.
            moved = linprog(ties[place], -ties, fitted[columns], bounds=(None, None))
            left = fitted[column] + moved.fun if moved.success else np.nan
            least[column] = 0.0 if left < _NEGLIGIBLE * fitted[column] else left
    return least


def _without_private_variable(normals: Any, candidates: Mask) -> Mask:
    """Leave out each limit that alone holds some variable, since that fixes its multiplier."""
    holds = (abs(normals) > 0).astype(int)
    while True:
        is_private = holds @ candidates.astype(int) == 1
        is_fixed = candidates & (holds.T @ is_private.astype(int) > 0)
        if not is_fixed.any():
            return candidates
        candidates = candidates & ~is_fixed

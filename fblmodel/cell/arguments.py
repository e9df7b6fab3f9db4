"""Validation of the arguments of `Scenario`, one at a time.

Each function takes what the user gave. It returns the form that a scenario stores, or raises an
`InputError` that says what is allowed.
"""

import reprlib
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.objectives import NAMED, TRADEOFF
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.model.statement import Constraint, Objective
from fblmodel.theory.interference import NOMA


def read_only(array: Array) -> Array:
    """Return a copy of the array that cannot be written to."""
    array = array.copy()
    array.flags.writeable = False
    return array


def checked_gains(gains: ArrayLike) -> Array:
    array = validation.numbers("gains", gains, validation.GAIN)
    if array.ndim > 1 or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}; it must be a list with a gain for each user, and "
            "at least one. For a matrix of draws, use solve_many."
        )
    validation.check_size("gains", 1, array.size)
    return np.atleast_1d(array)


def checked_names(names: Any, users: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else []
    if len(listed) != users or not all(isinstance(name, str) and name for name in listed):
        raise InputError(
            f"names is {reprlib.repr(names)}; it must be {users} non-empty strings, one a user."
        )
    name, count = Counter(listed).most_common(1)[0]
    if count > 1:
        raise InputError(f"names has the duplicate {name!r}; each user needs its own name.")
    return tuple(map(str, listed))


def checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for item in listed:
        if not isinstance(item, Constraint):
            raise InputError(
                f"constraints holds {reprlib.repr(item)}; each must be a Constraint(name, rule) "
                "or a built-in one such as MinRate."
            )
    return listed


def checked_objective(objective: Any) -> str | Objective:
    if isinstance(objective, Objective):
        return objective
    if callable(objective):
        raise InputError("objective is a bare function; wrap it in Maximize(...) or Minimize(...).")
    name = objective.replace("_", "-") if isinstance(objective, str) else objective
    return validation.choice("objective", TRADEOFF if name is None else name, NAMED)


def checked_priorities(priorities: Any, users: int) -> Array | None:
    if priorities is None:
        return None
    return read_only(validation.per_user("priorities", priorities, validation.POSITIVE, users))


def checked_noise(noise: Any, users: int) -> Any:
    """Return one noise power as a float, or a noise power for each user as an array."""
    if np.ndim(validation.numbers("noise_power", noise, validation.POWER)) == 0:
        return float(noise)
    return read_only(validation.per_user("noise_power", noise, validation.POWER, users))


def checked_interference(interference: Any, users: int) -> Array | str | None:
    if interference is None:
        return None
    if isinstance(interference, str):
        return validation.choice(
            "interference, if not a matrix,", interference.replace("_", "-"), NOMA
        )
    matrix = validation.numbers("interference", interference, validation.GAIN)
    if matrix.shape != (users, users):
        raise InputError(
            f"interference has shape {matrix.shape}; it must be {users} × {users}, where [i][j] is "
            "the gain from user j's signal to receiver i."
        )
    if (direct := np.flatnonzero(matrix.diagonal())).size:
        user = direct[0]
        raise InputError(
            f"interference[{user}, {user}] is {matrix[user, user]:g}; the diagonal must be "
            "0, since the direct gains go in gains."
        )
    return read_only(matrix)

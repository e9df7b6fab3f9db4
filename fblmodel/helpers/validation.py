"""Validate arguments: a user's value goes in, and a checked number, array or name comes out.

Each refusal is an `InputError` that names the field, the value and what is allowed.
"""

import difflib
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fblmodel.errors import InputError

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

MAX_USERS = 10_000
MAX_DRAWS = 10_000_000
MAX_GAINS = 50_000_000  # draws × users


@dataclass(frozen=True)
class Range:
    """A range tests a quantity's values, and hints at the likely slip behind a bad one."""

    allowed: str
    test: Callable[[Any], Any]
    hint: Callable[[float], str] = lambda _: ""

    def refusal(self, field: str, value: float) -> InputError:
        return InputError(f"{field} is {value:.15g}; it must be {self.allowed}.{self.hint(value)}")


def _decibel_hint(value: float) -> str:
    return " Was it in dB?" if -np.inf < value < 0 else ""


def _reliability_hint(value: float) -> str:
    for whole in (1, 100):
        if whole / 2 < value < whole:
            return (
                f" Was it a reliability? That is an error probability of {1 - value / whole:.6g}."
            )
    return ""


FINITE = Range("a finite number", np.isfinite)
POSITIVE = Range("a finite number above 0", lambda x: np.isfinite(x) & (x > 0))
NONNEGATIVE = Range("a finite number, 0 or more", lambda x: np.isfinite(x) & (x >= 0))
GAIN = Range("a finite linear power ratio, 0 or more", NONNEGATIVE.test, _decibel_hint)
POWER = Range("a finite linear power above 0", POSITIVE.test, _decibel_hint)
BUDGET = Range("a linear power above 0 (inf for none)", lambda x: x > 0, _decibel_hint)
POWER_LIMIT = Range("a linear power, 0 or more (inf for none)", lambda x: x >= 0, _decibel_hint)
CAP = Range("an error probability in (0, 0.5)", lambda x: (x > 0) & (x < 0.5), _reliability_hint)
PROBABILITY = Range("a probability in [0, 1]", lambda x: (x >= 0) & (x <= 1))
GAP = Range("from 0 to 100 dB", lambda x: (x >= 0) & (x <= 100))
WEIGHT = Range("in [0, 1]", PROBABILITY.test)
# The normal approximation also holds for a share of a frame that is not whole.
REAL_BLOCKLENGTH = Range("from 1 to 1e9 channel uses", lambda x: (x >= 1) & (x <= 1e9))
BLOCKLENGTH = Range(
    "a whole number of channel uses, from 1 to 1e9",
    lambda x: (x >= 1) & (x <= 1e9) & (x == np.floor(x)),
)


def numbers(field: str, value: Any, within: Range) -> Array:
    """Return `value` as a checked float array of any shape, without a copy if it is one already."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind == "c":
            raise InputError(f"{field} is complex; it must be real. For coefficients h, pass |h|².")
        if raw.dtype.kind not in "iufO" or value is None or np.ma.is_masked(value):
            raise TypeError
        array: Array = raw.astype(float, copy=False)
    except InputError as error:
        if str(error).startswith(field):
            raise
        raise InputError(f"{field} takes numbers here, and no expression.") from None
    except (TypeError, ValueError, OverflowError):
        hint = " For several, give a list and not a dict." if isinstance(value, dict) else ""
        raise InputError(
            f"{field} is {reprlib.repr(value)}; it must be {within.allowed}.{hint}"
        ) from None
    valid = np.asarray(within.test(array))
    if not valid.all():
        place = np.unravel_index(np.argmin(valid), array.shape)
        suffix = f"[{', '.join(map(str, place))}]" if place else ""
        raise within.refusal(field + suffix, float(array[place]))
    return array


def number(field: str, value: Any, within: Range) -> float:
    """Return `value` as one float, which must lie in the range."""
    array = numbers(field, value, within)
    if array.ndim:
        raise InputError(f"{field} is {reprlib.repr(value)}; it must be one number.")
    return float(array)


def whole(field: str, value: Any, low: int, high: int) -> int:
    """Return `value` as a whole number, which must lie from `low` to `high`."""
    within = Range(
        f"a whole number from {low} to {high:,}",
        lambda x: (x >= low) & (x <= high) & (x == np.floor(x)),
    )
    number(field, value, within)
    return int(value)


def seed(value: Any) -> int:
    """Return `value` as the seed of a random generator."""
    return whole("seed", value, 0, 2**63)


def per_user(field: str, value: Any, within: Range, users: int) -> Array:
    """Return a fresh array with a value for each user, from one value for all or from one each."""
    array = numbers(field, value, within)
    if array.shape not in ((), (users,)):
        size = f"{array.size} values" if array.ndim == 1 else f"shape {array.shape}"
        raise InputError(
            f"{field} has {size} for {users} users; it must be one number, or one for each user."
        )
    return np.broadcast_to(array, users).copy()


def broadcast(arrays: dict[str, Array]) -> list[Array]:
    """Return the arrays in a common shape, or refuse them by name if they have none."""
    try:
        return list(np.broadcast_arrays(*arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The shapes are {shapes}; they must broadcast together.") from None


def check_size(field: str, draws: int, users: int, links: int | None = None) -> None:
    """Refuse too many users, draws or gains. A draw has `links` gains, or else one a user."""
    for count, limit, what in (
        (users, MAX_USERS, "users"),
        (draws, MAX_DRAWS, "draws"),
        (draws * (links or users), MAX_GAINS, "gains (draws × users)"),
    ):
        if count > limit:
            raise InputError(f"{field} has {count:,} {what}; the limit is {limit:,}.")


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that suggests the nearest known word, or "" if none is near."""
    nearest = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def choice(field: str, value: Any, known: Iterable[str]) -> str:
    """Return `value`, which must be one of the known names."""
    options = list(known)
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{field} is {value!r}; it must be one of {', '.join(options)}."
            + suggestion(value, options)
        )
    return value

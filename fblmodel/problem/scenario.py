"""The problem's data."""

import copy
import reprlib
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import Caution, InputError
from fblmodel.inputs import Array
from fblmodel.language.relation import Relation
from fblmodel.language.rule import Constraint, trace
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares

MAX_SNR = 1e18
_NO_SNR = 1e-100  # below this, 1/SNR and its square would overflow
_FIELDS = (
    *("gains", "max_error", "power_budget", "blocklength"),
    *("weight", "noise_power", "names", "constraints"),
)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Scenario:
    """An access point and its users. Immutable and validated.

    gains: linear power gains g_i.
    max_error: caps ε̄_i in (0, 0.5); one number serves for all users.
    power_budget, noise_power: P and σ², linear and in the same unit.
    blocklength: L, in complex channel uses.
    weight: ω in [0, 1]. At 1 only the sum rate counts, at 0 only the largest error.
    """

    gains: Array
    max_error: Array
    power_budget: float
    blocklength: int
    weight: float
    noise_power: float
    names: tuple[str, ...] | None
    constraints: tuple[Constraint, ...]

    def __init__(
        self,
        gains: ArrayLike,
        max_error: ArrayLike,
        power_budget: float,
        blocklength: int,
        weight: float = 0.9,
        noise_power: float = 1.0,
        names: Sequence[str] | None = None,
        constraints: Iterable[Constraint] = (),
    ) -> None:
        checked = _checked_gains(gains)
        vars(self).update(
            gains=_read_only(checked),
            max_error=_read_only(inputs.per_user("max_error", max_error, inputs.CAP, len(checked))),
            power_budget=inputs.number("power_budget", power_budget, inputs.POWER),
            blocklength=int(inputs.number("blocklength", blocklength, inputs.BLOCKLENGTH)),
            weight=inputs.number("weight", weight, inputs.WEIGHT),
            noise_power=inputs.number("noise_power", noise_power, inputs.POWER),
            names=_checked_names(names, len(checked)),
            constraints=_checked_constraints(constraints),
        )
        _ = self._full_snr, self._relations  # both can refuse
        if self.blocklength < 100:
            warnings.warn(
                f"blocklength is {self.blocklength}; below 100 the normal approximation is loose.",
                Caution,
                stacklevel=2,
            )

    def replace(self, **changes: Any) -> "Scenario":
        """A variant with some fields changed."""
        for field in changes:
            inputs.choice("A field to replace", field, _FIELDS)
        return Scenario(**{field: getattr(self, field) for field in _FIELDS} | changes)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The users' names, or their indices as text."""
        return self.names or tuple(map(str, range(len(self.gains))))

    @cached_property
    def shannon_sum_rate(self) -> float:
        """SR∞, Shannon's sum rate under water-filling, in nats per channel use."""
        return float(shannon_sum_rate(self._full_snr))

    def snr(self, power: ArrayLike) -> Array:
        """x_i = g_i p_i / σ², linear."""
        return np.asarray(self._full_snr * np.divide(power, self.power_budget))

    def waterfilling(self) -> Array:
        """The powers that attain SR∞."""
        return self.power_budget * waterfill_shares(self._full_snr)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        """Code that rebuilds the scenario, every digit kept."""
        values = {field: getattr(self, field) for field in _FIELDS}
        values |= {"gains": self.gains.tolist(), "max_error": self.max_error.tolist()}
        shown = (f"{field}={value!r}" for field, value in values.items() if value not in (None, ()))
        return f"Scenario({', '.join(shown)})"

    def _values(self) -> tuple[Any, ...]:
        scalars = self.power_budget, self.blocklength, self.weight, self.noise_power
        return tuple(self.gains), tuple(self.max_error), scalars, self.names, self._relations

    @cached_property
    def _full_snr(self) -> Array:
        return _read_only(full_snr(self, self.gains))

    @cached_property
    def _relations(self) -> tuple[Relation, ...]:
        return tuple(r for rule in self.constraints for r in trace(rule, self.labels))


def traced(scenario: Scenario) -> tuple[Relation, ...]:
    return scenario._relations


def variant(scenario: Scenario, **checked: Any) -> Scenario:
    """A variant for the same users, without validating, tracing or warning again."""
    changed = copy.copy(scenario)
    vars(changed).update(checked)
    for derived in ("shannon_sum_rate", "_full_snr"):
        vars(changed).pop(derived, None)
    return changed


def full_snr(scenario: Scenario, gains: Array) -> Array:
    """a_i = g_i P / σ², the SNR with the whole budget. Methods see the units only through it."""
    with np.errstate(over="ignore"):
        snr = gains / scenario.noise_power * scenario.power_budget
    if snr.max() > MAX_SNR:
        raise InputError(
            f"gain × power_budget / noise_power reaches {snr.max():.3g}; it must be at most "
            f"{MAX_SNR:g} (180 dB). Are all three linear, and the two powers in one unit?"
        )
    return np.where(snr < _NO_SNR, 0.0, snr)


def _read_only(array: Array) -> Array:
    array = array.copy()
    array.flags.writeable = False
    return array


def _checked_gains(gains: ArrayLike) -> Array:
    array = inputs.numbers("gains", gains, inputs.GAIN)
    if array.ndim > 1 or array.size == 0:
        raise InputError(
            f"gains has shape {array.shape}; it must be a list with a gain for each user, and "
            "at least one. For a matrix of draws, use solve_many."
        )
    inputs.check_size("gains", 1, array.size)
    return np.atleast_1d(array)


def _checked_names(names: Any, users: int) -> tuple[str, ...] | None:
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


def _checked_constraints(constraints: Any) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for item in listed:
        if not isinstance(item, Constraint):
            raise InputError(
                f"constraints holds {reprlib.repr(item)}; each must be a Constraint(name, rule) "
                "or a built-in one such as MinRate."
            )
    return listed

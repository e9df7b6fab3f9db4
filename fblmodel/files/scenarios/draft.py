"""Merge the fields of a scenario file, a table of users and flags, and build their Scenario.

A later source overrides an earlier one, and a user's field overrides the default for all users.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fblmodel.cell.blocklength import Between
from fblmodel.cell.constraints import MaxPower, MinBits, MinRate
from fblmodel.cell.objectives import TRADEOFF
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.keywords import keyword
from fblmodel.files.scenarios.quantities import ABSOLUTE_UNITS, USER, Fields, Reading
from fblmodel.helpers import validation
from fblmodel.model.statement import Constraint
from fblmodel.theory.channel import path_gain

_RANGE = ("min_blocklength", "max_blocklength")
# Each field stands in for these others, so giving it replaces them.
_ALTERNATIVES = {
    "gain": ("distance",),
    "distance": ("gain",),
    "blocklength": _RANGE,
    **dict.fromkeys(_RANGE, ("blocklength",)),
}


def _within_frame(frame: float, v: Any) -> Any:
    return v.blocklength.sum() <= frame


@dataclass
class ScenarioDraft:
    """A draft collects a scenario's fields, each with the place where it was read.

    `common` holds the cell's fields, and the defaults of the users' fields.
    """

    source: str = "The scenario"
    common: Fields = field(default_factory=dict)
    users: list[Fields] = field(default_factory=list)
    path_loss: Fields = field(default_factory=dict)
    constraints: list[Constraint] = field(default_factory=list)
    constraint_powers: list[Reading] = field(default_factory=list)

    def override(self, fields: Fields) -> None:
        """Set these fields for everyone, and drop the earlier values and their alternatives."""
        for name in fields:
            for holder in (self.common, *self.users):
                # One end of a range leaves a user's fixed length alone.
                is_one_end = name in _RANGE and not set(_RANGE) <= set(fields)
                keeps_length = is_one_end and holder is not self.common
                alternatives = () if keeps_length else _ALTERNATIVES.get(name, ())
                for replaced in (name, *alternatives):
                    holder.pop(replaced, None)
        self.common |= fields

    def replace_users(self, users: list[Fields]) -> None:
        """Replace the users, and drop the defaults that only described the old ones."""
        self.users = users
        for name in set(self.common) & set(USER):
            value = self.common[name].value
            stated = [bool({name, *_ALTERNATIVES.get(name, ())} & set(user)) for user in users]
            is_misfit = isinstance(value, list) and len(value) != len(users)
            is_superseded = name in ("gain", "distance") and all(stated)
            if (is_misfit and any(stated)) or is_superseded:
                del self.common[name]

    def count(self) -> int | None:
        """Return the number of users, or None if nothing states it."""
        if self.users:
            return len(self.users)
        defaults = (self.common[name].value for name in USER if name in self.common)
        return next((len(value) for value in defaults if isinstance(value, list)), None)

    def names(self) -> list[str] | None:
        """Return the users' names, which must differ, or None if no user has one."""
        readings = self._column("name")
        if not any(readings):
            return None
        places: dict[str, str] = {}
        for index, reading in enumerate(readings):
            name = str(reading.value if reading else index)
            where = reading.where if reading else f"{self.source}, user {index + 1}"
            if name in places:
                raise InputError(
                    f"{where}: {name!r} is a duplicate of {places[name]}; names must differ."
                )
            places[name] = where
        return list(places)

    def has(self, name: str) -> bool:
        """Say whether the field, or an alternative to it, is given for anyone."""
        names = {name, *_ALTERNATIVES.get(name, ())}
        return any(names & set(holder) for holder in (self.common, *self.users))

    def in_watts(self) -> bool:
        """Say whether any power has an absolute unit, such as dBm or watts."""
        return any(reading.unit in ABSOLUTE_UNITS for reading in self._powers())

    def build(self) -> Scenario:
        """Return the Scenario. Refuse a draft with a field that is missing or in conflict."""
        self._check_units()
        for name in ("power_budget", "blocklength"):
            if not self.has(name):
                raise InputError(f"{self.source}: {name} is missing.")
        cell = {name: reading.value for name, reading in self.common.items() if name not in USER}
        constraints = []
        bounds: list[tuple[str, Callable[[Any], Constraint], float]]
        bounds = [
            ("min_rate", MinRate, 0.0),
            ("min_bits", MinBits, 0.0),
            ("max_power", MaxPower, np.inf),
        ]
        for name, constraint, default in bounds:
            if any(readings := self._column(name)):
                levels = [reading.value if reading else default for reading in readings]
                # One level for all stays one, so that it fits any number of users in a sweep.
                constraints.append(constraint(levels if len(set(levels)) > 1 else levels[0]))
        if cell.get("interference") == "none":
            del cell["interference"]
        if "frame" in cell:
            constraints.append(Constraint("frame", partial(_within_frame, cell.pop("frame"))))
        cell["blocklength"] = self._blocklength()
        if self.has("noise_power"):
            noise = self._required("noise_power")
            cell["noise_power"] = noise if len(set(noise)) > 1 else noise[0]
        if self.has("priority"):
            cell["priorities"] = [r.value if r else 1.0 for r in self._column("priority")]
        if "weight" in cell and cell.get("objective", TRADEOFF) != TRADEOFF:
            warn(f"{self.common['weight'].where}: only the objective {TRADEOFF!r} has a weight.")
        gains, caps, names = self.gains(), self._required("max_error"), self.names()
        try:
            return Scenario(
                gains, caps, names=names, constraints=constraints + self.constraints, **cell
            )
        except InputError as error:
            raise InputError(f"{self.source}: {error}") from None

    def _column(self, name: str) -> list[Reading | None]:
        """Return each user's reading of a field, or else its default, or else None."""
        count = self.count() or 1
        validation.check_size(self.source, 1, count)
        shared: list[Reading | None] = [None] * count
        if reading := self.common.get(name):
            values = reading.value if isinstance(reading.value, list) else [reading.value] * count
            if len(values) != count:
                raise InputError(
                    f"{reading.where}: {name} has {len(values)} values for {count} users; it must "
                    "be one value, or one for each user."
                )
            shared = [reading._replace(value=value) for value in values]
        column = [
            user.get(name, other)
            for user, other in zip(self.users or [{}] * count, shared, strict=True)
        ]
        for entry in column:
            if entry and isinstance(entry.value, list):
                raise InputError(f"{entry.where}: {name} is a list; one user has one value.")
        return column

    def _required(self, name: str) -> list[Any]:
        """Return each user's value of a field that no user may lack."""
        readings = self._column(name)
        if None in readings:
            raise InputError(f"{self.source}: user {readings.index(None) + 1} has no {name}.")
        return [reading.value for reading in readings if reading]

    def gains(self) -> list[float]:
        """Return each user's linear gain, as given or by the path loss at its distance."""
        gains = []
        pairs = zip(self._column("gain"), self._column("distance"), strict=True)
        for user, (gain, distance) in enumerate(pairs, start=1):
            if gain and distance:
                raise InputError(
                    f"{distance.where}: both a gain and a distance are given; keep one."
                )
            if gain:
                gains.append(gain.value)
            elif not distance:
                raise InputError(f"{self.source}: user {user} has no gain, gain_db or distance.")
            elif len(self.path_loss) < 2:
                raise InputError(
                    f"{distance.where}: a distance needs a [path_loss] table in the scenario file, "
                    "with exponent and gain_at_1m_db."
                )
            else:
                model = {name: reading.value for name, reading in self.path_loss.items()}
                gains.append(path_gain(distance.value, **model))
        return gains

    def _blocklength(self) -> Any:
        """Return the users' blocklengths, each fixed or a range.

        One for all stays one, so that it fits any number of users in a sweep.
        """
        lengths: list[Any] = []
        columns = zip(*map(self._column, ("blocklength", *_RANGE)), strict=True)
        for user, (fixed, low, high) in enumerate(columns):
            user_fields = self.users[user] if self.users else self.common
            if fixed and (low or high):  # a user's key outranks one at the top
                if ("blocklength" in user_fields) == any(name in user_fields for name in _RANGE):
                    raise InputError(
                        f"{fixed.where}: both a blocklength and a range are given; keep one."
                    )
                fixed = fixed if "blocklength" in user_fields else None
            if not fixed and not (low and high):
                raise InputError(
                    f"{self.source}: user {user + 1} needs a blocklength, or both min_blocklength "
                    "and max_blocklength."
                )
            lengths.append(fixed.value if fixed else Between(low.value, high.value))
        return lengths if len(set(lengths)) > 1 else lengths[0]

    def _powers(self) -> list[Reading]:
        """Return every reading that is a power."""
        cell = [self.common.get(name) for name in ("power_budget", "circuit_power")]
        readings = [*cell, *self._column("noise_power"), *self._column("max_power")]
        return [reading for reading in readings if reading] + self.constraint_powers

    def _check_units(self) -> None:
        """Refuse absolute powers without a noise power, and warn of powers that lack a unit."""
        absolute = [reading for reading in self._powers() if reading.unit in ABSOLUTE_UNITS]
        if not absolute:
            return
        if not self.has("noise_power"):
            raise InputError(
                f"{absolute[0].where}: a power in dBm or watts needs the noise power too, or the "
                "noise would be one watt; put noise_power_dbm in the scenario file, or give "
                f"{keyword('noise_power_dbm')}."
            )
        if bare := [reading for reading in self._powers() if reading.unit not in ABSOLUTE_UNITS]:
            read_as = "dBW" if bare[0].unit == "db" else "watts"
            warn(f"{bare[0].where} was read in {read_as}, since other powers have a unit.")

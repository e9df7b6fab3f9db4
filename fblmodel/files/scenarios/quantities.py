"""Read keys with units, such as `gain_db` or `Max power (dBm)`, against a schema.

Keys and raw values go in. Fields come out, whose values are linear and within their ranges.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.files.tables.numerals import NumberReader
from fblmodel.helpers import validation
from fblmodel.labels.matching import normalised
from fblmodel.theory.interference import NOMA
from fblmodel.units import from_db, from_dbm

_TO_LINEAR: dict[str, Callable[[float], float]] = {
    **dict.fromkeys(("", "linear", "w", "m", "nats"), float),
    "db": from_db,
    "dbw": from_db,
    "dbm": from_dbm,
    "mw": lambda value: value / 1000,
    "km": lambda value: value * 1000,
    "bits": lambda value: value * math.log(2),
    "bytes": lambda value: value * 8,
    "loss_db": lambda value: from_db(-value),
    "amplitude": lambda value: value * value,
    "percent": lambda value: value / 100,
}
ABSOLUTE_UNITS = ("dbm", "dbw", "w", "mw")
RATIO_UNITS = ("", "db", "linear")
POWER_UNITS = (*RATIO_UNITS, *ABSOLUTE_UNITS)


@dataclass(frozen=True)
class Quantity:
    """A quantity states the values, the units and the spellings that one field accepts."""

    within: validation.Range | None = None  # None for text
    units: tuple[str, ...] = ("",)
    aliases: tuple[str, ...] = ()
    spellings: tuple[tuple[str, str], ...] = ()  # whole keys, each with the unit that it implies
    words: tuple[str, ...] = ()  # that may stand in place of numbers


class Reading(NamedTuple):
    """A reading is a field's value, with the unit and the place in which it was given."""

    value: Any  # linear; a list if a list was given
    unit: str
    where: str


Schema = Mapping[str, Quantity]
Fields = dict[str, Reading]

PAYLOAD_KEYS = (
    ("bits", ""),
    ("payload_bits", ""),
    ("bytes", "bytes"),
    ("payload_bytes", "bytes"),
    ("min_bytes", "bytes"),
)
USER: Schema = {
    "name": Quantity(aliases=("names", "user")),
    "gain": Quantity(validation.GAIN, RATIO_UNITS, ("gains",)),
    "distance": Quantity(validation.POSITIVE, ("", "m", "km")),
    "max_error": Quantity(validation.CAP, ("", "percent")),
    "min_rate": Quantity(validation.NONNEGATIVE, ("", "nats", "bits")),
    "min_bits": Quantity(validation.NONNEGATIVE, spellings=PAYLOAD_KEYS),
    "blocklength": Quantity(validation.BLOCKLENGTH),
    "min_blocklength": Quantity(validation.BLOCKLENGTH),
    "max_blocklength": Quantity(validation.BLOCKLENGTH),
    "priority": Quantity(validation.POSITIVE, aliases=("priorities",)),
    "max_power": Quantity(validation.POWER_LIMIT, POWER_UNITS),
    "noise_power": Quantity(validation.POWER, POWER_UNITS),
}
CELL: Schema = {
    "power_budget": Quantity(validation.BUDGET, POWER_UNITS),
    "frame": Quantity(validation.BLOCKLENGTH),
    "interference": Quantity(validation.GAIN, RATIO_UNITS, words=(*NOMA, "none")),
    "dispersion": Quantity(),
    "weight": Quantity(validation.WEIGHT),
    "objective": Quantity(),
    "gap_db": Quantity(validation.GAP),
    "circuit_power": Quantity(validation.NONNEGATIVE, POWER_UNITS),
}


class KeyReader:
    """This reads the keys and values of one schema. Messages suggest the keys in `also` too."""

    def __init__(self, schema: Schema, numbers: NumberReader, also: Iterable[str] = ()) -> None:
        self._schema, self._numbers = schema, numbers
        spellings = {
            f"{name}_{unit}".rstrip("_"): (field, unit)
            for field, quantity in schema.items()
            for name in (field, *quantity.aliases)
            for unit in quantity.units
        }
        for field, quantity in schema.items():
            spellings |= {key: (field, unit) for key, unit in quantity.spellings}
        self._keys = {normalised(spelling): meaning for spelling, meaning in spellings.items()}
        self._spellings, self._known = [*spellings, *also], [*schema, *also]

    def knows(self, key: object) -> bool:
        return normalised(key) in self._keys

    def meaning(self, key: object, where: str) -> tuple[str, str]:
        """Return the field and the unit that a key names."""
        if not self.knows(key):
            spelling = re.sub(r"\W+", "_", str(key)[:60]).strip("_")
            hint = validation.suggestion(spelling, self._spellings)
            # The nearest key to a payload may mix up bits and bytes, and so be 8 times off.
            if re.search("(?i)payload|byte|octet|'(min_)?bits", f"{key}{hint}"):
                is_bytes = re.search(r"(?<![A-Za-z])B\b|(?i:byte|octet)", str(key))
                hint = " For a payload in bytes, write payload_bytes"
                hint += "." if is_bytes else "; for one in bits, payload_bits."
            raise InputError(
                f"{where}: {key!r} is not a known key.{hint} The keys are "
                f"{', '.join(self._known)}; a unit is added as in gain_db."
            )
        return self._keys[normalised(key)]

    def read(self, entries: Iterable[tuple[object, Any, str]]) -> Fields:
        """Return the fields that the entries give. An entry is a key, its value, and its place."""
        fields: Fields = {}
        keys: dict[str, object] = {}
        for key, raw, where in entries:
            field, unit = self.meaning(key, where)
            if field in fields:
                raise InputError(
                    f"{where}: both {keys[field]} and {key} are given, and they may disagree; "
                    "keep one."
                )
            keys[field] = key
            fields[field] = Reading(self._values(field, unit, raw, where), unit, where)
        return fields

    def _values(self, field: str, unit: str, raw: Any, where: str) -> Any:
        """Return a field's checked value, which may be a word, one value or a list of them."""
        words = self._schema[field].words  # only such a quantity may be a matrix
        if words and isinstance(raw, str) and raw[:1].isalpha() and raw != "inf":
            return validation.choice(f"{where}: {field}", raw.lower().replace("_", "-"), words)
        if not isinstance(raw, list):
            return self._value(field, unit, raw, where)
        read_item = self._values if words else self._value
        return [read_item(field, unit, item, where) for item in raw]

    def _value(self, field: str, unit: str, raw: Any, where: str) -> Any:
        """Return one checked value: text, or a number that is made linear."""
        quantity = self._schema[field]
        if quantity.within is None:
            if isinstance(raw, bool | dict | list) or raw == "":
                raise InputError(f"{where}: {field} is {raw!r}; it must be text, and not empty.")
            if isinstance(raw, str):  # names that look the same must be the same
                return unicodedata.normalize("NFC", raw).replace("\xa0", " ")
            return raw
        if isinstance(raw, str) and raw.endswith("%") and "percent" in quantity.units:
            raw, unit = raw[:-1].strip(), "percent"
        number = self._numbers.read(raw, lambda: where)
        if isinstance(number, complex):
            raise InputError(f"{where}: {raw!r} is complex; {field} must be real.")
        value = float(_TO_LINEAR[unit](number))
        if not quantity.within.test(value):
            raise quantity.within.refusal(f"{where}: {field}", value)
        return value

"""Parse a scenario file in TOML into a draft or a Scenario. Nothing in a file is executed."""

import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from fblmodel.cell.constraints import MaxPower, MaxTotalError, MaxWeightedPower, MinBits, MinRate
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.files.decoding import decode, read_bytes, warn
from fblmodel.files.levels import warn_if_snr_implausible
from fblmodel.files.scenarios.draft import ScenarioDraft
from fblmodel.files.scenarios.quantities import (
    CELL,
    POWER_UNITS,
    RATIO_UNITS,
    USER,
    Fields,
    KeyReader,
    Quantity,
    Schema,
)
from fblmodel.files.scenarios.users import MAX_MEGABYTES, read_users
from fblmodel.files.tables.numerals import NumberReader
from fblmodel.helpers import validation
from fblmodel.labels.matching import normalised

FORMAT_VERSION = 1
_SECTIONS = ("users", "path_loss", "constraints", "format_version")
_PATH_LOSS: Schema = {
    "exponent": Quantity(validation.NONNEGATIVE),
    "gain_at_1m": Quantity(validation.GAIN, RATIO_UNITS),
}
# For each type: the class, and its keys, of which the first is required.
_CONSTRAINTS: dict[str, tuple[Any, Schema]] = {
    "min_rate": (MinRate, {"rate": USER["min_rate"]}),
    "min_bits": (MinBits, {"bits": USER["min_bits"]}),
    "max_power": (MaxPower, {"power": USER["max_power"]}),
    "max_weighted_power": (
        MaxWeightedPower,
        {
            "limit": Quantity(validation.POWER, POWER_UNITS),
            "weights": Quantity(validation.GAIN, RATIO_UNITS),
        },
    ),
    "max_total_error": (MaxTotalError, {"limit": Quantity(validation.CAP)}),
}
# Strings and comments, to be kept; or a character that word processors put in place of ASCII.
_TYPOGRAPHY = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|“[^”\n]*”|[−–\xa0]""")


def load_scenario(
    path: str | Path,
    *,
    users: str | Path | None = None,
    users_sheet: str | None = None,
    encoding: str | None = None,
    **overrides: Any,
) -> Scenario:
    """Read a scenario from a TOML file.

    Parameters
    ----------
    path : str or Path
        The scenario file. A key's suffix gives its unit, as in `gain_db` or `power_budget_dbm`.
    users : str or Path, optional
        A CSV, TSV or xlsx table with a row for each user, which replaces the file's users.
        By default the file's own users are kept.
    users_sheet : str, optional
        The sheet of that table. By default, the first visible one with numbers.
    encoding : str, optional
        The code page of the files, such as "cp1251". By default it is detected.
    **overrides
        Keys as in the file, with the same units, such as `weight=0.5` or `power_budget_dbm=13`.
        They replace the file's values.

    Returns
    -------
    Scenario
        Its values are linear. Powers that were given in dBm are in watts.

    Raises
    ------
    InputError
        If a file is unreadable, or a key is unknown, missing or out of range.

    Examples
    --------
    >>> with open("cell.toml", "w") as file:
    ...     print("gains_db = [0, 10]", file=file)
    ...     print("max_error = 1e-5", file=file)
    >>> fbl.load_scenario("cell.toml", power_budget=4, blocklength=200).gains.tolist()
    [1.0, 10.0]
    """
    draft = read_draft(Path(path), encoding)
    if users is not None:
        table = read_users(Path(users), encoding, users_sheet)
        draft.replace_users(table.users)
        if table.changed:
            warn(table.description)
    entries = [(key, np.asarray(value).tolist(), key) for key, value in overrides.items()]
    draft.override(KeyReader({**CELL, **USER}, NumberReader()).read(entries))
    scenario = draft.build()
    warn_if_snr_implausible(str(path), scenario, scenario.gains)
    return scenario


def read_draft(path: Path, encoding: str | None) -> ScenarioDraft:
    """Return the file's fields and constraints as a draft, which other sources may still change."""
    document = _parse(path, decode(path, read_bytes(path, MAX_MEGABYTES), encoding))
    numbers = NumberReader()
    sections: dict[str, Any] = {}
    for name in _SECTIONS:
        keys = [key for key in document if normalised(key) == normalised(name)]
        if len(keys) > 1:
            raise InputError(f"{path}: both {keys[0]} and {keys[1]} are given; keep one spelling.")
        if keys:
            sections[name] = document.pop(keys[0])
    if (version := sections.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version is {version!r}; this release reads {FORMAT_VERSION}."
        )

    draft = ScenarioDraft(str(path))
    draft.common = _fields(KeyReader({**CELL, **USER}, numbers, _SECTIONS), document, str(path))
    model = sections.get("path_loss", {})
    draft.path_loss = _fields(KeyReader(_PATH_LOSS, numbers), model, f"{path}, [path_loss]")
    user_keys = KeyReader(USER, numbers)
    draft.users = [_fields(user_keys, *entry) for entry in _tables(path, sections, "users")]
    for table, where in _tables(path, sections, "constraints"):
        _add_constraint(draft, numbers, table, where)
    numbers.finish()
    return draft


def _parse(path: Path, text: str) -> dict[str, Any]:
    """Parse TOML, after mending the quotes, dashes and spaces that word processors put in."""

    def ascii_form(match: re.Match[str]) -> str:
        if match[0].startswith("“"):
            return f'"{match[0][1:-1]}"'
        return {"−": "-", "–": "-", "\xa0": " "}.get(match[0], match[0])

    try:
        return tomllib.loads(_TYPOGRAPHY.sub(ascii_form, text))
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        source = text.split("\n")[int(line[1]) - 1][:80] if line else ""
        hint = " TOML needs a decimal point." if re.search(r"=\s*-?\d+,\d", source) else ""
        shown = f" The line is {source!r}.{hint}" if line else ""
        raise InputError(f"{path}: this is not valid TOML: {error}.{shown}") from None


def _tables(path: Path, sections: dict[str, Any], name: str) -> list[tuple[dict[str, Any], str]]:
    """Return each `[[name]]` table with its place in the file."""
    tables = sections.get(name, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path}: each of the {name} must be a table that starts with [[{name}]].")
    if len(tables) > validation.MAX_USERS:
        raise InputError(
            f"{path}: it has {len(tables):,} {name}; the limit is {validation.MAX_USERS:,}."
        )
    return [(table, f"{path}, [[{name}]] {place}") for place, table in enumerate(tables, start=1)]


def _fields(keys: KeyReader, table: Any, where: str) -> Fields:
    """Return the fields that one TOML table gives."""
    if not isinstance(table, dict):
        raise InputError(f"{where}: it must be a table of keys.")
    return keys.read((key, value, f"{where}, key {key}") for key, value in table.items())


def _add_constraint(
    draft: ScenarioDraft, numbers: NumberReader, table: dict[str, Any], where: str
) -> None:
    """Add to the draft the constraint that a `[[constraints]]` table describes."""
    kind = validation.choice(f"{where}: type", table.pop("type", None), _CONSTRAINTS)
    constraint, schema = _CONSTRAINTS[kind]
    keys = KeyReader({**schema, "users": Quantity(), "name": Quantity()}, numbers)
    fields = _fields(keys, table, where)
    required = next(iter(schema))
    if required not in fields:
        raise InputError(f"{where}: {required} is missing.")
    if schema[required].units == POWER_UNITS:
        draft.constraint_powers.append(fields[required])
    try:
        draft.constraints.append(
            constraint(**{name: reading.value for name, reading in fields.items()})
        )
    except InputError as error:
        raise InputError(f"{where}: {error}") from None

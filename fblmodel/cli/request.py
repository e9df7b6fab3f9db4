"""Build the scenario and the draws that a command's options describe.

Flags override a table of users, which overrides the scenario file. Without a scenario file, the
built-in example supplies what is missing.
"""

import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fblmodel.cell.scenario import Scenario
from fblmodel.cli.options import DRAWS_OPTIONS, QUANTITY_OPTIONS
from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.draws.loading import LoadedDraws, read_draws
from fblmodel.files.keywords import keywords_spelt
from fblmodel.files.levels import warn_if_levels_differ, warn_if_snr_implausible
from fblmodel.files.scenarios.draft import ScenarioDraft
from fblmodel.files.scenarios.quantities import CELL, USER, Fields, KeyReader, Reading
from fblmodel.files.scenarios.scenario_file import read_draft
from fblmodel.files.scenarios.users import read_users
from fblmodel.files.tables.numerals import NumberReader, is_number
from fblmodel.helpers.escaping import printable

_EXAMPLE = {
    "gains": "0.5,1,1.5,2",
    "max_error": "1e-5,5e-5,1e-4,5e-4",
    "power_db": "6",
    "blocklength": "200",
}
# By keyword of the readers: the option that stands for it, where its name is another.
_OPTION_NAMES = {
    **{key: name for name, (key, _, _) in QUANTITY_OPTIONS.items()},
    **{name.removeprefix("draws_"): name for name in DRAWS_OPTIONS},
    "scenario": "users",
}


@dataclass(frozen=True)
class Request:
    """A request holds what a command is to solve, with notes on how it was read."""

    scenario: Scenario
    in_watts: bool
    draws: LoadedDraws | None
    notes: list[str]

    def introduce(self, as_json: bool) -> None:
        """Say what was assumed. It comes with the answer, so that a refusal stays one line."""
        for note in self.notes:
            print(f"note: {printable(note)}", file=sys.stderr if as_json else sys.stdout)


def _as_flags(values: dict[str, Any]) -> str:
    """Return the readers' keywords and their values as flags, quoted for a shell."""
    words = []
    for keyword, value in values.items():
        words.append(_flag(_OPTION_NAMES.get(keyword, keyword)))
        if value is not None:
            words.append(",".join(map(str, value)) if isinstance(value, list) else str(value))
    return shlex.join(words)


@keywords_spelt(_as_flags)
def read_request(given: dict[str, str], draws_file: str | None = None) -> Request:
    """Return the request that the options describe. `given` has the text of those that were set."""
    notes = []
    encoding = given.get("encoding")
    draft = read_draft(Path(given["file"]), encoding) if "file" in given else ScenarioDraft()
    if "users" in given:
        if draft.users:
            notes.append(f"{given['users']} replaces the users of {given['file']}, floors and all.")
        table = read_users(Path(given["users"]), encoding, given.get("users_sheet"))
        draft.replace_users(table.users)
        draft.source = given["users"]
        notes.append(table.description)
    flags = _fields({name: given[name] for name in QUANTITY_OPTIONS if name in given})
    if "gain" in flags and not isinstance(flags["gain"].value, list):  # one gain is one user
        flags["gain"] = flags["gain"]._replace(value=[flags["gain"].value])
    draft.override(flags)
    draws = None
    if draws_file is None and (idle := [name for name in DRAWS_OPTIONS if name in given]):
        warn(f"{_flag(idle[0])} has no effect without --draws.")
    if draws_file is not None:
        how = {name.removeprefix("draws_"): given.get(name) for name in DRAWS_OPTIONS}
        draws = read_draws(Path(draws_file), draft.names(), draft.count(), encoding=encoding, **how)
        notes.append(draws.description)
        _adopt_users(draft, draws, draws_file)
    if "file" not in given:
        notes += _complete_from_example(draft, draws)
    scenario = draft.build()
    warn_if_snr_implausible(
        draws_file or draft.source, scenario, draws.direct if draws else scenario.gains
    )
    return Request(scenario, draft.in_watts(), draws, notes)


def split_list(text: str) -> list[str]:
    """Split a list at its semicolons, or else at its commas, or else at its spaces."""
    separator = next((mark for mark in ";," if mark in text), None)
    return [item.strip() for item in text.split(separator)] or [""]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _fields(options: dict[str, str]) -> Fields:
    """Return the scenario's fields that these options give."""
    entries: list[tuple[str, Any, str]] = []
    for name, text in options.items():
        key, _, kind = QUANTITY_OPTIONS[name]
        is_list = kind == "LIST" or (key.startswith("noise") and not is_number(text))
        items = split_list(text) if is_list else [text.strip()]
        if not is_list and "power" in key and "," in text and is_number(text):
            _warn_of_decimal_comma(name, text)
        value: Any = items if len(items) > 1 else items[0]
        if kind == "ROWS" and not text.strip()[:1].isalpha():
            value = [split_list(row) for row in text.split(";")]
        entries.append((key, value, _flag(name)))
    numbers = NumberReader()
    fields = KeyReader({**CELL, **USER}, numbers).read(entries)
    numbers.finish()
    return fields


def _warn_of_decimal_comma(name: str, text: str) -> None:
    """Warn that a comma was taken for a decimal mark, since in other options it makes a list."""
    message = f"{_flag(name)} {text} was read as one number, {text.replace(',', '.')}."
    if name.startswith("noise"):
        message += f" To give each user its own, write {_flag(name)} '{text.replace(',', ';')}'."
    warn(message)


def _adopt_users(draft: ScenarioDraft, draws: LoadedDraws, where: str) -> None:
    """Give the draft the draws' mean gains and their names, so that it need not state any."""
    if draft.has("gain"):
        warn_if_levels_differ(where, draws.direct, draft.gains())
    draft.override({"gain": Reading(draws.direct.mean(axis=0).tolist(), "", where)})
    if draws.names and not draft.has("name"):
        draft.override({"name": Reading(draws.names, "", where)})


def _complete_from_example(draft: ScenarioDraft, draws: LoadedDraws | None) -> list[str]:
    """Fill the draft's gaps from the built-in example, and return a note of what was used."""
    missing = {
        name: text for name, text in _EXAMPLE.items() if not draft.has(*_fields({name: text}))
    }
    if draft.users and "gains" in missing:
        raise InputError(
            f"{draft.source}: it has no gain, gain_db or distance; add one, or --draws."
        )
    if "max_error" in missing and draft.count() not in (None, 4):
        hint = " Or are the draws transposed?" if draws and len(draws.gains) == 4 else ""
        raise InputError(
            f"max_error is missing for these {draft.count()} users; give --max-error, with one "
            f"cap for all or one each.{hint}"
        )
    if "power_db" in missing and draft.in_watts() and draft.has("noise_power"):
        raise InputError("power_budget is missing; with powers in dBm, give --power-dbm.")
    draft.common |= _fields(missing)
    used = " ".join(f"{_flag(name)} {text}" for name, text in missing.items())
    how = "this is" if len(missing) == len(_EXAMPLE) else "the rest comes from"
    return [f"{how} the built-in example: {used}"] if missing else []

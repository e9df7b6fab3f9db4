"""Read a table with a row for each user, by matching its header to the keys of a scenario file.

A CSV, TSV or xlsx file goes in. Each user's fields come out, with a description of what was read.
"""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.formats import read_file
from fblmodel.files.keywords import keyword
from fblmodel.files.scenarios.quantities import USER, Fields, KeyReader
from fblmodel.files.tables.rows import SAMPLE_ROWS, TableFile, TableRow, is_comment, read_table
from fblmodel.helpers import validation
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import RECEIVED_HELP, Kind, is_summary, meaning

MAX_MEGABYTES = 16
_NOT_RECEIVED = ("max", "tx", "transmit", "noise")  # powers, but not received ones
# By a column's quantity and unit: the key that reads it, and what that does to it.
_GAIN_KEYS = {
    (Kind.GAIN, ""): ("gain", "the linear gain"),
    (Kind.GAIN, "linear"): ("gain_linear", "the linear gain"),
    (Kind.GAIN, "db"): ("gain_db", "the gain in dB"),
    (Kind.AMPLITUDE, "db"): ("gain_db", "the gain in dB"),
    (Kind.AMPLITUDE, ""): ("amplitude", "an amplitude, and squared"),
    (Kind.AMPLITUDE, "linear"): ("amplitude", "an amplitude, and squared"),
    (Kind.LOSS, "db"): ("path_loss_db", "a loss, so the gain is 10^(−loss/10)"),
}
_GAIN = replace(USER["gain"], spellings=(("path_loss_db", "loss_db"), ("amplitude", "amplitude")))


class UsersTable(NamedTuple):
    """This holds the fields of each user in a table."""

    users: list[Fields]
    description: str  # of what was read
    changed: bool  # whether a column was left out, or taken for another quantity


class _FieldColumn(NamedTuple):
    """This says by which key a column is read, and which field and unit that key names."""

    key: str
    field: str
    unit: str


def read_users(path: Path, encoding: str | None, sheet: str | None) -> UsersTable:
    table = read_table(path, *read_file(path, MAX_MEGABYTES), encoding, sheet, "users_sheet")
    if sheet is not None and not table.sheet:
        raise InputError(f"{path}: this is no workbook; leave out {keyword('users_sheet')}.")
    keys = KeyReader({**USER, "gain": _GAIN}, table.numbers)
    head = list(islice(table.rows, SAMPLE_ROWS))
    place = _header_place(table, head, keys)
    header = head[place]
    remarks: list[str] = []
    columns = _columns(table, header, keys, remarks)
    titles = [table.sheet, *(cell for row in head[:place] for cell in row.cells)]
    is_bare = any(column.field == "gain" and not column.unit for column in columns.values())
    if is_bare and any(meaning(title).unit == "db" for title in titles):
        warn(f"{path}: a title mentions dB, but the column 'gain' was read as linear.")

    body = (row for row in chain(head[place + 1 :], table.rows) if not is_comment(row))
    rows = list(islice(body, validation.MAX_USERS + 1))
    if not 0 < len(rows) <= validation.MAX_USERS:
        raise InputError(
            f"{path}: it must have from 1 to {validation.MAX_USERS:,} users under its header."
        )
    users = [_user(table, header, row, columns, keys) for row in rows]
    table.numbers.finish()
    if (name := users[-1].get("name")) and is_summary(name.value, among_names=True):
        raise InputError(f"{name.where}: {name.value!r} looks like a summary; remove or rename it.")
    for gain in (user["gain"] for user in users if "gain" in user):
        if gain.unit == "loss_db" and gain.value > 1:
            raise InputError(
                f"{gain.where}: the loss is negative; if it is a gain, call it gain_db."
            )
    source = f"{path}, sheet {table.sheet!r}" if table.sheet else path
    read = f"{source}: read {len(users):,} users, with {', '.join(c.key for c in columns.values())}"
    return UsersTable(users, "; ".join([read, *remarks]) + ".", bool(remarks))


def _header_place(table: TableFile, head: list[TableRow], keys: KeyReader) -> int:
    """Return the place of the header among the first rows: the row with the most known keys."""

    def is_key(cell: object) -> bool:
        stated = meaning(cell)
        is_channel = stated.kind in (Kind.GAIN, Kind.LOSS, Kind.AMPLITUDE) and not stated.user
        return keys.knows(cell) or is_channel or stated.kind is Kind.USER

    counts = [sum(map(is_key, row.cells)) for row in head]
    if max(counts, default=0) < 2 <= sum(is_key(row.cells[0]) for row in head):
        raise InputError(f"{table.path}: it looks transposed; it needs a row for each user.")
    if not any(counts):
        raise InputError(
            f"{table.path}, row {head[0].number if head else 1}: no header was found, and without "
            "one the columns are ambiguous; add one such as name,gain,max_error."
        )
    return max(range(len(head)), key=lambda place: (counts[place], len(head[place].cells) > 1))


def _columns(
    table: TableFile, header: TableRow, keys: KeyReader, remarks: list[str]
) -> dict[int, _FieldColumn]:
    """Return the columns that hold data, by position. Note in `remarks` what was assumed."""
    titles = {column: str(title) for column, title in enumerate(header.cells) if title != ""}
    name_columns = _name_columns(titles, keys)
    columns = {}
    for column, title in titles.items():
        stated, key, where = meaning(title), title, table.where(header, column)
        if column in name_columns:
            key = title if keys.knows(title) else "name"
        elif (stated.kind, stated.unit) in _GAIN_KEYS and not stated.user:
            key, how = _GAIN_KEYS[stated.kind, stated.unit]
            if normalised(stated.bare) not in ("gain", "gains"):
                remarks.append(f"{title!r} was read as {how}")
        elif keys.knows(title):
            pass
        elif stated.kind in (Kind.REMARK, Kind.USER) or (stated.kind is Kind.INDEX and not column):
            remarks.append(f"left out the column {title!r}")
            continue
        elif stated.kind is Kind.RECEIVED and not normalised(title).startswith(_NOT_RECEIVED):
            raise InputError(f"{where}: {RECEIVED_HELP}")
        elif stated.kind is Kind.LOSS and not stated.user:
            raise InputError(f"{where}: a loss must be in dB, and say so, as in path loss (dB).")
        columns[column] = _FieldColumn(key, *keys.meaning(key, where))
    return columns


def _name_columns(titles: dict[int, str], keys: KeyReader) -> list[int]:
    """Return the columns titled by a key for names, or else the first titled like "UE" or "id"."""
    by_key = [
        column
        for column, title in titles.items()
        if keys.knows(title) and keys.meaning(title, "")[0] == "name"
    ]
    by_meaning = [column for column, title in titles.items() if meaning(title).kind is Kind.USER]
    ids = [column for column, title in titles.items() if normalised(title) == "id"]
    return by_key or by_meaning[:1] or ids[:1]


def _user(
    table: TableFile,
    header: TableRow,
    row: TableRow,
    columns: dict[int, _FieldColumn],
    keys: KeyReader,
) -> Fields:
    """Return the fields of the user in one row."""
    cells = table.padded(row, len(header.cells))
    for column, cell in enumerate(cells[1:], start=1):  # an unnamed first column is an index
        if cell != "" and header.cells[column] == "":
            raise InputError(f"{table.where(row, column)}: this column has no header.")
    user = keys.read(
        (columns[column].key, cells[column], table.where(row, column, header))
        for column in columns
        if cells[column] != ""
    )
    # An empty cell of these takes the default, if any. A user has a gain or a distance.
    optional = {
        "min_rate",
        "min_bits",
        "priority",
        "blocklength",
        "min_blocklength",
        "max_blocklength",
        "max_power",
    }
    if "gain" in user or "distance" in user:
        optional |= {"gain", "distance"}
    for column, (_, field, _) in columns.items():
        if field not in user and field not in optional:
            raise InputError(
                f"{table.where(row, column, header)}: the cell is empty; it needs a {field}."
            )
    return user

"""A table with a row for each user."""

import re
from itertools import chain, islice
from pathlib import Path

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.files.decoding import caution, read_bytes
from fblmodel.files.quantities import USER, Fields, KeyReader, squeezed
from fblmodel.files.tables import REMARKS, SAMPLE_ROWS, Row, Table, is_comment, read_table

MAX_MEGABYTES = 16
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "subtotal", "grandtotal"}


def read_users(path: Path, encoding: str | None) -> list[Fields]:
    table = read_table(path, read_bytes(path, MAX_MEGABYTES), encoding)
    keys = KeyReader(USER, table.numbers)
    head = list(islice(table.rows, SAMPLE_ROWS))
    place = _header_place(table, head, keys)
    header = head[place]
    columns = _columns(table, header, keys)
    titles = " ".join(str(cell) for row in head[:place] for cell in row.cells)
    if ("gain", "") in columns.values() and re.search(r"\bdb\b", titles, re.IGNORECASE):
        caution(f"{path}: the title mentions dB, but the column 'gain' was read as linear.")

    body = (row for row in chain(head[place + 1 :], table.rows) if not is_comment(row))
    rows = list(islice(body, inputs.MAX_USERS + 1))
    if not 0 < len(rows) <= inputs.MAX_USERS:
        raise InputError(
            f"{path}: it must have from 1 to {inputs.MAX_USERS:,} users under its header."
        )
    users = [_user(table, header, row, columns, keys) for row in rows]
    table.numbers.finish()
    if (name := users[-1].get("name")) and squeezed(name.value) in _SUMMARIES:
        raise InputError(f"{name.where}: {name.value!r} looks like a summary; remove or rename it.")
    return users


def _header_place(table: Table, head: list[Row], keys: KeyReader) -> int:
    counts = [sum(map(keys.knows, row.cells)) for row in head]
    if max(counts, default=0) < 2 <= sum(keys.knows(row.cells[0]) for row in head):
        raise InputError(f"{table.path}: it looks transposed; it needs a row for each user.")
    if not any(counts):
        raise InputError(
            f"{table.path}, row {head[0].number if head else 1}: no header was found, and without "
            "one the columns are ambiguous; add one such as name,gain,max_error."
        )
    return counts.index(max(counts))


def _columns(table: Table, header: Row, keys: KeyReader) -> dict[int, tuple[str, str]]:
    """The field and the unit of each column that holds data."""
    return {
        column: keys.meaning(key, table.where(header, column))
        for column, key in enumerate(header.cells)
        if key != "" and squeezed(key) not in REMARKS
    }


def _user(
    table: Table, header: Row, row: Row, columns: dict[int, tuple[str, str]], keys: KeyReader
) -> Fields:
    cells = table.padded(row, len(header.cells))
    for column, cell in enumerate(cells[1:], start=1):  # an unnamed first column is an index
        if cell != "" and header.cells[column] == "":
            raise InputError(f"{table.where(row, column)}: this column has no header.")
    user = keys.read(
        (header.cells[column], cells[column], table.where(row, column, header))
        for column in columns
        if cells[column] != ""
    )
    # An empty cell of these takes the default, if any. A user has a gain or a distance.
    optional = {
        "min_rate",
        "min_bits",
        *("priority", "blocklength", "min_blocklength", "max_blocklength"),
        "max_power",
        *(("gain", "distance") if {"gain", "distance"} & set(user) else ()),
    }
    for column, (field, _) in columns.items():
        if field not in user and field not in optional:
            raise InputError(
                f"{table.where(row, column, header)}: the cell is empty; it needs a {field}."
            )
    return user

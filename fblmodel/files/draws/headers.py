"""Detect where the numbers of a table of draws start, and which row above them is the header.

The table's first rows go in. The place of the data, its width and any header come out.
"""

import re
from collections import Counter
from itertools import zip_longest
from typing import Any

from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.draws.gaps import is_gap
from fblmodel.files.draws.source import DrawsQuery
from fblmodel.files.tables.numerals import is_number
from fblmodel.files.tables.rows import TableFile, TableRow, is_comment
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import CHANNEL, Kind, is_unit, meaning

_COMMENT_MARK = re.compile(r"^[#%]+\s*(?=\S)")
_SEPARATORS = (r"\s*[\t,;]\s*", r"\s+(?![(\[])")  # a unit in brackets stays with its name


def find_data(query: DrawsQuery, table: TableFile, head: list[TableRow]) -> tuple[int, int]:
    """Return the place of the first row of data, and the number of columns."""
    numeric = [row for row in head if any(map(is_number, row.cells)) and not is_comment(row)]
    if not numeric:
        split = f", with the cells split at {table.delimiter!r}" if table.delimiter else ""
        raise InputError(f"{table.path}: no row of numbers was found{split}.")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    for place, row in enumerate(head):
        is_names = place + 1 < len(head) and {str(cell) for cell in row.cells} == set(query.names)
        is_title = len(row.cells) < width and row.cells[0] != "" and not is_number(row.cells[0])
        is_numbered = _is_numbered_header(row, head[place + 1 :], place)
        if row in numeric and not (is_names or is_title or is_numbered):
            start = _start_with_gaps(query, head, place)
            above = len(head[start - 1].cells) if start and not is_comment(head[start - 1]) else 0
            return start, max(width, above)
    raise InputError(f"{table.path}: no row of numbers was found.")


def _start_with_gaps(query: DrawsQuery, head: list[TableRow], place: int) -> int:
    """Return where the data starts, if rows with gaps lie between a header and the row `place`.

    Such rows are short or have no number, so they would pass for a title or for the header.
    """
    data, start = head[place].cells, place
    while start > 1 and _is_data_with_gaps(query, head[start - 1], data):
        start -= 1
    has_header = start > 0 and len(head[start - 1].cells) >= len(data)
    return start if has_header else place


def _is_data_with_gaps(query: DrawsQuery, row: TableRow, data: list[Any]) -> bool:
    """Say whether the row has a gap, and a gap or a number wherever the row `data` has a number."""
    # In a row of units, a dash stands for no unit.
    may_be_units = all(map(is_unit, filter(None, map(normalised, row.cells))))
    if is_comment(row) or (may_be_units and not query.drops_gaps):
        return False
    pairs = list(zip_longest(row.cells, data, fillvalue=""))
    values = [cell for cell, below in pairs if is_number(below)]
    has_gap = any(is_gap(cell) for cell, _ in pairs[1:] or pairs)  # a header's corner may be empty
    return has_gap and all(is_gap(cell) or is_number(cell) for cell in values)


def find_header(
    query: DrawsQuery, table: TableFile, above: list[TableRow], first: TableRow, width: int
) -> TableRow | None:
    """Return the header among the rows `above` the data, or None. It may be in a comment."""
    header = _plain_header(table, above, width)
    if header:
        return TableRow(header.number, [_COMMENT_MARK.sub("", str(cell)) for cell in header.cells])
    for row in reversed(above):
        text = "\t".join(map(str, row.cells))
        if not _COMMENT_MARK.match(text):
            continue
        for separator in _SEPARATORS:
            titles = re.split(separator, _COMMENT_MARK.sub("", text))
            if len(titles) == width and _are_titles(query, titles):
                return TableRow(row.number, titles)
            if len(titles) == width and row is above[-1]:
                query.remarks.append(f"row {row.number} was taken for a comment, not for a header")
                break
        words = text.split()
        is_indexed = len(words) == width and words[0] == "#" and str(first.cells[0]).isdecimal()
        if is_indexed and (table.delimiter == " " or _are_titles(query, words[1:])):
            return TableRow(row.number, words)  # "#" is the title of an index
    return None


def _are_titles(query: DrawsQuery, words: list[str]) -> bool:
    """Say whether the words of a comment are the columns' titles.

    numpy.savetxt writes its header as a comment, but a comment may be any sentence.
    """
    chosen = [c for c in (*query.columns, query.value_column) if isinstance(c, str)]
    meanings = list(map(meaning, words))
    spellings = {normalised(text) for m in meanings for text in (m.user, m.bare)}
    spellings |= set(map(normalised, words))
    if query.names and spellings >= set(map(normalised, query.names)):
        return True
    if any(normalised(column) in spellings for column in chosen if not column.isdecimal()):
        return True
    if any("=" in word or ":" in word for word in words):  # settings, as in snr=10
        return False
    is_trace = len(words) > 3 and any(m.kind is Kind.USER for m in meanings)
    return any(
        (m.counts is Kind.USER and not query.names)
        or (m.kind in CHANNEL and (m.user or is_trace))
        or (m.user and m.unit)
        for m in meanings
    )


def _plain_header(table: TableFile, above: list[TableRow], width: int) -> TableRow | None:
    """Return the header right above the data, joined with any row of units, or None."""
    if not above or (is_comment(above[-1]) and len(above[-1].cells) != width):
        return None
    last = above[-1]
    if len(above) > 1 and len(above[-2].cells) == width >= len(last.cells) > 1:
        units = [str(cell).strip("()[]-") for cell in table.padded(last, width)]
        if all(map(is_unit, filter(None, units))):  # a row of units under the names
            pairs = zip(above[-2].cells, units, strict=True)
            return TableRow(above[-2].number, [f"{a} ({b})" if b else a for a, b in pairs])
    if len(last.cells) == width:
        return last
    if len(last.cells) > 1:
        raise InputError(
            f"{table.path}, row {last.number}: the header has {len(last.cells)} names, and the "
            f"rows {width} cells. Name every column; decimal commas need semicolons between cells."
        )
    return None


def _is_numbered_header(row: TableRow, below: list[TableRow], place: int) -> bool:
    """Say whether the row is a header of numbers, as in ",0,1,2" or "time,1,2"."""
    corner = row.cells[0]
    if corner != "":
        is_title = str(corner)[0].isalpha() and meaning(corner).kind in (Kind.INDEX, Kind.USER)
        return is_title and all(other.cells[0] != corner for other in below)
    if place == 0 and row.cells[1:2] in (["0"], [0]):
        return True
    return place == 0 and bool(below) and all(other.cells[0] != "" for other in below)


def check_numbered_first_row(table: TableFile, data: list[TableRow]) -> None:
    """Refuse a first row of 0, 1, 2, …, and warn of one of 1, 2, 3, ….

    pandas writes such a row over unnamed columns, and it would read as one more draw.
    """
    first = [str(cell) for cell in data[0].cells]
    if len(first) > 1 and first == [str(number) for number in range(len(first))]:
        raise InputError(
            f"{table.path}, row {data[0].number}: this may be a header or a draw, so it is "
            "ambiguous; remove it, name the columns, or write its first value as 0.0."
        )
    if len(first) > 1 and first == [str(number + 1) for number in range(len(first))]:
        warn(f"{table.path}, row {data[0].number}: 1, 2, … was read as a draw, not as a header.")

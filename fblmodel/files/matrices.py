"""The draws in a table: where they start, and how they are laid out."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.body import Body
from fblmodel.files.columns import check_wide, column_kinds, is_one_value, value_columns
from fblmodel.files.decoding import caution
from fblmodel.files.long_form import pivoted
from fblmodel.files.numerals import is_number
from fblmodel.files.source import Query, Source, listed
from fblmodel.files.tables import SAMPLE_ROWS, Row, Table, is_comment
from fblmodel.meanings import Kind, is_unit, meaning

_MEAN_TOLERANCE = 1e-5


def from_table(query: Query, table: Table) -> Source:
    if query.axes not in ((), ("draw", "user"), ("user", "draw")):
        raise InputError(f"{table.path}: a table's axes are draw,user or user,draw.")
    head = list(islice(table.rows, SAMPLE_ROWS))
    start, width = _find_data(table, head, query.names)
    header = _find_header(table, head[:start], width)
    data = [row for row in head[start:] if not is_comment(row)]
    titles = [str(cell).removeprefix("# ") for cell in header.cells] if header else []
    by_user = query.axes == ("user", "draw")
    kinds = column_kinds(query, table, titles, data, width)
    columns = value_columns(kinds)
    if not columns:
        raise InputError(f"{table.path}, row {(header or data[0]).number}: no column holds gains.")
    is_long = Kind.USER in kinds and not by_user and is_one_value([kinds[c] for c in columns])
    kept = []
    if is_long:
        kept = [kinds.index(Kind.USER), *(c for c, kind in enumerate(kinds) if kind is Kind.INDEX)]
    elif by_user:
        has_names = kinds[0] is Kind.USER or str(data[0].cells[0])[:1].isalpha()
        kept = [0] if columns[0] and has_names else []
    else:
        check_wide(query, table, header, [titles[c] for c in columns if titles], kinds, data)
    if not header:
        _doubt_numbered_header(table, data)
    left_out = [
        repr(titles[column]) if titles and titles[column] else f"no. {column + 1}"
        for column in sorted(set(range(width)) - {*columns, *kept})
        if (titles and titles[column])
        or any(row.cells[column : column + 1] != [""] for row in data)
    ]
    if left_out:
        query.remarks.append(f"left out the column{'s' * (len(left_out) > 1)} {listed(left_out)}")

    body = Body(query, table, header, width, columns, kept)
    values = body.read(data)
    if not len(values):
        raise InputError(f"{table.path}: no row of numbers was found.")
    end = header.number if header else data[0].number
    above = [str(cell) for row in head[:start] if row.number < end for cell in row.cells]
    source = Source(
        values,
        body.where,
        [titles[column] for column in columns] if titles else None,
        f"sheet {table.sheet!r}" if table.sheet else "",
        title=" ".join([table.sheet, *above]),
    )
    if is_long:
        return pivoted(query, source, body.labels)
    if not by_user and _ends_with_mean(values):
        query.remarks.append("the last row is the mean of the others, but was taken for a draw")
    if by_user:
        counts = values[:, 0] - np.arange(len(values))
        if not (columns[0] or query.index) and len(values) > 1 and set(counts) in ({0}, {1}):
            raise InputError(
                f"{body.where(0, 0)}: this column may only count the users. Give --draws-index "
                "first to leave it out, or --draws-index none."
            )
        return replace(
            source,
            values=values.T,
            where=lambda draw, user: body.where(user, draw),
            header=[label for (label,) in body.labels] or None,
            title=" ".join([source.title, *titles[:2]]),
        )
    return source


def _ends_with_mean(values: Any) -> bool:
    if len(values) < 3 or not np.isfinite(values).all() or (values[0] == values[-1]).all():
        return False
    with np.errstate(all="ignore"):
        return bool(np.allclose(values[-1], values[:-1].mean(axis=0), rtol=_MEAN_TOLERANCE, atol=0))


def _find_data(table: Table, head: list[Row], names: Sequence[str]) -> tuple[int, int]:
    """The place of the first row of data, and the number of columns."""
    numeric = [row for row in head if any(map(is_number, row.cells)) and not is_comment(row)]
    if not numeric:
        raise InputError(f"{table.path}: no row of numbers was found.")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    for place, row in enumerate(head):
        is_names = place + 1 < len(head) and {str(cell) for cell in row.cells} == set(names)
        is_title = len(row.cells) < width and row.cells[0] != "" and not is_number(row.cells[0])
        is_numbered = _is_numbered_header(row, head[place + 1 :], place)
        if row in numeric and not (is_names or is_title or is_numbered):
            above = len(head[place - 1].cells) if place and not is_comment(head[place - 1]) else 0
            return place, max(width, above)
    raise InputError(f"{table.path}: no row of numbers was found.")


def _find_header(table: Table, above: list[Row], width: int) -> Row | None:
    if not above or (is_comment(above[-1]) and len(above[-1].cells) != width):
        return None
    last = above[-1]
    if len(above) > 1 and len(above[-2].cells) == width >= len(last.cells) > 1:
        units = [str(cell).strip("()[]-") for cell in table.padded(last, width)]
        if all(map(is_unit, filter(None, units))):  # a row of units under the names
            pairs = zip(above[-2].cells, units, strict=True)
            return Row(above[-2].number, [f"{a} ({b})" if b else a for a, b in pairs])
    if len(last.cells) == width:
        return last
    if len(last.cells) > 1:
        raise InputError(
            f"{table.path}, row {last.number}: the header has {len(last.cells)} names, and the "
            f"rows {width} cells. Name every column; decimal commas need semicolons between cells."
        )
    return None


def _is_numbered_header(row: Row, below: list[Row], place: int) -> bool:
    """Whether the row is a header of numbers, as in ",0,1,2" or "time,1,2"."""
    corner = row.cells[0]
    if corner != "":
        is_title = str(corner)[0].isalpha() and meaning(corner).kind in (Kind.INDEX, Kind.USER)
        return is_title and all(other.cells[0] != corner for other in below)
    if place == 0 and row.cells[1:2] in (["0"], [0]):
        return True
    return place == 0 and bool(below) and all(other.cells[0] != "" for other in below)


def _doubt_numbered_header(table: Table, data: list[Row]) -> None:
    """pandas writes 0, 1, 2, … over unnamed columns, which reads as one more draw."""
    first = [str(cell) for cell in data[0].cells]
    if len(first) > 1 and first == [str(number) for number in range(len(first))]:
        raise InputError(
            f"{table.path}, row {data[0].number}: this may be a header or a draw, so it is "
            "ambiguous; remove it, name the columns, or write its first value as 0.0."
        )
    if len(first) > 1 and first == [str(number + 1) for number in range(len(first))]:
        caution(f"{table.path}, row {data[0].number}: 1, 2, … was read as a draw, not as a header.")

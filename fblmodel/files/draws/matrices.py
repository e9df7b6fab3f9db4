"""Read the draws in a table: find its header, infer its layout, and read its body.

The table may be wide (a column a user), long (a row a draw and user) or transposed (a row a user).
`RawDraws` come out, always as draws × users.
"""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.draws.body import BodyReader
from fblmodel.files.draws.choice import chosen_users, column_keys
from fblmodel.files.draws.columns import TableHead, check_one_user, layout
from fblmodel.files.draws.headers import check_numbered_first_row, find_data, find_header
from fblmodel.files.draws.long_form import pivoted, warn_if_ids_shared
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.keywords import keyword, keywords
from fblmodel.files.tables.rows import SAMPLE_ROWS, TableFile, is_comment
from fblmodel.helpers.escaping import listed, plural

# A looser tolerance would notice a mean with fewer digits, but take more true draws for one.
_MEAN_TOLERANCE = 1e-5


def from_table(query: DrawsQuery, table: TableFile) -> RawDraws:
    """Return the table's numbers as draws × users, whichever layout it has."""
    if query.axes not in ((), ("draw", "user"), ("user", "draw")):
        raise InputError(f"{table.path}: a table's axes are draw,user or user,draw.")
    head = list(islice(table.rows, SAMPLE_ROWS))
    start, width = find_data(query, table, head)
    data = [row for row in head[start:] if not is_comment(row)]
    header = find_header(query, table, head[:start], data[0], width)
    titles = list(map(str, header.cells)) if header else []
    by_user = query.axes == ("user", "draw")
    top = TableHead(query, table, header, titles, data, width)
    columns, label_columns = layout(top)
    if not header:
        check_numbered_first_row(table, data)
    left_out = [
        repr(titles[column]) if titles and titles[column] else f"no. {column + 1}"
        for column in sorted(set(range(width)) - {*columns, *label_columns})
        if (titles and titles[column])
        or any(row.cells[column : column + 1] != [""] for row in data)
    ]
    if left_out:
        query.remarks.append(f"left out the {plural('column', len(left_out))} {listed(left_out)}")

    body = BodyReader(query, table, header, width, columns, label_columns)
    values = body.read(data)
    if not len(values):
        raise InputError(f"{table.path}: no row of numbers was found.")
    body.note_skipped_rows(head[:start])
    end = header.number if header else data[0].number
    above = [str(cell) for row in head[:start] if row.number < end for cell in row.cells]
    source = RawDraws(
        values,
        body.where,
        [titles[column] for column in columns] if titles else None,
        f"sheet {table.sheet!r}" if table.sheet else "",
        title=" ".join([table.sheet, *above]),
    )
    if query.is_one_user:
        check_one_user(top, body.labels)
    elif label_columns and not by_user:
        advice = _advice_on_pairing(query, titles, label_columns[0], columns)
        warn_if_ids_shared(query, titles or (), data, label_columns[0])
        return chosen_users(query, pivoted(query, source, body, advice))
    if not by_user and _ends_with_mean(values):
        query.remarks.append("the last row is the mean of the others, but was taken for a draw")
    if by_user:
        counts = values[:, 0] - np.arange(len(values))
        if not (columns[0] or query.index) and len(values) > 1 and set(counts) in ({0}, {1}):
            raise InputError(
                f"{body.where(0, 0)}: this column may only count the users. Give "
                f"{keywords(index='first')} to leave it out, or {keywords(index='none')}."
            )
        source = replace(
            source,
            values=values.T,
            where=lambda draw, user: body.where(user, draw),
            header=body.labels[0].by_row() if label_columns else None,
            title=" ".join([source.title, *titles[:2]]),
        )
        return chosen_users(query, source)
    return source


def _advice_on_pairing(query: DrawsQuery, titles: list[str], user: int, values: list[int]) -> str:
    """Return advice on how a long table's rows make draws, if it has one column of values."""
    if len(values) > 1:
        return ""
    [user_key], [value_key] = column_keys(titles, [user]), column_keys(titles, values)
    by_column = (
        f"If one column, such as the time, tells the draw, name it with {keyword('draw_column')}, "
        "beside the columns of the user and the value. "
    )
    return (by_column if query.draw_column is None else "") + (
        "To take each user's k-th row for draw k, even where their times differ, name only "
        f"these columns: {keywords(user_column=user_key, value_column=value_key)}"
    )


def _ends_with_mean(values: Any) -> bool:
    """Say whether the last row is the mean of the others, as a spreadsheet's summary is."""
    if len(values) < 3 or not np.isfinite(values).all() or (values[0] == values[-1]).all():
        return False
    with np.errstate(all="ignore"):
        return bool(np.allclose(values[-1], values[:-1].mean(axis=0), rtol=_MEAN_TOLERANCE, atol=0))

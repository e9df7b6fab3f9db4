"""Pivot a long table, with a row for each draw and user, to one with a column for each user."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.draws.body import BodyReader, LabelColumn
from fblmodel.files.draws.gaps import gap_advice, is_gap
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.tables.rows import TableRow
from fblmodel.helpers.escaping import listed
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import CHANNEL, Kind, Meaning, meaning

_NO_ROW = -1  # for a user who is absent from a draw


def pivoted(query: DrawsQuery, source: RawDraws, body: BodyReader, advice: str) -> RawDraws:
    """Return the draws with a column for each user.

    The body's labels are the users' column, and then those that tell the draw. `advice` ends any
    refusal of rows that do not make whole draws.
    """
    labels = body.labels
    names, users = list(labels[0].texts), labels[0].codes
    if gaps := [name for name in names if is_gap(name) and name not in query.names]:
        row = int(np.argmax(users == names.index(gaps[0])))
        raise InputError(f"{body.where_user(row)}: this row has no user.")
    # An index that differs in every row only counts the rows.
    keys = [key for key in labels[1:] if query.is_long or len(key.texts) < len(users)]
    query.check_size(1, len(names))
    if keys:
        rows = _rows_by_draw(query, body, names, users, keys, advice)
    else:
        rows = _rows_by_occurrence(query, names, users)
    if all(name.removesuffix(".0").isdecimal() for name in names):
        rows = rows[:, np.argsort(list(map(float, names)))]
        names.sort(key=float)

    stated, *other = map(meaning, source.header or ["gain"])
    values = source.values[:, 0]
    if other:
        real, imaginary = source.values.T if stated.kind is Kind.REAL else source.values.T[::-1]
        values = real + 1j * imaginary
        stated = Meaning(Kind.GAIN, stated.unit)
    elif stated.kind not in (*CHANNEL, Kind.RECEIVED) or not source.header:
        stated = Meaning(Kind.UNSTATED, stated.unit)
    query.remarks.append(f"each row held one user in one draw, and the users are {listed(names)}")

    def where(draw: int, user: int) -> str:
        row = rows[draw, user]
        return body.where_user(rows[draw].max()) if row == _NO_ROW else source.where(row, 0)

    values = values[rows]
    values[rows == _NO_ROW] = np.nan
    return replace(
        source,
        values=values,
        where=where,
        value_title=source.header[0] if source.header else "",
        header=[name.removesuffix(".0") for name in names],
        stated=stated,
    )


def warn_if_ids_shared(
    query: DrawsQuery, titles: Sequence[str], rows: list[TableRow], user: int
) -> None:
    """Warn if a user's id appears in several radio cells among the table's first `rows`.

    An RNTI is unique only within a cell, so it may then stand for several users.
    """
    for cell, title in enumerate(titles):
        if cell == user or normalised(title) not in ("cell", "cellid", "pci"):
            continue
        whole = (row.cells for row in rows if len(row.cells) > max(cell, user))
        cells_of = Counter(name for name, _ in {(str(r[user]), r[cell]) for r in whole})
        if shared := sorted(name for name, count in cells_of.items() if count > 1):
            warn(
                f"{query.path}: {titles[user]} {listed(shared)} appears under more than one "
                f"{title}, and was taken for one user. Unless that is a handover, choose a column "
                "of unique ids, such as the IMSI, or keep one cell's rows."
            )


def _rows_by_occurrence(query: DrawsQuery, names: list[str], users: Any) -> Any:
    """Return the row of each draw and user, where a user's k-th row is draw k."""
    counts = np.bincount(users)
    query.remarks.append("each user's k-th row is draw k, whatever its time")
    if counts.min() < counts.max():
        query.remarks.append(
            f"cut to the {counts.min():,} draws of the user {names[counts.argmin()]!r}, which "
            f"leaves out {len(users) - counts.min() * len(names):,} of {len(users):,} rows"
        )
    starts = np.cumsum(counts) - counts
    return np.argsort(users, kind="stable")[starts + np.arange(counts.min())[:, None]]


def _rows_by_draw(
    query: DrawsQuery,
    body: BodyReader,
    names: list[str],
    users: Any,
    keys: list[LabelColumn],
    advice: str,
) -> Any:
    """Return the row of each draw and user, where rows with the same keys are one draw."""
    import pandas as pd

    def draw_of(row: int) -> str:
        return repr(" ".join(list(key.texts)[key.codes[row]] for key in keys)[:60])

    draws = keys[0].codes
    for key in keys[1:]:
        draws = pd.factorize(draws * len(users) + key.codes)[0]
    repeated = np.flatnonzero(pd.Index(draws * len(names) + users).duplicated())
    if repeated.size:
        row = repeated[0]
        raise InputError(
            f"{body.where_user(row)}: the user {names[users[row]]!r} is given twice in the draw "
            f"{draw_of(row)}. If that id stands for several users, as an RNTI may in several "
            "cells, choose a column of unique ids or keep one cell's rows. A draw column must "
            f"also never start again, as a slot number does in each frame. {advice}"
        )
    incomplete = np.flatnonzero(np.bincount(draws) < len(names))
    # Several keys were guessed, and a wrong one would split whole draws into ones with gaps.
    are_gaps = len(keys) == 1
    if incomplete.size and not (are_gaps and query.drops_gaps):
        advice = f"{gap_advice()} {advice}" if are_gaps else advice
        rows = np.flatnonzero(draws == incomplete[0])
        user = names[np.setdiff1d(range(len(names)), users[rows])[0]]
        raise InputError(
            f"{body.where_user(rows[-1])}: the draw {draw_of(rows[-1])} has no row for the "
            f"user {user!r}. {advice}"
        )
    count = int(draws.max()) + 1
    query.check_size(count, len(names))
    table = np.full((count, len(names)), _NO_ROW)
    table[draws, users] = np.arange(len(users))
    return table

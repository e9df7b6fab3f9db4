"""Look up the columns that the user chooses, by title or by position.

This module also words the advice that says how to choose them.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Integral
from statistics import mode
from typing import Any

from fblmodel.errors import InputError
from fblmodel.files.draws.source import ColumnKey, DrawsQuery, RawDraws
from fblmodel.files.keywords import keyword, keywords
from fblmodel.helpers.escaping import listed
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import PARTS, Kind, meaning

MOST_SHOWN = 40
# Advice takes the first of these quantities that a table has.
_PREFERRED = ((Kind.GAIN,), (Kind.LOSS,), PARTS, (Kind.AMPLITUDE,))


def describe_columns(titles: Sequence[str], first: Sequence[Any]) -> str:
    """Return a sentence that gives each column's position, title and first value."""
    names = [f" {title[:40]!r}" for title in titles] or [""] * len(first)
    columns = [f"{c}{name} ({str(first[c])[:20] or 'empty'})" for c, name in enumerate(names)]
    return f"Its columns, with a first value each, are {listed(columns, MOST_SHOWN)}."


def column_keys(titles: Sequence[str], columns: Sequence[int]) -> Sequence[ColumnKey]:
    """Return the keys by which advice names the columns: titles, or positions if that is safer."""
    names = [titles[column] if titles else "" for column in columns]
    if all(name[:1].isalpha() and "," not in name and titles.count(name) == 1 for name in names):
        return names
    return columns


def channel_columns(titles: Sequence[str], among: Iterable[int]) -> list[int]:
    """Return the columns whose titles state the best of the channel's quantities among these."""
    kinds = {column: meaning(titles[column]).kind for column in among}
    for preferred in _PREFERRED:
        if columns := [column for column, kind in kinds.items() if kind in preferred]:
            return columns
    return []


def one_user_advice(key: ColumnKey) -> str:
    return f"If it is the log of one user, name its gains, as in {keywords(value_column=key)}"


def columns_advice(titles: Sequence[str], candidates: list[int]) -> str:
    """Return advice that names the users' columns, and never those of different quantities."""
    likely = _of_one_quantity(titles, candidates)
    general = f"Name the users' columns with {keyword('columns')}."
    if not 0 < len(likely) <= MOST_SHOWN:
        return general
    keys = column_keys(titles, likely)
    if len(keys) == 1:
        return f"{general} {one_user_advice(keys[0])}"
    return f"Name the users' columns, as in {keywords(columns=keys)}"


def _of_one_quantity(titles: Sequence[str], candidates: list[int]) -> list[int]:
    """Return those of the candidates that may be one quantity, for one user each."""
    columns = channel_columns(titles, candidates)
    if not columns:
        is_log = any(meaning(title).kind is Kind.RECEIVED for title in titles)
        return [] if is_log else candidates
    if meaning(titles[columns[0]]).kind in PARTS:
        return columns
    # snr1 and snr2 are two users, but dl_snr and ul_snr may be two quantities.
    stems = {column: re.sub(r"\d", "", normalised(titles[column])) for column in columns}
    commonest = mode(stems.values())
    return [column for column in columns if stems[column] == commonest]


def find_columns(
    query: DrawsQuery, requested: Sequence[ColumnKey], titles: Sequence[str], first: Sequence[Any]
) -> list[int]:
    """Return the position of each requested column. `first` is the first row, for messages."""
    places = [_place(column, titles) for column in requested]
    for column, matches in zip(requested, places, strict=True):
        if len(matches) != 1 or not 0 <= matches[0] < len(first):
            fault = "several columns" if len(matches) > 1 else "no column"
            raise InputError(
                f"{query.path}: it has {fault} {column!r}. {describe_columns(titles, first)}"
            )
    columns = [matches[0] for matches in places]
    if len(set(columns)) < len(columns):
        raise InputError(f"{query.path}: a column is chosen twice in {listed(requested)}.")
    return columns


def _place(column: ColumnKey, titles: Sequence[str]) -> list[int]:
    """Return the positions of all the columns that a title or a position may mean.

    Text is a title before it is a position, since a title may be a number.
    """
    if not isinstance(column, str):
        return [int(column)] if isinstance(column, Integral) and type(column) is not bool else []
    if column in titles:
        return [place for place, title in enumerate(titles) if title == column]
    if column.isdecimal():
        return [int(column)]
    key = normalised(column)
    whole = [place for place, title in enumerate(titles) if key and normalised(title) == key]
    if whole or not key:
        return whole
    return [place for place, title in enumerate(titles) if normalised(meaning(title).bare) == key]


def only_columns(source: RawDraws, columns: list[int]) -> RawDraws:
    """Return the draws of these columns alone, in this order."""
    values = source.values[:, columns]
    if values.ndim == 4 and values.shape[2] > 1:  # cross gains have a second axis of users
        values = values[:, :, columns]
    return replace(
        source,
        values=values,
        where=lambda row, column: source.where(row, columns[column]),
        header=source.header and [source.header[column] for column in columns],
    )


def chosen_users(query: DrawsQuery, source: RawDraws) -> RawDraws:
    """Keep the chosen columns of what was read whole: an array, or a long or a transposed table."""
    if not query.columns:
        return source
    first = [f"{value.flat[0]:.6g}" for value in source.values[0]]
    columns = find_columns(query, query.columns, source.header or (), first)
    if len(columns) < len(first):
        query.remarks.append(f"kept only {listed(query.columns)} of {len(first):,} columns")
    return only_columns(source, columns)

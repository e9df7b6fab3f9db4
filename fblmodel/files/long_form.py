"""A table with a row for each draw and user, turned into one with a column for each user."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.source import Query, Source
from fblmodel.meanings import CHANNEL, Kind, Meaning, meaning


def pivoted(query: Query, source: Source, labels: list[tuple[str, ...]]) -> Source:
    """Each label is a row's user, followed by whatever tells its draw."""
    users = list(dict.fromkeys(label[0] for label in labels))
    if all(user.removesuffix(".0").isdecimal() for user in users):
        users.sort(key=float)
    columns = {user: column for column, user in enumerate(users)}
    # An index that differs in every row only counts the rows.
    keys = [
        key
        for key in range(1, len(labels[0]))
        if len({label[key] for label in labels}) < len(labels)
    ]
    draws: dict[object, int] = {}
    seen: Counter[str] = Counter()
    places = []
    for label in labels:
        draw = tuple(label[key] for key in keys) or seen[label[0]]
        seen[label[0]] += 1
        places.append((draws.setdefault(draw, len(draws)), columns[label[0]]))
    query.check_size(len(draws), len(users))
    rows = np.full((len(draws), len(users)), -1)
    for row, place in enumerate(places):
        if rows[place] >= 0 or not labels[row][0]:
            fault = "is given twice in this draw" if labels[row][0] else "is empty"
            raise InputError(f"{source.where(row, 0)}: the user {labels[row][0]!r} {fault}.")
        rows[place] = row
    for draw, column in np.argwhere(rows < 0)[:1]:
        raise InputError(
            f"{source.where(rows[draw].max(), 0)}: this draw has no row for the user "
            f"{users[column]!r}."
        )

    stated, *other = map(meaning, source.header or ())
    values = source.values[:, 0]
    if other:
        real, imaginary = source.values.T if stated.kind is Kind.REAL else source.values.T[::-1]
        values, stated = real + 1j * imaginary, Meaning(Kind.GAIN, stated.unit)
    elif stated.kind not in (*CHANNEL, Kind.RECEIVED):
        stated = Meaning(Kind.UNSTATED, stated.unit)
    query.remarks.append("each row held one user in one draw")
    return replace(
        source,
        values=values[rows],
        where=lambda draw, user: source.where(rows[draw, user], 0),
        header=[user.removesuffix(".0") for user in users],
        stated=stated,
    )

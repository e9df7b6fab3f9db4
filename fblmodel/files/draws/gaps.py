"""Treat missing values by listwise deletion: a draw with a gap is left out for all users.

The readers put NaN where a value is missing. `RawDraws` go in, and their whole draws come out.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.keywords import keywords
from fblmodel.labels.matching import normalised

# These are without punctuation, so the first also stands for a dash, and the second for #N/A.
_GAP_MARKS = ("", "na", "nan", "null", "none")


def is_gap(cell: Any) -> bool:
    """Say whether a cell is empty, or holds a usual mark for a missing value."""
    return normalised(cell) in _GAP_MARKS


def gap_advice() -> str:
    return f"To leave out each draw with a gap, give {keywords(missing='drop')}."


def without_gaps(query: DrawsQuery, source: RawDraws) -> RawDraws:
    """Return the draws that have no gap. Refuse a gap unless the query says to drop it."""
    gaps = np.isnan(source.values)
    if not gaps.any():
        return source
    draw, column = np.unravel_index(gaps.argmax(), gaps.shape)[:2]
    first = source.where(int(draw), int(column))
    if not query.drops_gaps:
        raise InputError(f"{first}: the value is nan; it needs a number. {gap_advice()}")
    draws = len(gaps)
    kept = np.flatnonzero(~gaps.reshape(draws, -1).any(axis=1))
    if not kept.size:
        raise InputError(f"{first}: every draw has a gap, so none is left.")
    place = first.removeprefix(f"{query.path}, ")
    query.remarks.append(
        f"left out {draws - len(kept):,} of {draws:,} draws for a gap, the first at {place}"
    )
    return replace(
        source,
        values=source.values[kept],
        where=lambda row, column: source.where(int(kept[row]), column),
    )

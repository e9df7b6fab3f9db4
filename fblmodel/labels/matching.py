"""Match a pandas Series or DataFrame to the users by name, as a file is matched.

Labelled values and the users' names go in, and the values come out in the users' order. Exact names
are tried first, and then looser spellings.
"""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fblmodel.errors import Caution, InputError
from fblmodel.labels.meanings import PARTS, Kind, is_summary, meaning

_NO_GAINS = (Kind.LOSS, Kind.AMPLITUDE, *PARTS, Kind.RECEIVED)
# Summaries stand in the last rows. Looking at more would cost a parse of each label.
_SUMMARY_ROWS = 10


def normalised(key: object) -> str:
    """Return a key or a name without its letter case, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", str(key)).casefold().replace("%", "percent")
    return re.sub(r"[\W_]", "", text)


def _user(label: object) -> str:
    """Return the normalised name of the user in a label, without any quantity or unit."""
    return normalised(meaning(label).user)


def labels_of(value: Any) -> list[Any] | None:
    """Return the labels along a pandas object's last axis, or None if it has only 0, 1, 2, …."""
    if not hasattr(value, "iloc"):
        return None
    labels = list(value.axes[-1])
    return None if labels == list(range(len(labels))) else labels


def order(field: str, labels: list[Any] | None, names: Sequence[Any] | None) -> list[int] | None:
    """Return the place of each name among `labels`, or None if they are matched by position."""
    if labels is None:
        return None
    known = list(map(str, names or ()))
    unknown = sorted(set(map(str, labels)) - set(known))
    counters = (
        [label for label in unknown if meaning(label).kind is Kind.INDEX]
        if field == "gains"
        else []
    )
    if counters:
        raise InputError(
            f"gains has {counters[0]!r}, which counts draws and is no gain. Drop it; if it is a "
            "user, put it in the scenario's names."
        )
    _warn_if_mislabelled(field, unknown)
    if not known:
        return None
    for key in (str, normalised, _user):
        places = {key(label): place for place, label in enumerate(labels)}
        if len(places) == len(labels) and sorted(places) == sorted(map(key, known)):
            return [places[key(name)] for name in known]
    if places.keys().isdisjoint(map(_user, known)):
        message = f"{field} names none of the users, so it was taken in the order {known}."
        warnings.warn(message, Caution, stacklevel=3)
        return None
    raise InputError(f"{field} names {labels}; it must name each of {known} once, and no others.")


def _warn_if_mislabelled(field: str, labels: list[str]) -> None:
    """Warn if a label says dB, or names a quantity that is no gain.

    This is no refusal, since `10 ** (table / 10)` keeps the labels of the table.
    """
    for label in labels:
        stated = meaning(label)
        if stated.unit.startswith("db") or (field == "gains" and stated.kind in _NO_GAINS):
            expected = "linear power gains" if field == "gains" else "linear"
            message = (
                f"{field} is labelled {label!r}, but was taken as it is. It must be {expected}; "
                "convert it, or else rename it."
            )
            warnings.warn(message, Caution, stacklevel=4)
            return


def check_rows(table: Any, names: Sequence[str] | None) -> None:
    """Refuse a DataFrame of gains whose rows are users or summaries, and not draws."""
    if not hasattr(table, "columns") or not hasattr(table, "iloc"):
        return
    rows = [label for label in table.index if isinstance(label, str)]
    if names and sorted(rows) == sorted(names) != sorted(map(str, table.columns)):
        raise InputError("The rows of gains are the users, so it looks transposed; pass its .T.")
    for label in rows[-_SUMMARY_ROWS:]:
        if is_summary(label, among_names=False):
            raise InputError(f"The row {label!r} of gains is a summary and no draw; drop it.")


def by_name(field: str, value: Any, names: Sequence[Any] | None) -> Any:
    """Return `value` with its last axis in the order of `names`."""
    if hasattr(value, "iloc") and value.ndim == 1 and isinstance(value.name, str):
        _warn_if_mislabelled(field, [value.name])
    places = order(field, labels_of(value), names)
    return value if places is None else np.asarray(value)[..., places]

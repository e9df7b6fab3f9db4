"""A pandas Series or DataFrame is matched to the users by name, as a file is."""

import re
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from fblmodel.errors import Caution, InputError
from fblmodel.meanings import Kind, meaning

_NO_GAINS = (Kind.LOSS, Kind.AMPLITUDE, Kind.REAL, Kind.IMAGINARY, Kind.RECEIVED, Kind.INDEX)


def squeezed(key: object) -> str:
    """A key or a name without its letter case, spacing and punctuation."""
    text = unicodedata.normalize("NFKC", str(key)).casefold().replace("%", "percent")
    return re.sub(r"[\W_]", "", text)


def labels_of(value: Any) -> list[Any] | None:
    """What a pandas object calls the users along its last axis; None if it only counts them."""
    if not hasattr(value, "iloc"):
        return None
    labels = list(value.axes[-1])
    return None if labels == list(range(len(labels))) else labels


def order(field: str, labels: list[Any] | None, names: Sequence[Any] | None) -> list[int] | None:
    """Where each of `names` stands among `labels`. None is by position."""
    if labels is None:
        return None
    known = list(map(str, names or ()))
    for label in sorted(set(map(str, labels)) - set(known)):
        _check_meaning(field, label)
    if not known:
        return None
    for key in (str, squeezed):
        places = {key(label): place for place, label in enumerate(labels)}
        if len(places) == len(labels) and sorted(places) == sorted(map(key, known)):
            return [places[key(name)] for name in known]
    if places.keys().isdisjoint(map(squeezed, known)):
        message = f"{field} names none of the users, so it was taken in the order {known}."
        warnings.warn(message, Caution, stacklevel=3)
        return None
    raise InputError(f"{field} names {labels}; it must name each of {known} once, and no others.")


def _check_meaning(field: str, label: str) -> None:
    stated = meaning(label)
    if stated.unit.startswith("db"):
        raise InputError(f"{field} has {label!r}; it must be linear. Convert it with from_db.")
    if field == "gains" and stated.kind in _NO_GAINS:
        raise InputError(
            f"gains has {label!r}, which is no power gain ({stated.kind.value}). Drop or convert "
            "it; if it is a user, put it in the scenario's names."
        )


def by_name(field: str, value: Any, names: Sequence[Any] | None) -> Any:
    """`value` with its last axis in the order of `names`."""
    places = order(field, labels_of(value), names)
    return value if places is None else np.asarray(value)[..., places]

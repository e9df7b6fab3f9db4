"""Choose the variable of an array file that holds the draws, by its name and its shape.

A query and the file's bytes go in. `RawDraws` come out, with their axes in the order draws × users
× transmitters × antennas.
"""

import math
import re
from itertools import product
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.draws.array_files import NAME_FIELDS, UNIT_FIELDS, StoredArray, variables_of
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.keywords import keyword, keywords
from fblmodel.helpers import validation
from fblmodel.helpers.escaping import listed
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import CHANNEL, PARTS, Kind, Meaning, meaning, variable_meaning

_AXES = ("draw", "user", "receiver", "transmitter", "antenna")
_FORMATS = {"npy": ".npy", "npz": ".npz", "mat": ".mat", "mat73": ".mat", "hdf5": "HDF5"}


def checked_axes(axes: Any) -> tuple[str, ...]:
    """Return the names of the axes, each of them draw, user, transmitter or antenna.

    Of two user axes, the second is that of the transmitters.
    """
    given = re.findall(r"[^,;\s]+", axes) if isinstance(axes, str) else axes or ()
    names = [validation.choice("An axis", str(a).lower().removesuffix("s"), _AXES) for a in given]
    if names.count("user") == 2:
        names[names.index("user")] = "receiver"
    if "receiver" in names:
        names = [{"user": "transmitter", "receiver": "user"}.get(name, name) for name in names]
    if names and (names.count("user") != 1 or names.count("transmitter") > 1):
        raise InputError(
            f"The axes are {axes!r}; they need one user axis, as in user,draw, or for cross gains "
            "draw,receiver,transmitter."
        )
    return tuple(names)


def from_arrays(query: DrawsQuery, file_format: str, data: bytes) -> RawDraws:
    """Return the draws in an array file, with any unit and names that are stored beside them."""
    try:
        everything = variables_of(file_format, data)
        variables = [variable for variable in everything if not variable.is_text]
        unread = dict.fromkeys(
            f"{v.name} {v.unreadable_reason}" for v in everything if v.unreadable_reason
        )
        if unread:
            query.remarks.append(listed(list(unread), 3))
        parts = _with_other_part(query, _choose(query, variables), variables)
        validation.check_size(str(query.path), 1, 1, math.prod(parts[0].shape))
        values = parts[0].load() if len(parts) == 1 else parts[0].load() + 1j * parts[1].load()
        attached_unit = _text_of([parts[0].name], everything, UNIT_FIELDS)
        units = _text_of(_owners(parts[0].name), everything, UNIT_FIELDS)
        names = _text_of(_owners(parts[0].name), everything, NAME_FIELDS)
    except InputError:
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(
            f"{query.path}: this is not a readable {_FORMATS[file_format]} file of plain numbers "
            f"({error})."
        ) from None
    chosen = parts[0]
    part = "variable " + " and ".join(part.name for part in parts) if chosen.name else ""
    place = f"{query.path}, {part}" if part else str(query.path)
    values = _arranged(query, place, values, chosen.stacked)
    stated, title = variable_meaning(chosen.name), ""
    if stated.kind not in (*CHANNEL, Kind.RECEIVED) or len(parts) == 2:
        stated = Meaning(Kind.UNSTATED, stated.unit)
    if re.search(r"\d_?db", chosen.name.lower()):  # H_10dB may be linear, for an SNR of 10 dB
        stated, title = stated._replace(unit=""), chosen.name
    stated = stated._replace(unit=meaning(" ".join(set(attached_unit))).unit or stated.unit)
    if len(set(units)) == 1 and not stated.unit and not np.iscomplexobj(values):
        stated = stated._replace(unit=meaning(units[0]).unit)
    header = _header(query, names, values.shape[1])
    return RawDraws(
        values,
        lambda row, col: f"{place}, row {row + 1}, column {col + 1}",
        header,
        part,
        stated,
        title,
    )


def _header(query: DrawsQuery, names: list[str], users: int) -> list[str] | None:
    """Return the file's names as the columns' titles, if they fit and are needed for matching."""
    if len(names) == 1 and users > 1:
        names = re.split(r"\s*,\s*", names[0])
    shared = set(map(normalised, names)) & set(map(normalised, query.names))
    is_needed = query.columns or shared
    header = names if is_needed and len(names) == users else None
    if names and query.names and not header:
        query.remarks.append(f"its names {listed(names)} do not fit, so the order was kept")
    return header


def _key(name: str) -> str:
    """Return a variable's name with dots between its parts, whether it had dots or slashes."""
    return name.strip("/").replace("/", ".")


def _owners(name: str) -> list[str]:
    """Return the names of the variable, of the structs or groups around it, and of the file, ""."""
    parts = _key(name).split(".")
    return [".".join(parts[:depth]) for depth in range(len(parts), -1, -1)]


def _text_of(owners: list[str], variables: list[StoredArray], fields: tuple[str, ...]) -> list[str]:
    """Return the text under one of the `fields`, from the first owner that has such a field."""
    for owner, variable in product(map(_key, owners), variables):
        parent, _, field = _key(variable.name).rpartition(".")
        is_field = parent == owner and normalised(field) in fields
        if variable.is_text and is_field and math.prod(variable.shape) <= validation.MAX_USERS:
            return [text.strip() for text in np.ravel(variable.load()).astype(str).tolist()]
    return []


def _choose(query: DrawsQuery, variables: list[StoredArray]) -> StoredArray:
    """Return the variable that is asked for, or else the only one that may hold draws."""
    stacks = {v.name for v in variables}
    # A single cell is no candidate if all the cells are also there as one stack.
    whole = [
        v for v in variables if "{" not in v.name or re.sub(r"{\d+}", "", v.name) not in stacks
    ]
    if query.variable:
        likely = [v for v in variables if _key(v.name) == _key(query.variable)]
    else:
        arrays = [v for v in whole if math.prod(v.shape) > 1] or whole
        likely = _likely(arrays)
        if len(likely) == 1:
            names = (v.name for v in arrays if v.name != likely[0].name)
            if others := [name for name in names if variable_meaning(name).kind not in PARTS]:
                query.remarks.append(f"left out {listed(others)}")
    if len(likely) != 1:
        known = listed([v.name for v in whole], 30)
        ask = (
            f"its numeric variables are {known}; name that of the draws with {keyword('variable')}"
        )
        causes = [ask if whole else "it has no plain array of numbers", *query.remarks]
        raise InputError(f"{query.path}: {'; '.join(causes)}.")
    return likely[0]


def _likely(arrays: list[StoredArray]) -> list[StoredArray]:
    """Return the arrays that may hold draws, going by their names and shapes."""
    kinds = {v.name: variable_meaning(v.name).kind if v.name else Kind.GAIN for v in arrays}

    def is_matrix(variable: StoredArray) -> bool:
        return sum(length > 1 for length in variable.shape) > 1

    def may_be_draws(variable: StoredArray) -> bool:
        kind, alone = kinds[variable.name], len(arrays) == 1
        if kind is Kind.OTHER and len(variable.name) > 1:
            return False
        if kind in (Kind.UNSTATED, Kind.RECEIVED, *CHANNEL):
            return alone or kind is not Kind.IMAGINARY
        return alone or is_matrix(variable)  # `samples` or `X`, unless it is a vector

    likely = list(filter(may_be_draws, arrays))
    # A matrix with a channel's name outranks a struct of settings.
    named = [v for v in likely if kinds[v.name] in CHANNEL or not variable_meaning(v.name).user]
    if not named and len(arrays) > 1 and not any(map(is_matrix, likely)):
        return []
    if len(named) == 1 and all("." in v.name for v in likely if v is not named[0]):
        return likely if "." in named[0].name else named
    return likely


def _with_other_part(
    query: DrawsQuery, chosen: StoredArray, variables: list[StoredArray]
) -> list[StoredArray]:
    """Return the variable alone, or both parts if it is the real or imaginary half of an array."""
    if variable_meaning(chosen.name).kind not in PARTS:
        return [chosen]
    alike = [v for v in variables if v.shape == chosen.shape]
    parts = [[v for v in alike if variable_meaning(v.name).kind is kind] for kind in PARTS]
    if list(map(len, parts)) == [1, 1]:
        return [parts[0][0], parts[1][0]]
    if query.unit:
        return [chosen._replace(name="")]
    raise InputError(
        f"{query.path}: {chosen.name} seems half of a complex array, and the other half is not "
        f"clear. Save the complex array, or say what it holds with {keyword('unit')}."
    )


def _arranged(query: DrawsQuery, place: str, values: Any, stacked: bool) -> Any:
    """Return the values as draws × users × transmitters × antennas. Any axis may have length 1."""
    shape = " × ".join(map(str, values.shape))
    if not values.size:
        raise InputError(f"{place}: it is empty.")
    compact = np.squeeze(values)
    if axes := query.axes:
        if values.ndim < len(axes):  # MATLAB drops the last axes if their length is 1
            values = values.reshape(values.shape + (1,) * (len(axes) - values.ndim))
        values = values if values.ndim == len(axes) else compact
        if values.ndim != len(axes):
            raise InputError(
                f"{place}: it is {shape}, but {keyword('axes')} names {len(axes)} axes."
            )
    elif compact.ndim > 2:
        raise InputError(
            f"{place}: it is {shape}; say what each axis is, as in "
            f"{keywords(axes='draw,user,antenna')}, or for cross gains draw,receiver,transmitter."
        )
    elif stacked and (compact.shape.count(query.users) != 1):
        raise InputError(
            f"{place}: its {len(compact):,} cells may be users or draws; give "
            f"{keywords(axes='user,draw')} or {keywords(axes='draw,user')}."
        )
    elif compact.ndim == 2:
        by_user = stacked and len(compact) == query.users
        values = compact
        axes = ("user", "draw") if by_user else ("draw", "user")
    else:
        is_column = values.ndim > 1 and len(values) == compact.size != query.users
        values = compact.reshape(-1)
        axes = ("draw",) if is_column or query.users == 1 else ("user",)
    groups = [
        [axis for axis, name in enumerate(axes) if name == role]
        for role in ("draw", "user", "transmitter", "antenna")
    ]
    sizes = [math.prod(values.shape[axis] for axis in group) for group in groups]
    if groups[2] and sizes[1] != sizes[2]:
        raise InputError(f"{place}: it has {sizes[1]} receivers and {sizes[2]} transmitters.")
    if query.axes:
        validation.check_size(place, *sizes[:2])
    else:
        query.check_size(*sizes[:2])
    return values.transpose([axis for group in groups for axis in group]).reshape(sizes)

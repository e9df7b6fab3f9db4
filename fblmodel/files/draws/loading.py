"""Load channel draws: a file goes in, and linear gains come out, as draws × users.

The pipeline reads the raw numbers, drops an index and any draws with gaps, pairs real and imaginary
parts, converts to linear gains, sums over antennas, and matches the columns to the users.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.files.decoding import warn
from fblmodel.files.draws.arrays import checked_axes, from_arrays
from fblmodel.files.draws.choice import chosen_users, only_columns
from fblmodel.files.draws.conversion import UNITS, column_meanings, linear_gains, paired
from fblmodel.files.draws.gaps import without_gaps
from fblmodel.files.draws.matrices import from_table
from fblmodel.files.draws.source import DrawsQuery, RawDraws
from fblmodel.files.formats import TABLE_FORMATS, read_file
from fblmodel.files.keywords import keyword, keywords
from fblmodel.files.levels import warn_if_levels_differ, warn_if_snr_implausible
from fblmodel.files.tables.rows import read_table
from fblmodel.helpers import validation
from fblmodel.helpers.escaping import listed
from fblmodel.helpers.validation import Array
from fblmodel.labels.matching import normalised
from fblmodel.labels.meanings import Kind, Meaning

MAX_MEGABYTES = 512
# This many draws may all rise by chance; more do so less than once in 10! files. A lower count
# would notice shorter columns of uneven times, but take more true users for an index.
_RISING_BY_CHANCE = 10


@dataclass(frozen=True)
class LoadedDraws:
    """These are a file's linear gains, with a description of how they were read."""

    gains: Array  # draws × users, or draws × users × users
    names: list[str] | None
    from_coefficients: bool
    description: str  # of what was read
    changed: bool  # whether anything was converted or left out

    @property
    def direct(self) -> Array:
        """Return the gain of each user's direct link, as draws × users."""
        return self.gains if self.gains.ndim == 2 else self.gains.diagonal(axis1=1, axis2=2)


def load_draws(
    path: str | Path,
    scenario: Scenario | None = None,
    *,
    unit: str | None = None,
    variable: str | None = None,
    sheet: str | None = None,
    axes: str | Sequence[str] | None = None,
    index: str | None = None,
    encoding: str | None = None,
    columns: Sequence[str | int] | None = None,
    user_column: str | int | None = None,
    value_column: str | int | None = None,
    draw_column: str | int | None = None,
    missing: str = "refuse",
) -> Array:
    """Read channel draws from a file, as linear power gains.

    A `Caution` says what was converted or left out. The keywords settle what the file leaves open.

    Parameters
    ----------
    path : str or Path
        A CSV, TSV, xlsx, .npy, .npz, .mat or HDF5 file, gzipped or not.
    scenario : Scenario, optional
        Gives the number of users, and their order if both it and the file have names.
        By default the users come in the file's order, but a long table's numeric ids are sorted.
    unit : {"linear", "db", "amplitude", "loss-db"}, optional
        What the numbers are. By default the titles say, and otherwise they are linear gains.
    variable : str, optional
        The array to read, such as "H" or "ch.H". By default, the only one that may hold draws.
    sheet : str, optional
        The sheet of a workbook. By default, the first visible one with numbers.
    axes : str or sequence of str, optional
        What each axis is, as in "user,draw", "draw,user,antenna" or "draw,receiver,transmitter".
        The default is "draw,user".
    index : {"first", "none"}, optional
        Whether the first column is left out or is a user. By default its title and values decide.
    encoding : str, optional
        The code page of a text file, such as "cp1251". By default it is detected.
    columns : sequence of str or int, optional
        The users' columns, each a title or a position from 0. They are taken in this order, unless
        their titles are the scenario's names. By default, all columns that hold gains.
    user_column : str or int, optional
        The column that says who the user is, in a table with a row for each draw and user. It
        needs `value_column`. By default the titles must make it plain.
    value_column : str or int, optional
        The column of gains in such a table. Its title gives the unit. Without `user_column`, it
        reads the log of one user.
    draw_column : str or int, optional
        The column of such a table that says which draw a row belongs to. By default each user's
        k-th row is draw k, and the draws are cut to the shortest user's count.
    missing : {"refuse", "drop"}, optional
        What a gap does, such as an empty cell, a dash, NA or NaN. By default the file is refused.
        "drop" leaves out each draw with a gap, for all users.

    Returns
    -------
    numpy.ndarray
        Linear power gains, draws × users. Cross gains are draws × receivers × transmitters.

    Raises
    ------
    InputError
        If the file is unreadable, ambiguous or too large, or does not fit the scenario.

    Examples
    --------
    >>> np.savetxt("draws.csv", [[1, 2], [4, 0.5], [3, 1]], delimiter=",", header="near,far")
    >>> fbl.load_draws("draws.csv", columns=["far", "near"]).tolist()
    [[2.0, 1.0], [0.5, 4.0], [1.0, 3.0]]
    """
    draws = read_draws(
        Path(path),
        scenario.names if scenario else None,
        len(scenario.gains) if scenario else None,
        unit=unit,
        variable=variable,
        sheet=sheet,
        axes=axes,
        index=index,
        encoding=encoding,
        columns=columns,
        user_column=user_column,
        value_column=value_column,
        draw_column=draw_column,
        missing=missing,
    )
    if draws.changed:
        warn(draws.description)
    if scenario:
        warn_if_levels_differ(str(path), draws.direct, scenario.gains)
        warn_if_snr_implausible(str(path), scenario, draws.direct)
    return draws.gains


def read_draws(
    path: Path, names: Sequence[str] | None, users: int | None, **options: Any
) -> LoadedDraws:
    """Return the file's draws for these users. `options` has the keywords of `load_draws`."""
    query = _with_lone_value_column(DrawsQuery(path, names or (), users, **_checked(**options)))
    if query.is_long and query.axes:
        raise InputError(f"{path}: its columns are named, so leave out {keyword('axes')}.")
    source = _without_index(query, _read_source(query))
    source = without_gaps(query, source)
    source, meanings = paired(query, source, column_meanings(query, source))
    gains, original_form = linear_gains(query, source, meanings)
    if gains.ndim == 4:
        if gains.shape[3] > 1:
            query.remarks.append(f"summed over {gains.shape[3]:,} antennas")
        gains = gains.sum(axis=3) if gains.shape[3] > 1 else gains[..., 0]
        gains = gains if "transmitter" in query.axes else gains[..., 0]
    header = _user_names(path, meanings) if source.header else None
    if header and names:
        order = _match(query, meanings)
        if order != sorted(order):
            gains = gains[:, order]
        header = list(names)
    else:
        _check_shape(query, gains.shape, header)
        if header and not query.columns:
            _warn_if_out_of_order(path, header)
    shape = " × ".join(
        f"{n:,} {what}" for n, what in zip(gains.shape, ("draws", "users", "users"), strict=False)
    )
    place = f"{path}, {source.part}" if source.part else path
    description = "; ".join([f"{place}: read {shape}, as {original_form}", *query.remarks]) + "."
    return LoadedDraws(
        gains, header, np.iscomplexobj(source.values), description, bool(query.remarks)
    )


def _checked(
    unit: Any, index: Any, axes: Any, columns: Any, missing: Any, **options: Any
) -> dict[str, Any]:
    """Return the keywords of `load_draws`, checked and in the form that a query holds."""
    unit = unit and validation.choice(
        "The unit of the draws", unit.lower().replace("_", "-"), UNITS
    )
    index = index and validation.choice("The index of the draws", index, ("first", "none"))
    missing = "refuse" if missing is None else missing
    validation.choice("The rule for missing values", missing, ("refuse", "drop"))
    if isinstance(columns, str):
        columns = [column.strip() for column in columns.split(",")]
    if columns is not None and not (np.iterable(columns) and len(columns := list(columns))):
        raise InputError(f"columns is {columns!r}; it must list titles, or positions from 0.")
    for name in ("user_column", "value_column", "draw_column"):
        if isinstance(options[name], list | tuple):
            raise InputError(f"{name} is {options[name]!r}; it must be one title or position.")
    return options | {
        "unit": unit,
        "index": index,
        "axes": checked_axes(axes),
        "columns": columns or (),
        "missing": missing,
    }


def _with_lone_value_column(query: DrawsQuery) -> DrawsQuery:
    """Turn a value column that comes alone into the choice of one user's column."""
    has_labels = query.user_column is not None or query.draw_column is not None
    if query.value_column is None or has_labels or query.columns or query.axes:
        return query
    return replace(query, columns=[query.value_column], value_column=None, is_one_user=True)


def _read_source(query: DrawsQuery) -> RawDraws:
    """Return the file's raw numbers, by the reader for its format."""
    path, transposed = query.path, query.axes[:1] == ("user",)
    file_format, data = read_file(path, MAX_MEGABYTES)
    if query.sheet is not None and file_format != "xlsx":
        raise InputError(f"{path}: this is no workbook; leave out {keyword('sheet')}.")
    if file_format in TABLE_FORMATS:
        table = read_table(
            path, file_format, data, query.encoding, query.sheet, "sheet", transposed
        )
        return from_table(query, table)
    if query.is_long:
        raise InputError(
            f"{path}: it holds arrays; choose their columns with {keyword('columns')}."
        )
    query = replace(query, variable=None) if file_format == "npy" else query
    return chosen_users(query, from_arrays(query, file_format, data))


def _without_index(query: DrawsQuery, source: RawDraws) -> RawDraws:
    """Drop the first column if it is an index. One that rises may be, whatever its title."""
    values = source.values
    if query.columns or query.is_long:
        return source
    if query.index == "first" and values.ndim == 2:  # a table has left it out by now
        return source
    if query.index != "first":
        if query.index == "none" or not _may_be_index(query, source):
            return source
        if query.users == values.shape[1]:
            query.remarks.append("the first column rises like an index, but was taken for a user")
            return source
        if query.users != values.shape[1] - 1:
            raise InputError(
                f"{source.where(0, 0)}: this column rises like an index or a time, so it may be no "
                f"user. Give {keywords(index='first')} to leave it out, or "
                f"{keywords(index='none')}."
            )
    if values.shape[1] == 1:
        raise InputError(f"{query.path}: no column holds gains.")
    query.remarks.append("left out the first column")
    return only_columns(source, list(range(1, values.shape[1])))


def _may_be_index(query: DrawsQuery, source: RawDraws) -> bool:
    """Say whether the first column rises as an index or a time would."""
    values = source.values
    if min(values.shape[:2]) < 2 or values[0, 0].size > 1:
        return False
    if source.header:
        first, second = (re.sub(r"\d", "", title) for title in source.header[:2])
        stated = column_meanings(query, replace(source, header=source.header[:1]))[0]
        known = set(map(normalised, query.names))
        if first == second or stated.kind is not Kind.UNSTATED or normalised(stated.bare) in known:
            return False
    column = values[:, 0].ravel()
    rows = np.flatnonzero(~np.isnan(column))  # an index may have gaps too
    column = column[rows]
    if len(column) < 2 or not np.isfinite(column).all() or column.imag.any():
        return False
    steps = np.diff(column.real.astype(float)) / np.diff(rows)
    if not (steps > 0).all():
        return False
    if len(column) == 2:
        return bool(column[0] == 0 and column[1] == 1)
    return len(column) > _RISING_BY_CHANCE or bool(np.allclose(steps, steps[0], atol=0))


def _user_names(path: Path, meanings: list[Meaning]) -> list[str]:
    """Return each column's user. A title such as gain_1 stays whole, as a better name than 1."""

    def name_in(title: Meaning) -> str:
        has_letter = re.search(r"[^\W\d_]", title.user)
        if title.kind is not Kind.UNSTATED and has_letter:
            return title.user
        if title.kind in (Kind.GAIN, Kind.UNSTATED):
            return title.bare
        return title.user or title.bare

    names = [name_in(title) for title in meanings]
    if duplicates := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: the header has the duplicate name {duplicates[0]!r}.")
    return [name or str(place) for place, name in enumerate(names)]


def _match(query: DrawsQuery, meanings: list[Meaning]) -> list[int]:
    """Return each user's column: by its exact name, by a looser spelling, or by its number."""
    names, header = query.names, [m.user for m in meanings]
    only_numbers = all(title.isdecimal() for title in header)
    keys = (str, normalised, _digits) if only_numbers and not query.columns else (str, normalised)
    for titles in ([m.bare for m in meanings], header):
        for key in keys:
            columns = {key(title): column for column, title in enumerate(titles)}
            if len(columns) == len(titles) == len(names) and set(columns) == set(map(key, names)):
                return [columns[key(name)] for name in names]
    known, found = set(map(normalised, names)), set(map(normalised, header))
    if query.columns and not known & found:
        _check_shape(query, (0, len(header)), header)
        return list(range(len(header)))
    if only_numbers and len(header) == len(names) and not any(map(_digits, names)):
        query.remarks.append("the users are only numbered, so they were matched in rising order")
        return sorted(range(len(header)), key=lambda column: int(header[column]))
    extra = [m.bare for m in meanings if normalised(m.user) not in known]
    missing = [name for name in names if normalised(name) not in found]
    problems = [
        f"The column {title!r} is no user.{validation.suggestion(title, missing)}"
        for title in extra[:3]
    ]
    problems += [f"The user {name!r} has no column." for name in missing[:3]]
    raise InputError(
        f"{query.path}: the header does not match the users' names. {' '.join(problems)} "
        f"To say which columns are the users, in their order, give {keyword('columns')}."
    )


def _digits(name: str) -> str:
    """Return the numbers in a name, without leading zeros."""
    return " ".join(str(int(digits)) for digits in re.findall(r"\d+", name))


def _warn_if_out_of_order(path: Path, header: list[str]) -> None:
    """Warn if numbered columns are out of order, as when sorting text puts ue10 before ue2."""
    numbers = [[int(digits) for digits in re.findall(r"\d{1,18}", name)] for name in header]
    patterns = {re.sub(r"\d+", "0", name.lower()) for name in header}
    if len(patterns) == 1 and numbers != sorted(numbers):
        warn(
            f"{path}: the columns {listed(header)} are not in the order of their numbers, and were "
            "taken as they stand. Name the scenario's users, or order them with "
            f"{keyword('columns')}."
        )


def _check_shape(query: DrawsQuery, shape: tuple[int, ...], header: list[str] | None) -> None:
    """Refuse a wrong number of columns, and warn if the draws might be transposed."""
    (rows, columns), users = shape[:2], query.users
    is_chosen = bool(query.axes or query.columns or query.is_long)
    if users and columns != users:
        hint = f" Choose the users' columns with {keyword('columns')}." if columns > users else ""
        if rows == users and not is_chosen:
            hint += f" If it is transposed, give {keywords(axes='user,draw')}."
        titles = f" ({listed(header)})" if header else ""
        raise InputError(
            f"{query.path}: it gives {columns:,} columns{titles} for {users} users; it needs a row "
            f"for each draw and a column for each user.{hint}"
        )
    is_settled = is_chosen or header
    if not is_settled and columns > 1 and (rows == columns or (not users and rows < columns)):
        warn(
            f"{query.path} was read as {rows:,} draws (rows) of {columns:,} users (columns); "
            f"nothing in it shows whether it is transposed. {keyword('axes')} settles that."
        )

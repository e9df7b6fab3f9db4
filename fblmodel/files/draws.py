"""Channel draws, a row a draw and a column a user, as linear gains."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fblmodel import inputs
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.files.arrays import checked_axes, from_arrays
from fblmodel.files.conversion import UNITS, column_meanings, linear_gains, paired
from fblmodel.files.decoding import caution
from fblmodel.files.formats import TABLE_FORMATS, read_file
from fblmodel.files.levels import doubt_level, doubt_snr
from fblmodel.files.matrices import from_table
from fblmodel.files.source import Query, Source
from fblmodel.files.tables import read_table
from fblmodel.inputs import Array
from fblmodel.meanings import Kind, Meaning
from fblmodel.naming import squeezed

MAX_MEGABYTES = 512
_RISING_BY_CHANCE = 10  # draws that may all rise by chance; more do so once in 10! files


@dataclass(frozen=True)
class Draws:
    gains: Array  # draws × users, or draws × users × users
    names: list[str] | None
    from_coefficients: bool
    account: str  # of what was read
    changed: bool  # whether anything was converted or left out

    @property
    def direct(self) -> Array:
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
) -> Array:
    """Linear gains, draws × users, from CSV, TSV, xlsx, .npy, .npz, .mat or HDF5, gzipped or not.

    Columns are put in the order of the scenario's users where both have names. A `Caution` says
    what was converted or left out. The keywords settle what the file leaves open:

    `unit` is "linear", "db", "amplitude" or "loss-db". `variable`, such as "ch.H", and `sheet`
    pick from several. `axes` names each axis, as in "user,draw" or "draw,user,antenna";
    "draw,receiver,transmitter" gives draws × users × users. `index` is "first" if the first column
    only counts the draws, and "none" if it is a user.
    """
    names, users = (scenario.names, len(scenario.gains)) if scenario else (None, None)
    draws = read_draws(Path(path), names, users, unit, variable, sheet, axes, index, encoding)
    if draws.changed:
        caution(draws.account)
    if scenario:
        doubt_level(str(path), draws.direct, scenario.gains)
        doubt_snr(str(path), scenario, draws.direct)
    return draws.gains


def read_draws(
    path: Path,
    names: Sequence[str] | None,
    users: int | None,
    unit: str | None,
    variable: str | None,
    sheet: str | None,
    axes: str | Sequence[str] | None,
    index: str | None,
    encoding: str | None,
) -> Draws:
    unit = unit and inputs.choice("The unit of the draws", unit.lower().replace("_", "-"), UNITS)
    index = index and inputs.choice("The index of the draws", index, ("first", "none"))
    query = Query(
        path, names or (), users, unit, variable, sheet, checked_axes(axes), index, encoding
    )
    source = _without_counter(query, _read_source(query))
    source, meanings = paired(query, source, column_meanings(query, source))
    gains, were = linear_gains(query, source, meanings)
    if gains.ndim == 4:
        if gains.shape[3] > 1:
            query.remarks.append(f"summed over {gains.shape[3]:,} antennas")
        gains = gains.sum(axis=3) if gains.shape[3] > 1 else gains[..., 0]
        gains = gains if "transmitter" in query.axes else gains[..., 0]
    header = _user_names(path, meanings) if source.header else None
    if header and names:
        order = _match(query, meanings)
        gains, header = gains if order == sorted(order) else gains[:, order], list(names)
    elif not header or users:
        _check_shape(query, gains.shape, settled=bool(header or query.axes))
    shape = " × ".join(
        f"{n:,} {what}" for n, what in zip(gains.shape, ("draws", "users", "users"), strict=False)
    )
    read = f"{path}{', ' * bool(source.part)}{source.part}: read {shape}, as {were}"
    account = "; ".join([read, *query.remarks]) + "."
    return Draws(gains, header, np.iscomplexobj(source.values), account, bool(query.remarks))


def _read_source(query: Query) -> Source:
    file_format, data = read_file(query.path, MAX_MEGABYTES)
    if query.sheet is not None and file_format != "xlsx":
        raise InputError(f"{query.path}: this is no workbook; leave out --draws-sheet.")
    if file_format not in TABLE_FORMATS:
        query = replace(query, variable=None) if file_format == "npy" else query
        return from_arrays(query, file_format, data)
    return from_table(query, read_table(query.path, file_format, data, query.encoding, query.sheet))


def _without_counter(query: Query, source: Source) -> Source:
    """A first column that rises steadily may be an index, whatever it is called."""
    values, header = source.values, source.header
    if query.index == "first" and values.ndim == 2:  # a table has left it out by now
        return source
    if query.index != "first":
        if query.index == "none" or not _may_count(query, source):
            return source
        if query.users == values.shape[1]:
            query.remarks.append("the first column rises like an index, but was taken for a user")
            return source
        if query.users != values.shape[1] - 1:
            raise InputError(
                f"{source.where(0, 0)}: this column rises like an index or a time, so it may be no "
                "user. Give --draws-index first to leave it out, or --draws-index none."
            )
    if values.shape[1] == 1:
        raise InputError(f"{query.path}: no column holds gains.")
    query.remarks.append("left out the first column, which counts the draws")
    return replace(
        source,
        values=values[:, 1:],
        where=lambda row, column: source.where(row, column + 1),
        header=header and header[1:],
    )


def _may_count(query: Query, source: Source) -> bool:
    values = source.values
    if min(values.shape[:2]) < 2 or values[0, 0].size > 1:
        return False
    if source.header:
        first, second = (re.sub(r"\d", "", title) for title in source.header[:2])
        own = column_meanings(query, replace(source, header=source.header[:1]))[0]
        known = set(map(squeezed, query.names))
        if first == second or own.kind is not Kind.UNSTATED or squeezed(own.bare) in known:
            return False
    column = values[:, 0].ravel()
    if not np.isfinite(column).all() or column.imag.any():
        return False
    steps = np.diff(column.real.astype(float))
    if not (steps > 0).all():
        return False
    if len(column) == 2:
        return bool(column[0] == 0 and column[1] == 1)
    return len(column) > _RISING_BY_CHANCE or bool(np.allclose(steps, steps[0], atol=0))


def _user_names(path: Path, meanings: list[Meaning]) -> list[str]:
    """A title such as gain_1 or h1 stays whole, as it is a better name than 1."""
    names = [
        m.user
        if m.kind is not Kind.UNSTATED and re.search(r"[^\W\d_]", m.user)
        else m.bare
        if m.kind in (Kind.GAIN, Kind.UNSTATED)
        else m.user or m.bare
        for m in meanings
    ]
    if duplicates := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{path}: the header has the duplicate name {duplicates[0]!r}.")
    return [name or str(place) for place, name in enumerate(names)]


def _match(query: Query, meanings: list[Meaning]) -> list[int]:
    """Each user's column: by its exact name, regardless of case and spacing, or by its number."""
    names, header = query.names, [m.user for m in meanings]
    only_numbers = all(title.isdecimal() for title in header)
    keys = (str, squeezed, *(_digits,) * only_numbers)
    for titles in ([m.bare for m in meanings], header):
        for key in keys:
            columns = {key(title): column for column, title in enumerate(titles)}
            if len(columns) == len(titles) == len(names) and set(columns) == set(map(key, names)):
                return [columns[key(name)] for name in names]
    if only_numbers and len(header) == len(names) and not any(map(_digits, names)):
        query.remarks.append("the users are only numbered, so they were matched in that order")
        return sorted(range(len(header)), key=lambda column: int(header[column]))
    known, found = set(map(squeezed, names)), set(map(squeezed, header))
    extra = [m.bare for m in meanings if squeezed(m.user) not in known]
    missing = [name for name in names if squeezed(name) not in found]
    problems = [
        f"The column {title!r} is no user.{inputs.suggestion(title, missing)}"
        for title in extra[:3]
    ]
    problems += [f"The user {name!r} has no column." for name in missing[:3]]
    raise InputError(
        f"{query.path}: the header does not match the users' names. {' '.join(problems)}"
    )


def _digits(name: str) -> str:
    return " ".join(str(int(digits)) for digits in re.findall(r"\d+", name))


def _check_shape(query: Query, shape: tuple[int, ...], settled: bool) -> None:
    (rows, columns), users = shape[:2], query.users
    if users and columns != users:
        hint = " It looks transposed; if so, give --draws-axes user,draw."
        raise InputError(
            f"{query.path}: it has {rows:,} rows and {columns:,} columns, for {users} users; it "
            "needs a row for each draw and a column for each user."
            + hint
            * (rows == users and not query.axes)
        )
    if not settled and columns > 1 and (rows == columns or (not users and rows < columns)):
        caution(
            f"{query.path} was read as {rows:,} draws (rows) of {columns:,} users (columns); "
            "nothing in it shows whether it is transposed. --draws-axes settles that."
        )

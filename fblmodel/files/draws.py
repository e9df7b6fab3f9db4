"""Channel draws, a row a draw and a column a user, as linear gains."""

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.files.decoding import caution, read_bytes
from fblmodel.files.matrices import Matrix, from_mat, from_npy, from_table
from fblmodel.files.quantities import squeezed
from fblmodel.files.tables import read_table
from fblmodel.inputs import Array
from fblmodel.problem.scenario import Scenario
from fblmodel.units import from_db, to_db

MAX_MEGABYTES = 512
_UNIT = re.compile(r"(?:[\s_/]+|\s*[(\[]\s*)(?:in )?(db[mwi]?|linear)\s*[)\]]?$", re.IGNORECASE)


@dataclass(frozen=True)
class Draws:
    gains: Array
    names: list[str] | None
    from_coefficients: bool


def load_draws(
    path: str | Path,
    scenario: Scenario | None = None,
    *,
    unit: str | None = None,
    variable: str | None = None,
    encoding: str | None = None,
) -> Array:
    """Linear gains, draws × users, from CSV, TSV, xlsx, .npy or .mat.

    Columns are put in the order of the scenario's users where both have names. `unit` is
    "linear" or "db", for columns whose header does not say. `variable` picks from a .mat file.
    """
    names, users = (scenario.names, len(scenario.gains)) if scenario else (None, None)
    gains = read_draws(Path(path), names, users, unit, variable, encoding).gains
    if scenario:
        doubt_level(str(path), gains, scenario.gains)
    return gains


def doubt_level(where: str, draws: Array, stated: Array | list[float]) -> None:
    """Draws of unit-mean fading, taken for whole gains, would give SNRs that are far off."""
    drawn_level, stated_level = draws.mean(), np.mean(stated)
    if min(drawn_level, stated_level) * 1000 < max(drawn_level, stated_level):
        caution(
            f"{where}: the draws average {to_db(drawn_level):.0f} dB, and the scenario's gains "
            f"{to_db(stated_level):.0f} dB. Draws replace the gains; they do not multiply them."
        )


def read_draws(
    path: Path,
    names: Sequence[str] | None,
    users: int | None,
    unit: str | None,
    variable: str | None,
    encoding: str | None,
) -> Draws:
    unit = unit and inputs.choice("The unit of the draws", unit.lower(), ("linear", "db"))
    data = read_bytes(path, MAX_MEGABYTES)
    if data.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        matrix = from_npy(path, io.BytesIO(data), users)
    elif data.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        matrix = from_mat(path, io.BytesIO(data), variable)
    else:
        matrix = from_table(read_table(path, data, encoding), names or ())
    header, units = _split_header(path, matrix, names or (), unit)
    gains = _linear(path, matrix, units)
    if header and names:
        gains, header = gains[:, _match(path, header, names)], list(names)
    elif not header or users:
        _check_shape(path, gains.shape, users, named=bool(header))
    return Draws(gains, header, np.iscomplexobj(matrix.values))


def _split_header(
    path: Path, matrix: Matrix, names: Sequence[str], unit: str | None
) -> tuple[list[str] | None, list[str]]:
    """The users' names, and each column's unit."""
    header: list[str] = []
    units = [unit or ""] * matrix.values.shape[1]
    for column, title in enumerate(matrix.header or ()):
        if title not in names and (stated := _UNIT.search(title)):
            found = stated[1].lower()
            if found not in ("db", "linear") or unit not in (None, found):
                raise InputError(
                    f"{path}, column {title!r}: its unit is {stated[1]}, but gains are expected "
                    f"in {unit or 'dB or linear'}."
                )
            title, units[column] = title[: stated.start()], found
        header.append(title)
    if "" in units and ("db" in units or re.search(r"(?<![a-z])db", matrix.title.lower())):
        raise InputError(
            f"{path}: it mentions dB, but not in every column's header, so the unit is ambiguous; "
            "give --draws-unit db or --draws-unit linear."
        )
    if duplicates := [name for name, count in Counter(header).items() if count > 1]:
        raise InputError(f"{path}: the header has the duplicate name {duplicates[0]!r}.")
    return header or None, units


def _linear(path: Path, matrix: Matrix, units: list[str]) -> Array:
    values, in_db = matrix.values, np.equal(units, "db")
    if np.iscomplexobj(values):
        if in_db.any():
            raise InputError(f"{path}: the values are complex coefficients, so they cannot be dB.")
        caution(f"{path} holds complex coefficients h; the gains are |h|².")
        with np.errstate(over="ignore"):
            values = np.abs(values.astype(complex)) ** 2
    gains: Any = np.array(values, dtype=float)
    gains[:, in_db] = from_db(gains[:, in_db])
    if not (valid := inputs.GAIN.test(gains)).all():
        row, column = map(int, np.unravel_index(np.argmin(valid), valid.shape))
        refusal = inputs.GAIN.refusal(f"{matrix.where(row, column)}: the gain", gains[row, column])
        raise InputError(
            f"{refusal}{' If so, give --draws-unit db.' * bool(gains[row, column] < 0)}"
        )
    return np.asarray(gains)


def _match(path: Path, header: list[str], names: Sequence[str]) -> list[int]:
    """Each user's column: by its exact name, or else regardless of case and spacing."""
    for key in (str, squeezed):
        columns = {key(title): column for column, title in enumerate(header)}
        if len(columns) == len(header) == len(names) and set(columns) == set(map(key, names)):
            return [columns[key(name)] for name in names]
    known, titles = set(map(squeezed, names)), set(map(squeezed, header))
    extra = [title for title in header if squeezed(title) not in known]
    missing = [name for name in names if squeezed(name) not in titles]
    problems = [
        f"The column {title!r} is no user.{inputs.suggestion(title, missing)}"
        for title in extra[:3]
    ]
    problems += [f"The user {name!r} has no column." for name in missing[:3]]
    raise InputError(f"{path}: the header does not match the users' names. {' '.join(problems)}")


def _check_shape(path: Path, shape: tuple[int, ...], users: int | None, named: bool) -> None:
    rows, columns = shape
    if users and columns != users:
        hint = " It looks transposed." if rows == users else ""
        raise InputError(
            f"{path}: it has {rows:,} rows and {columns:,} columns, for {users} users; it needs a "
            f"row for each draw and a column for each user.{hint}"
        )
    if not named and columns > 1 and (rows == columns or (not users and rows < columns)):
        caution(
            f"{path} was read as {rows:,} draws (rows) of {columns:,} users (columns); "
            "nothing in it shows whether it is transposed."
        )

"""The matrix of numbers in a table, a .npy file or a .mat file. Nothing is unpickled."""

import io
import math
from array import array
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.files.decoding import caution
from fblmodel.files.numerals import is_number
from fblmodel.files.quantities import squeezed
from fblmodel.files.tables import REMARKS, SAMPLE_ROWS, Row, Table, is_comment

_INDEX_TITLES = {"", "draw", "index", "sample", "trial", "realisation", "realization", "unnamed0"}
_MAT_NUMBERS = ("double", "single", "int", "uint")


@dataclass(frozen=True)
class Matrix:
    values: Any  # two-dimensional, real or complex
    where: Callable[[int, int], str]  # a value's place in the file
    header: list[str] | None = None
    title: str = ""  # any other text that might state a unit


def _check_size(path: Path, rows: int, columns: int) -> None:
    doubt = " (is it transposed?)" if columns > rows else ""
    inputs.check_size(f"{path}{doubt}", rows, columns)


def _of_array(path: Path, values: Any, title: str = "") -> Matrix:
    if values.ndim != 2 or not values.size or values.dtype.kind not in "iufc":
        raise InputError(
            f"{path}: it holds {values.dtype} of shape {values.shape}; it must be a matrix of "
            "numbers, draws × users."
        )
    _check_size(path, *values.shape)
    return Matrix(values, lambda row, col: f"{path}, row {row + 1}, column {col + 1}", None, title)


def from_npy(path: Path, file: io.BytesIO, users: int | None) -> Matrix:
    try:
        values = np.lib.format.read_array(file, allow_pickle=False)
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"{path}: this is not a .npy file of plain numbers ({error}).") from None
    if values.ndim == 1:
        values = values[:, None] if users == 1 else values[None]
    return _of_array(path, values)


def from_mat(path: Path, file: io.BytesIO, variable: str | None) -> Matrix:
    from scipy.io import loadmat, whosmat

    try:
        shapes = {
            name: shape for name, shape, kind in whosmat(file) if kind.startswith(_MAT_NUMBERS)
        }
        matrices = [name for name, shape in shapes.items() if math.prod(shape) > 1] or list(shapes)
        if variable not in shapes and (variable or len(matrices) != 1):
            raise InputError(
                f"{path}: its numeric variables are {', '.join(shapes) or 'none'}; name the one "
                "with the draws as --draws-variable."
            )
        name = variable or matrices[0]
        _check_size(path, shapes[name][0], math.prod(shapes[name][1:]))
        values = loadmat(file, variable_names=[name])[name]
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path}: this is a v7.3 file; in MATLAB, save it with '-v7'.") from None
    except Exception as error:  # as above
        raise InputError(f"{path}: this is not a readable .mat file ({error}).") from None
    return _of_array(path, values, "dB" if name.lower().endswith("db") else "")


def from_table(table: Table, names: Sequence[str]) -> Matrix:
    head = list(islice(table.rows, SAMPLE_ROWS))
    start, width = _find_data(table, head, names)
    header = _find_header(table, head[:start], width)
    columns = _data_columns(table, head[start:], header, width, names)
    titles = header and [str(header.cells[column]).removeprefix("# ") for column in columns]
    if not header:
        _doubt_numbered_header(table, head[start:])

    parts, numbers = array("d"), array("q")  # real and imaginary in turn; row numbers
    is_complex = False
    for row in chain(head[start:], table.rows):
        if is_comment(row):
            continue
        if len(numbers) % 4096 == 0:
            _check_size(table.path, len(numbers), len(columns))
        numbers.append(row.number)
        cells = table.padded(row, width)
        for column in columns:
            value = table.numbers.read(cells[column], partial(table.where, row, column, header))
            parts.extend((value.real, value.imag))
            is_complex |= isinstance(value, complex)
    _check_size(table.path, len(numbers), len(columns))
    table.numbers.finish()
    values = np.frombuffer(parts, complex) if is_complex else np.frombuffer(parts)[::2]
    return Matrix(
        values.reshape(len(numbers), -1),
        lambda row, column: table.where(Row(numbers[row], []), columns[column], header),
        titles or None,
        " ".join(str(cell) for row in head[:start] if row is not header for cell in row.cells),
    )


def _find_data(table: Table, head: list[Row], names: Sequence[str]) -> tuple[int, int]:
    """The place of the first row of data, and the number of columns."""
    numeric = [row for row in head if any(map(is_number, row.cells)) and not is_comment(row)]
    if not numeric:
        raise InputError(f"{table.path}: no row of numbers was found.")
    widths = Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    for place, row in enumerate(head):
        is_names = place + 1 < len(head) and {str(cell) for cell in row.cells} == set(names)
        is_title = len(row.cells) < width and row.cells[0] != "" and not is_number(row.cells[0])
        is_numbered = row.cells[0] == "" and place == 0 and row.cells[1:2] in (["0"], [0])
        if row in numeric and not (is_names or is_title or is_numbered):
            above = len(head[place - 1].cells) if place and not is_comment(head[place - 1]) else 0
            return place, max(width, above)
    raise InputError(f"{table.path}: no row of numbers was found.")


def _find_header(table: Table, above: list[Row], width: int) -> Row | None:
    if not above or (is_comment(above[-1]) and len(above[-1].cells) != width):
        return None
    last = above[-1]
    if len(last.cells) == width:
        return last
    if len(last.cells) > 1:
        raise InputError(
            f"{table.path}, row {last.number}: the header has {len(last.cells)} names, and the "
            f"rows {width} cells. Name every column; decimal commas need semicolons between cells."
        )
    return None


def _data_columns(
    table: Table, data: list[Row], header: Row | None, width: int, names: Sequence[str]
) -> list[int]:
    """All but remarks, and a first column that is empty or only numbers the draws."""
    labels = [row.cells[0] for row in data if not is_comment(row)]
    if all(label != "" and not is_number(label) for label in labels):
        raise InputError(
            f"{table.where(data[0], 0)}: the first column holds names, so the table looks "
            "transposed; it needs a row for each draw and a column for each user."
        )
    if not header:
        return list(range(set(labels) == {""}, width))
    columns = [
        column
        for column, title in enumerate(header.cells)
        if title in names or squeezed(title) not in (REMARKS if column else _INDEX_TITLES)
    ]
    for column in columns:
        if header.cells[column] == "":
            raise InputError(f"{table.where(header, column)}: the name is empty.")
    if not columns:
        raise InputError(f"{table.path}, row {header.number}: no column holds gains.")
    return columns


def _doubt_numbered_header(table: Table, data: list[Row]) -> None:
    """pandas writes 0, 1, 2, … over unnamed columns, which reads as one more draw."""
    first = [str(cell) for cell in data[0].cells]
    if len(first) > 1 and first == [str(number) for number in range(len(first))]:
        raise InputError(
            f"{table.path}, row {data[0].number}: this may be a header or a draw, so it is "
            "ambiguous; remove it, name the columns, or write its first value as 0.0."
        )
    if len(first) > 1 and first == [str(number + 1) for number in range(len(first))]:
        caution(f"{table.path}, row {data[0].number}: 1, 2, … was read as a draw, not as a header.")

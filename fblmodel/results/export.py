"""Write a `Result` or a `BatchResult` to a file, in the format that its suffix names.

CSV and Excel files get a row for each user and draw. JSON and MATLAB files get arrays by name.
"""

import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.helpers.atomic_write import write_atomically
from fblmodel.helpers.escaping import printable
from fblmodel.results.batch import BatchResult
from fblmodel.results.result import FIGURES, Result
from fblmodel.results.tables import csv_bytes, plain

_SUFFIXES = (".csv", ".xlsx", ".json", ".mat")
_SHEET_ROWS = 1_048_575  # under the header


def check_target(path: Path, inputs: Iterable[Path], rows: int) -> None:
    """Raise an InputError now if the file could not be written after the solve."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: the name must end in {', '.join(_SUFFIXES)}.")
    if path.exists() and any(map(path.samefile, inputs)):
        raise InputError(f"{path} is an input of this command; choose another name.")
    existing_parents = (folder for folder in path.absolute().parents if folder.exists())
    if path.is_dir() or not next(existing_parents).is_dir():
        raise InputError(f"Cannot write {path}: it is a folder, or lies in a file.")
    if suffix == ".xlsx" and rows > _SHEET_ROWS:
        raise InputError(f"{path}: a sheet holds {_SHEET_ROWS:,} rows, not {rows:,}; use .csv.")


def export(answer: Result | BatchResult, path: Path, extra: dict[str, Any]) -> None:
    """Write the answer to `path`, with the `extra` figures, which are in other units."""
    arrays = {name: getattr(answer, name) for name in FIGURES} | extra
    arrays = {name: value for name, value in arrays.items() if value is not None}
    about = {"names": answer.scenario.labels, "method": answer.method}
    reasons = answer.messages if isinstance(answer, BatchResult) else {}
    suffix = path.suffix.lower()
    if suffix == ".json":
        fields = plain(about | arrays | {"messages": reasons})
        content = json.dumps(fields, allow_nan=False).encode()
    elif suffix == ".mat":
        content = _matlab(about | arrays)
    else:
        table = _table(answer, extra)
        if reasons:
            table["message"] = table["draw"].map(lambda draw: reasons.get(draw, ""))
        content = csv_bytes(table) if suffix == ".csv" else _workbook(table)
    write_atomically(path, content)


def _table(answer: Result | BatchResult, extra: dict[str, Any]) -> Any:
    """Return a DataFrame with a row for each user and draw."""
    if isinstance(answer, Result):
        table = answer.to_frame().assign(objective=answer.objective, status=answer.status)
    else:
        table = answer.to_frame(by="user")
    if answer.scenario.names is None:
        table["user"] = table["user"].astype(int)
    by_user = {k: np.ravel(v) for k, v in extra.items() if np.shape(v) == answer.power.shape}
    return table.assign(**by_user)


def _workbook(table: Any) -> bytes:
    """Return the table as the bytes of an Excel file."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("allocation")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return plain(value)
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"  # else a leading = would make a formula
        return text

    for row in (table.columns, *table.itertuples(index=False)):
        sheet.append(list(map(cell, row)))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _matlab(fields: dict[str, Any]) -> bytes:
    """Return the fields as the bytes of a MAT file, with the names as a cell array."""
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, fields | {"names": np.array(fields["names"], dtype=object)})
    return buffer.getvalue()

"""The rows of a CSV, TSV or xlsx file."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.files.decoding import MEGABYTE, caution, decode
from fblmodel.files.numerals import NumberReader, is_number
from fblsolvers.process_state import PROCESS_STATE

SAMPLE_ROWS = 60
REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "description"}  # not data
_MAX_UNZIPPED_MB = 512
_INVISIBLE = " \t\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # trimmed, with "" for an empty cell and none of those at the end


@dataclass(frozen=True)
class Table:
    path: Path
    rows: Iterator[Row]  # without blank rows
    numbers: NumberReader

    def where(self, row: Row, column: int, header: Row | None = None) -> str:
        name = header.cells[column] if header and column < len(header.cells) else ""
        title = f" ({name})" if name != "" else ""
        return f"{self.path}, row {row.number}, column {column + 1}{title}"

    def padded(self, row: Row, width: int) -> list[Any]:
        if len(row.cells) > width:
            raise InputError(
                f"{self.where(row, width)}: the row has {len(row.cells)} cells, and the table "
                f"{width} columns. Decimal commas need semicolons between the cells."
            )
        return row.cells + [""] * (width - len(row.cells))


def is_comment(row: Row) -> bool:
    return str(row.cells[0]).startswith("#") and not any(map(is_number, row.cells[1:]))


def read_table(path: Path, data: bytes, encoding: str | None) -> Table:
    if data.startswith(b"PK\x03\x04"):
        return Table(path, _trimmed(_sheet_rows(path, data)), NumberReader())
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: this is an old or encrypted workbook; save it as xlsx or CSV.")
    text = decode(path, data, encoding)
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's own hint
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(path, text)
    # Semicolons come from locales where a point separates thousands.
    numbers = NumberReader(".," if delimiter == ";" else ",")
    return Table(path, _trimmed(_text_rows(path, text, delimiter)), numbers)


def _trimmed(rows: Iterable[tuple[int, Iterable[Any]]]) -> Iterator[Row]:
    for number, raw in rows:
        cells = [
            cell.strip(_INVISIBLE) if isinstance(cell, str) else "" if cell is None else cell
            for cell in raw
        ]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(number, cells)


def _text_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}.") from None


def _delimiter(path: Path, text: str) -> str:
    """The first candidate that splits most rows. csv.Sniffer is misled by titles and decimals."""
    for delimiter in "\t;|, ":
        rows = islice(_trimmed(_text_rows(path, text[:MEGABYTE], delimiter)), SAMPLE_ROWS)
        sample = [row.cells for row in rows if not is_comment(row)]
        votes = Counter(len(cells) > 1 for cells in sample if any(map(is_number, cells)))
        splits = sum(len(cells) > 1 for cells in sample)
        if votes[True] > votes[False] or (not votes and splits > len(sample) / 2):
            return delimiter
    return "\t"


def _sheet_rows(path: Path, data: bytes) -> Iterator[tuple[int, Any]]:
    import openpyxl

    try:
        unzipped = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unzipped > _MAX_UNZIPPED_MB * MEGABYTE:
            raise InputError(f"{path}: it unpacks to more than the limit of {_MAX_UNZIPPED_MB} MB.")
        with PROCESS_STATE, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that openpyxl drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = []
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
            head = _trimmed(enumerate(islice(sheet.values, SAMPLE_ROWS)))
            if sheet.sheet_state == "visible" and any(len(row.cells) for row in head):
                sheets.append(sheet)
        with_numbers = [sheet for sheet in sheets if _has_numbers(sheet)] or sheets
        if len(with_numbers) > 1:
            caution(f"{path} has several sheets of data; {with_numbers[0].title!r} was read.")
        for sheet in with_numbers[:1]:
            yield from enumerate(sheet.values, start=1)
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error}).") from None


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(cell) for row in islice(sheet.values, SAMPLE_ROWS) for cell in row)

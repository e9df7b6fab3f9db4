"""Split a CSV, TSV or xlsx file into rows of cells, detecting its delimiter or its sheet.

The file's bytes go in, and a `TableFile` comes out, which yields the rows as they are needed.
"""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from fblmodel.errors import InputError
from fblmodel.files.decoding import MEGABYTE, as_utf8, warn
from fblmodel.files.keywords import keywords
from fblmodel.files.tables.numerals import NumberReader, is_number
from fblmodel.helpers import validation
from fblmodel.labels.matching import normalised
from fblsolvers.process_state import PROCESS_STATE

# A table's layout is inferred from this many rows. More see past a longer preamble, but cost time.
SAMPLE_ROWS = 60
_CELLS_PER_USER = 5  # room for the parts of h, a phase and a position
INVISIBLE = " \t\n\xa0\u2007\u202f\u3000\u200b\u200e\u200f\ufeff"


class TableRow(NamedTuple):
    number: int  # as an editor or a spreadsheet shows it
    cells: list[Any]  # trimmed, with "" for an empty cell and none of those at the end
    written: int = 0  # the number of cells before trimming


@dataclass(frozen=True)
class TableFile:
    """This is an open table. Its rows can be read only once."""

    path: Path
    rows: Iterator[TableRow]  # without blank rows
    numbers: NumberReader
    sheet: str = ""
    text: bytes | None = None  # UTF-8; a workbook has none
    delimiter: str = ""
    # The blank rows passed so far: the number of each, and its count of empty cells.
    blank_rows: dict[int, int] = field(default_factory=dict)

    def rows_in(self, lines: bytes, above: int) -> Iterator[TableRow]:
        """Return the rows of a part of the text, which has `above` lines before it."""
        return _trimmed(_text_rows(self.path, lines, self.delimiter, above), self.blank_rows)

    def where(self, row: TableRow, column: int, header: TableRow | None = None) -> str:
        """Return a cell's place in the file, as a message names it."""
        name = header.cells[column] if header and column < len(header.cells) else ""
        title = f" ({name})" if name != "" else ""
        return f"{self.path}, row {row.number}, column {column + 1}{title}"

    def padded(self, row: TableRow, width: int) -> list[Any]:
        """Return the row's cells, filled up to `width` with empty ones. Refuse a longer row."""
        if len(row.cells) > width:
            raise InputError(
                f"{self.where(row, width)}: the row has {len(row.cells)} cells, and the table "
                f"{width} columns. Decimal commas need semicolons between the cells."
            )
        return row.cells + [""] * (width - len(row.cells))


def is_comment(row: TableRow) -> bool:
    first = str(row.cells[0])
    is_marked = first.startswith("#") and first.upper() != "#N/A"  # a spreadsheet's gap
    return is_marked and not any(map(is_number, row.cells[1:]))


def read_table(
    path: Path,
    file_format: str,
    data: bytes,
    encoding: str | None,
    sheet: str | None,
    sheet_keyword: str,
    transposed: bool = False,
) -> TableFile:
    """Open the table in a file's bytes.

    `sheet_keyword` is the caller's name for `sheet`. `transposed` says that each row is a user.
    """
    blank_rows: dict[int, int] = {}
    if file_format == "xlsx":
        with _workbook_errors(path):
            chosen = _choose_sheet(path, data, sheet, sheet_keyword)
        rows = _trimmed(_sheet_rows(path, chosen), blank_rows)
        return TableFile(path, rows, NumberReader(), chosen.title, blank_rows=blank_rows)
    if file_format != "text":
        raise InputError(f"{path}: this file holds arrays; a table must be CSV, TSV or xlsx.")
    text = as_utf8(path, data, encoding)
    _check_width(path, text, transposed)
    if declared := re.match(rb'"?sep=(.)"?\n', text, re.IGNORECASE):  # Excel's own hint
        delimiter, text = declared[1].decode(), text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(path, text)
    # Semicolons come from locales where a point separates thousands.
    numbers = NumberReader(".," if delimiter == ";" else ",")
    rows = _trimmed(_text_rows(path, text, delimiter), blank_rows)
    return TableFile(path, rows, numbers, "", text, delimiter, blank_rows)


def _check_width(path: Path, text: bytes, transposed: bool) -> None:
    """Refuse a row with too many cells, by counting its delimiters.

    This comes before splitting, since a split row takes many times the memory of its text.
    """
    limit, what = (validation.MAX_DRAWS, "draws") if transposed else (validation.MAX_USERS, "users")
    most = limit + _CELLS_PER_USER if transposed else limit * _CELLS_PER_USER
    start = 0
    while start + most < len(text):
        end = text.rfind(b"\n", start, start + most) + 1
        if not end:  # only so long a row can have so many cells
            end = text.find(b"\n", start) + 1 or len(text)
            marks = (text.count(mark, start, end) for mark in b",;\t|")
            gaps = islice(re.compile(b" +").finditer(text, start, end), most, None)
            if any(count > most for count in marks) or any(gaps):
                row = text.count(b"\n", 0, start) + 1
                hint = f" If each row is a user, give {keywords(axes='user,draw')}."
                raise InputError(
                    f"{path}, row {row}: it has more than {most:,} cells; the limit is "
                    f"{limit:,} {what}.{'' if transposed else hint}"
                )
        start = end


def _trimmed(
    rows: Iterable[tuple[int, Iterable[Any]]], blank_rows: dict[int, int]
) -> Iterator[TableRow]:
    """Yield the rows that are not blank, trimmed of spaces and of empty cells at the end.

    The others are entered in `blank_rows`.
    """
    for number, raw in rows:
        cells = [_trimmed_cell(cell) for cell in raw]
        written = len(cells)
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield TableRow(number, cells, written)
        else:
            blank_rows[number] = written


def _trimmed_cell(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip(INVISIBLE)
    return "" if cell is None else cell


def _text_rows(
    path: Path, text: bytes, delimiter: str, above: int = 0
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the raw cells of each row of the text."""
    lines = (line.decode() for line in io.BytesIO(text))
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            is_remark = delimiter == " " and cells[:1] in (["#"], ["%"])
            yield above + reader.line_num, [" ".join(cells)] if is_remark else cells
    except csv.Error as error:
        raise InputError(f"{path}, row {above + reader.line_num}: {error}.") from None


def _delimiter(path: Path, text: bytes) -> str:
    """Return the first candidate for a delimiter that splits most rows.

    One that splits off no number yields to a later one that finds numbers under a header, as
    spaces do in a console's table with a bar down its middle.
    csv.Sniffer is no help, since titles and decimal commas mislead it.
    """
    lines = text[: text.find(b"\n", MEGABYTE) + 1 or None]
    of_text = ""
    for delimiter in "\t;|, ":
        rows = islice(_trimmed(_text_rows(path, lines, delimiter), {}), SAMPLE_ROWS)
        try:
            sample = [row.cells for row in rows if not is_comment(row)]
        except InputError:  # the wrong delimiter leaves a wide row as one overlong cell
            continue
        votes = Counter(len(cells) > 1 for cells in sample if any(map(is_number, cells)))
        splits = sum(len(cells) > 1 for cells in sample)
        if votes[True] > votes[False] and (not of_text or _has_header(sample)):
            return delimiter
        if not votes and splits > len(sample) / 2:
            of_text = of_text or delimiter
    return of_text or "\t"


def _has_header(sample: list[list[Any]]) -> bool:
    """Say whether some row without numbers is as wide as a row with numbers."""
    numeric = {len(cells) for cells in sample if any(map(is_number, cells))}
    return any(len(cells) in numeric for cells in sample if not any(map(is_number, cells)))


@contextmanager
def _workbook_errors(path: Path) -> Iterator[None]:
    """Turn whatever a damaged workbook raises into an `InputError`."""
    try:
        yield
    except (InputError, Warning):
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error}).") from None


def _choose_sheet(path: Path, data: bytes, title_asked: str | None, sheet_keyword: str) -> Any:
    """Return the sheet that is asked for, or else the first visible one with numbers."""
    import openpyxl

    with PROCESS_STATE, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that openpyxl drops
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # some writers state a wrong size, which would hide rows
    if title_asked is not None:
        for key in (str, normalised):
            named = [sheet for sheet in sheets if key(sheet.title) == key(title_asked)]
            if len(named) == 1:
                return named[0]
        titles = ", ".join(repr(sheet.title) for sheet in sheets)
        raise InputError(f"{path}: it has no sheet {title_asked!r}; its sheets are {titles}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    first, *others = [sheet for sheet in visible if _has_numbers(sheet)] or visible[:1]
    if others:
        warn(
            f"{path} has several sheets of data; {first.title!r} was read. Choose another, as in "
            f"{keywords(**{sheet_keyword: others[0].title})}."
        )
    return first


def _sheet_rows(path: Path, sheet: Any) -> Iterator[tuple[int, Any]]:
    with _workbook_errors(path):
        yield from enumerate(sheet.values, start=1)


def _has_numbers(sheet: Any) -> bool:
    return any(is_number(cell) for row in islice(sheet.values, SAMPLE_ROWS) for cell in row)

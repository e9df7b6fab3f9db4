"""Read the rows under a table's header into an array of numbers and columns of labels.

Text is read in blocks. A block of plain numbers takes the fast path through pandas' C parser. Any
other is read cell by cell, which understands more spellings and can name a bad cell.
"""

import io
import re
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any
from unicodedata import normalize

import numpy as np

from fblmodel.errors import InputError
from fblmodel.files.decoding import MEGABYTE, warn
from fblmodel.files.draws.gaps import gap_advice, is_gap
from fblmodel.files.draws.source import DrawsQuery
from fblmodel.files.tables.rows import INVISIBLE, TableFile, TableRow, is_comment
from fblmodel.helpers.escaping import listed, plural
from fblmodel.labels.meanings import is_summary

# Larger blocks need fewer calls of pandas, but one odd cell sends more rows down the slow path.
_BLOCK_BYTES = 2 * MEGABYTE
# These are read one by one first. More take longer, but are likelier to settle the decimal mark.
_SLOW_CELLS = 1000
# Checking the size more often refuses a huge table sooner, but slows every other one.
_ROWS_PER_CHECK = 4096
_PERCENTILE = re.compile(r"[\d.]+\s*(?:%|\w*\W*(?:percentile|pct|quantile))", re.IGNORECASE)
_DIGITS = b"0123456789"
_IN_TIMES = "0123456789.,:/- "
_ALL_BUT_DIGITS = bytes(set(range(256)) - set(_DIGITS + b"#\n"))


class LabelColumn:
    """This stores a column of text as codes, which count up as the distinct texts appear."""

    def __init__(self) -> None:
        self.texts: dict[str, int] = {}
        self._codes = array("q")

    @property
    def codes(self) -> Any:
        return np.frombuffer(self._codes, np.int64)

    def append(self, text: str) -> None:
        self._codes.append(self._code(text))

    def extend(self, column: Any) -> None:
        """Append all the texts of a pandas Series."""
        places, texts = column.factorize()
        codes = np.array([self._code(text) for text in texts.tolist()], np.int64)
        self._codes.frombytes(codes[places].tobytes())

    def by_row(self) -> list[str]:
        """Return the text of each row."""
        texts = list(self.texts)
        return [texts[code] for code in self._codes]

    def _code(self, text: str) -> int:
        text = text.strip(INVISIBLE)
        text = normalize("NFKC", text) if text.isdecimal() else text  # full-width digits
        return self.texts.setdefault(text, len(self.texts))


class BodyReader:
    """This reads the numbers in `columns`, and keeps the text of `label_columns` as `labels`."""

    def __init__(
        self,
        query: DrawsQuery,
        table: TableFile,
        header: TableRow | None,
        width: int,
        columns: Sequence[int],
        label_columns: Sequence[int],
    ) -> None:
        self._query, self._table, self._header = query, table, header
        self._width, self._columns, self._label_columns = width, list(columns), list(label_columns)
        self._parts = array("d")
        self._imaginary: dict[int, float] = {}  # by place in `_parts`
        self._runs: list[tuple[int, int]] = []  # a row and its line, from which both count on
        self._summaries: list[str] = []
        self._cell_counts: Counter[int] = Counter()  # how many rows have each count of cells
        self._first_lines: dict[int, int] = {}  # by count of cells
        self._widest = 0  # of the first rows, in cells; a header may have spaces in its titles
        self._first_label = ""
        self._rows = 0
        self.labels = [LabelColumn() for _ in label_columns]

    def read(self, head: list[TableRow]) -> Any:
        """Return the numbers, rows × columns. `head` holds the rows of data already taken."""
        self._widest = max((row.written for row in head if not is_comment(row)), default=0)
        table, self._first_label = self._table, str(head[0].cells[0])
        if table.text is None:
            self._read_rows(chain(head, table.rows))
        else:
            self._read_text(table.text, head[: max(_SLOW_CELLS // self._width, 1)])
        self._query.check_size(self._rows, len(self._columns))
        table.numbers.finish()
        self._warn_if_ragged()
        if self._summaries:
            self._query.remarks.append(f"left out the rows {listed(self._summaries)}")
        values: Any = np.frombuffer(self._parts)
        if self._imaginary:
            values = values.astype(complex)
            values.imag[list(self._imaginary)] = list(self._imaginary.values())
        return values.reshape(self._rows, len(self._columns))

    def note_skipped_rows(self, above: list[TableRow]) -> None:
        """Count the skipped rows of gaps alone, between the header and the last row of data.

        They may be rules or spacing, but also outages. `above` holds the rows above the data.
        """
        table = self._table
        top = self._header.number if self._header else self._runs[0][1]
        bottom = self._line(self._rows - 1)
        # In text, a blank line stands for empty cells only if the table has one column.
        any_blank_counts = self._width == 1 or table.text is None
        lines = [line for line, cells in table.blank_rows.items() if cells > 1 or any_blank_counts]
        lines += [
            row.number for row in above if all(map(is_gap, row.cells)) and not is_comment(row)
        ]
        if skipped := [line for line in lines if top < line < bottom]:
            self._query.remarks.append(
                f"skipped {len(skipped):,} {plural('row', len(skipped))} with nothing but gaps, "
                f"the first at row {min(skipped)}"
            )

    def where(self, row: int, column: int) -> str:
        """Return the place in the file of a value in the array that `read` returned."""
        return self._place(row, self._columns[column])

    def where_user(self, row: int) -> str:
        """Return the place in the file of a row's first label, which names its user."""
        return self._place(row, self._label_columns[0])

    def _place(self, row: int, column: int) -> str:
        return self._table.where(TableRow(self._line(row), []), column, self._header)

    def _line(self, row: int) -> int:
        first, line = self._runs[bisect_right(self._runs, row, key=lambda run: run[0]) - 1]
        return line + row - first

    def _warn_if_ragged(self) -> None:
        """Warn if the rows of a text differ in their counts of cells."""
        counts = self._cell_counts
        if len(counts) < 2 or self._table.text is None:
            return
        usual = max(counts, key=lambda cells: (counts[cells], cells == self._width))
        line, cells = min((line, n) for n, line in self._first_lines.items() if n != usual)
        warn(
            f"{self._table.path}, row {line}: the row has {cells} {plural('cell', cells)}, and "
            f"others have {usual}, so its values may stand in the wrong columns. The count differs "
            f"in {self._rows - counts[usual]:,} of {self._rows:,} rows."
        )

    def _read_text(self, text: bytes, first: list[TableRow]) -> None:
        """Read the `first` rows cell by cell, and the rest of the text in blocks."""
        self._read_rows(first)
        line = first[-1].number
        start = sum(map(len, islice(io.BytesIO(text), line)))
        try:
            self._query.check_size(text.count(b"\n") + 1, len(self._columns))
        except InputError:  # not every line is a row
            rows = self._rows + sum(map(_count_rows, _blocks(text, start)))
            self._query.check_size(rows, len(self._columns))
        if text.find(b'"', start) >= 0:  # a quoted cell may span lines, and so blocks
            self._read_rows(self._table.rows_in(text[start:], line))
            return
        for block in _blocks(text, start):
            lines = block.count(b"\n")
            if not self._read_plain(block, line, lines):
                self._read_rows(self._table.rows_in(block, line))
            line += lines

    def _read_plain(self, block: bytes, line: int, lines: int) -> bool:
        """Read a block with pandas. Return False, and keep nothing, if it needs a closer look."""
        import pandas as pd

        delimiter = self._table.delimiter
        mark = self._table.numbers.settled_mark()
        if mark == delimiter or b"#" in block:
            return False
        # Before pandas 3.1, the default parser can be off in the last digits.
        is_exact = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                decimal=mark or ".",
                dtype=dict.fromkeys(self._label_columns, object),
                na_filter=False,
                low_memory=False,
                **({} if is_exact else {"float_precision": "round_trip"}),
            )
        except ValueError:
            return False
        # Blank lines would shift the rows that messages name.
        final_newlines = len(block) - len(block.rstrip(b"\n"))
        if len(frame) != lines + 1 - final_newlines:
            return False
        if final_newlines > 1 and self._width == 1:  # these blank lines are gaps
            return False
        if frame.shape[1] < self._width or (frame.iloc[:, self._width :] != "").any(axis=None):
            return False
        if self._has_short_row(block, frame):
            return False
        types = {dtype.kind for dtype in frame.dtypes.iloc[self._columns]}
        # Floats are trusted only once the decimal mark is settled.
        plain_types = {"i", "f"} if mark else {"i"}
        if not types <= plain_types or self._may_summarise(frame[0]):
            return False
        self._parts.frombytes(frame[self._columns].to_numpy(float).tobytes())
        for labels, column in zip(self.labels, self._label_columns, strict=True):
            labels.extend(frame[column])
        self._record_lines(line + 1, len(frame), frame.shape[1])
        return True

    def _has_short_row(self, block: bytes, frame: Any) -> bool:
        """Say whether pandas has filled up any row of the block with empty cells."""
        rows, cells = frame.shape
        if self._table.delimiter == " ":
            last = frame[cells - 1]
            return bool((last.isna() | (last == "")).any())
        return bool(block.count(self._table.delimiter.encode()) != rows * (cells - 1))

    def _may_summarise(self, labels: Any) -> bool:
        """Say whether any label in a block's first column may mark a row that is no draw."""
        if labels.dtype.kind in "if":
            return False
        words = (label for label in map(str, labels.unique().tolist()) if label.strip(_IN_TIMES))
        texts = (word.strip(INVISIBLE) for word in words)
        return any(self._summarises(text) or self._is_word_among_numbers(text) for text in texts)

    def _read_rows(self, rows: Iterable[TableRow]) -> None:
        """Read rows cell by cell, leaving out comments and summaries."""
        table = self._table
        for row in rows:
            if is_comment(row) or self._is_summary(row):
                continue
            if self._rows % _ROWS_PER_CHECK == 0:
                self._query.check_size(self._rows, len(self._columns))
            cells = self._aligned_cells(row)
            for column in self._columns:
                where = partial(table.where, row, column, self._header)
                value = self._number(cells[column], where)
                if isinstance(value, complex):
                    self._imaginary[len(self._parts)] = value.imag
                self._parts.append(value.real)
            for labels, column in zip(self.labels, self._label_columns, strict=True):
                labels.append(str(cells[column]))
            self._record_lines(row.number, 1, row.written)

    def _aligned_cells(self, row: TableRow) -> list[Any]:
        """Return a cell for each column.

        Between spaces a blank cell leaves no trace, so no cell of a short row has a known column.
        """
        query, count = self._query, len(row.cells)
        is_short = self._table.delimiter == " " and row.written < min(self._widest, self._width)
        # Any other call gets a warning, since its last column may be a note that most rows lack.
        if not is_short or not (query.is_one_user or query.drops_gaps):
            return self._table.padded(row, self._width)
        # Where labels tell the user and the draw, a short row belongs to no known draw.
        is_draw = query.is_one_user or not (self._label_columns or query.axes[:1] == ("user",))
        if is_draw and query.drops_gaps:
            return [""] * self._width
        advice = f" {gap_advice()}" if is_draw else ""
        raise InputError(
            f"{self._table.path}, row {row.number}: the row has {count} {plural('cell', count)}, "
            f"and the table {self._width} columns. Spaces do not show which cell is blank; write "
            f"NA in it.{advice}"
        )

    def _number(self, cell: Any, where: Callable[[], str]) -> float | complex:
        """Return the cell's number, or NaN for a gap whose draw is to be left out."""
        try:
            return self._table.numbers.read(cell, where)
        except InputError as error:
            if not is_gap(cell):
                raise
            if self._query.drops_gaps:
                return np.nan
            raise InputError(f"{error} {gap_advice()}") from None

    def _is_summary(self, row: TableRow) -> bool:
        """Say whether the row is a summary, and note it if so. Refuse an ambiguous row."""
        if 0 in self._columns:
            return False
        label = str(row.cells[0])
        if self._summarises(label):
            self._summaries.append(repr(label))
            return True
        if self._is_word_among_numbers(label):
            raise InputError(
                f"{self._table.where(row, 0)}: {label!r} stands among numbered draws, so its row "
                "may be a summary; remove the row, or number it."
            )
        return False

    def _summarises(self, label: str) -> bool:
        """Say whether a row's label names a statistic, such as "mean" or "95%"."""
        are_users = self._label_columns[:1] == [0]
        if label in self._query.names:
            return False
        if label[:1].isalpha():
            return is_summary(label, among_names=are_users)
        return not are_users and bool(_PERCENTILE.match(label))

    def _is_word_among_numbers(self, label: str) -> bool:
        return (
            label[:1].isalpha()
            and self._first_label[:1].isdecimal()
            and self._label_columns[:1] != [0]
        )

    def _record_lines(self, line: int, rows: int, cells: int) -> None:
        """Count `rows` more rows of so many `cells`, on consecutive lines from `line` on."""
        self._cell_counts[cells] += rows
        self._first_lines.setdefault(cells, line)
        if not self._runs or line - self._runs[-1][1] != self._rows - self._runs[-1][0]:
            self._runs.append((self._rows, line))
        self._rows += rows


def _blocks(text: bytes, start: int) -> Iterator[bytes]:
    """Yield the text from `start` on, in blocks of whole lines."""
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK_BYTES) + 1 or len(text)
        yield text[start:end]
        start = end


def _count_rows(block: bytes) -> int:
    """Count the lines that have a digit and are no comment."""
    characters = np.frombuffer(b"\n" + block.translate(None, _ALL_BUT_DIGITS), np.uint8)
    return int(np.count_nonzero((characters[:-1] == ord("\n")) & (characters[1:] >= ord("0"))))

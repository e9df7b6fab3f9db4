"""Parse numbers as people type them: a cell goes in, and a real or complex number comes out.

A cell may have a decimal comma, separators of thousands, or typographic signs and digits.
"""

import re
import unicodedata
from collections.abc import Callable
from typing import Any

from fblmodel.errors import InputError

_MINUS = str.maketrans(dict.fromkeys("−–‐‑", "-"))
_REAL = r"(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?(?:{_REAL}|inf|nan)", re.ASCII)
_COMPLEX = re.compile(rf"\(?((?:[+-]?{_REAL}(?=[+-]))?[+-]?{_REAL})[ij]\)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", re.ASCII)
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPACED_SIGN = re.compile(r" ?([+-]) ?")
# A longer cell is taken for text. The limit bounds the time that the patterns can take.
_LONGEST = 120


def _spelling(cell: str) -> str | None:
    """Return the cell in Python's spelling but for its decimal mark, or None if it is no number."""
    if len(cell) > _LONGEST:
        return None
    if _PLAIN.fullmatch(cell):
        return cell
    if any(unicodedata.category(character) == "No" for character in cell):
        return None  # NFKC would turn 10² into 102
    text = unicodedata.normalize("NFKC", cell).translate(_MINUS).lower().strip().lstrip("'")
    if _PLAIN.fullmatch(text):
        return text
    if grouped := _GROUPED.fullmatch(text):
        return text.replace(grouped[1], "")
    if parts := _COMPLEX.fullmatch(_SPACED_SIGN.sub(r"\1", text)):
        return parts[1] + "j"
    return None


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return _spelling(cell) is not None
    return isinstance(cell, int | float) and not isinstance(cell, bool)


class NumberReader:
    """This reads the numbers of one file, which must agree on their decimal mark.

    "1,234" may be a decimal or a thousand. `finish` refuses it unless another cell has shown that
    the mark is a decimal one. `ambiguous_marks` are the marks that might separate thousands.
    """

    def __init__(self, ambiguous_marks: str = ",") -> None:
        self._ambiguous_marks = ambiguous_marks
        self._first: dict[str, str] = {}  # by mark: the first cell that has it
        self._certain: set[str] = set()

    def read(self, cell: Any, where: Callable[[], str]) -> float | complex:
        """Return the cell's number, and note its decimal mark. `where` gives the cell's place."""
        if not isinstance(cell, str) and is_number(cell):
            return float(str(cell))  # through text, since a huge integer would overflow
        if cell == "":
            raise InputError(f"{where()}: the cell is empty; it needs a number.")
        text = _spelling(cell) if isinstance(cell, str) else None
        if text is None:
            unit = isinstance(cell, str) and re.search(r"\d\s*(db|dbm|m?w|m)$", cell[-20:].lower())
            hint = " Put the unit in the key or the header, as in gain_db." if unit else ""
            raise InputError(f"{where()}: {str(cell)[:40]!r} is not a number.{hint}")
        for mark in ".,":
            if mark in text and mark not in self._certain:
                self._first.setdefault(mark, f"{where()}: {cell!r}")
                if not _MAYBE_GROUPED.fullmatch(text):
                    self._certain.add(mark)
        text = text.replace(",", ".")
        return complex(text) if text.endswith("j") else float(text)

    def settled_mark(self) -> str:
        """Return the decimal mark once further cells with it can change nothing, or else ""."""
        marks = [m for m in self._first if m in self._certain or m not in self._ambiguous_marks]
        return marks[0] if marks else ""

    def finish(self) -> None:
        """Refuse the file if it mixes decimal marks, or if its mark is still ambiguous."""
        if len(self._first) == 2:
            raise InputError(
                f"{self._first[',']} has a comma, and {self._first['.']} has a point. One may "
                "separate thousands, so this is ambiguous; use one decimal mark throughout."
            )
        for mark, cell in self._first.items():
            if mark in self._ambiguous_marks and mark not in self._certain:
                raise InputError(
                    f"{cell} is ambiguous: {mark!r} may be a decimal mark or separate thousands. "
                    "Add a decimal place, or remove the separator."
                )

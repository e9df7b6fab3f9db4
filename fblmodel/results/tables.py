"""Turn rows into a DataFrame, JSON values, CSV, aligned text or HTML."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fblmodel.helpers.escaping import printable, spreadsheet_text

if TYPE_CHECKING:
    from pandas import DataFrame

TextRows = Sequence[Sequence[str]]  # the first row is the header


class ConstraintRow(NamedTuple):
    """Each equality or inequality of a scenario has one such row in `Result.constraints`."""

    constraint: str
    users: str
    slack: float
    binds: bool
    shadow_price: float  # by how much the objective improves per unit of loosening, or NaN


def frame(rows: Any, columns: Sequence[str] | None = None) -> "DataFrame":
    """Return the rows as a DataFrame. pandas is slow to import, so it is loaded only here."""
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def plain(value: Any) -> Any:
    """Convert `value` to the types of strict JSON, in which NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, complex):
        return {"real": plain(value.real), "imaginary": plain(value.imag)}
    if isinstance(value, float):
        return value if -np.inf < value < np.inf else None
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return value


def csv_bytes(table: "DataFrame") -> bytes:
    """Return the table as CSV with a byte-order mark, without which Excel does not read UTF-8."""
    texts = {
        name: table[name].map(spreadsheet_text)
        for name in table.select_dtypes(exclude=["number", "bool"])
    }
    text: str = table.assign(**texts).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8-sig", errors="backslashreplace")


def text_table(table: TextRows) -> str:
    """Return the table in aligned columns. Nothing is cut, since a cut number is a wrong one."""
    from rich.cells import cell_len

    rows = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    lines = []
    for row in rows:
        cells = zip(row, widths, strict=True)
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in cells)
        lines.append("  ".join(padded).rstrip())
    return "\n".join(lines)


def html_text(text: str) -> str:
    """Escape text so that a notebook shows it as it is, and not as HTML or mathematics."""
    # A notebook's MathJax pairs dollar signs only within one element.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def html_table(table: TextRows) -> str:
    rows = []
    for index, row in enumerate(table):
        tag = "th" if index == 0 else "td"
        cells = "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row)
        rows.append(f"<tr>{cells}</tr>")
    return "<table>" + "".join(rows) + "</table>"

"""Rows as a DataFrame, as JSON, as aligned text or as HTML."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fblmodel.helpers.escaping import printable, spreadsheet_text

if TYPE_CHECKING:
    from pandas import DataFrame

Table = Sequence[Sequence[str]]  # the first row is the header


class ConstraintRow(NamedTuple):
    constraint: str
    users: str
    slack: float
    binds: bool
    shadow_price: float  # by how much the objective improves per unit of loosening, or NaN


def frame(rows: Any, columns: Sequence[str] | None = None) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON."""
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
    """With a byte-order mark, without which Excel does not read UTF-8."""
    texts = {
        name: table[name].map(spreadsheet_text)
        for name in table.select_dtypes(exclude=["number", "bool"])
    }
    text: str = table.assign(**texts).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8-sig", errors="backslashreplace")


def text_table(table: Table) -> str:
    """Aligned columns. Nothing is wrapped or cut, since a cut number is a wrong number."""
    from rich.cells import cell_len

    rows = [[printable(cell) for cell in row] for row in table]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)
        ).rstrip()
        for row in rows
    )


def html_text(text: str) -> str:
    # A notebook's MathJax pairs dollar signs only within one element.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def html_table(table: Table) -> str:
    rows = (
        "".join(f"<{tag}>{html_text(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(table), table, strict=False)
    )
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"

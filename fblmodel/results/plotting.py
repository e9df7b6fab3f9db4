"""Figures for print: one IEEE column wide, with nothing baked in."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from fblmodel.errors import InputError
from fblmodel.writing import write_atomically
from fblsolvers.process_state import PROCESS_STATE

COLUMN = 3.5  # inches
_FONT_SIZE = 8  # points


def axes(given: Any = None) -> Any:
    """The caller's axes, or new ones."""
    if given is not None:
        return given
    ax = Figure(figsize=(COLUMN, 2.5), layout="constrained").subplots()
    ax.tick_params(which="both", labelsize=_FONT_SIZE)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set_fontsize(_FONT_SIZE)
    ax.grid(color="0.9")
    return ax


def save(figure: Any, path: Path) -> None:
    kind, buffer = path.suffix.lstrip(".").lower(), io.BytesIO()
    if kind not in ("pdf", "png", "svg", "eps"):
        raise InputError(f"{path}: a plot's name must end in .pdf, .png, .svg or .eps.")
    # Publishers refuse Type 3 fonts.
    with PROCESS_STATE, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=300)
    write_atomically(path, buffer.getvalue())

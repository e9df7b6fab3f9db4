"""Make and save Matplotlib figures for print, one IEEE column wide and without titles."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from fblmodel.errors import Caution, InputError
from fblmodel.helpers.atomic_write import write_atomically
from fblmodel.results.legend import add_legend
from fblsolvers.process_state import PROCESS_STATE

COLUMN = 3.5  # inches
_PANEL_HEIGHTS = (2.4, 1.2)  # inches
_FONT_SIZE = 8  # points
_NOISE_IN_WATTS = 1e-6  # −30 dBm, far above any receiver's noise
_off_screen = ContextVar("off_screen", default=False)


class _PrintFigure(Figure):
    """This figure is saved at 300 dpi by default, and with TrueType fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        # Publishers refuse Type 3 fonts.
        with PROCESS_STATE, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            options.setdefault("dpi", 300)
            super().savefig(*arguments, **options)


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep the figures made in this context from pyplot, which would show and keep them."""
    token = _off_screen.set(True)
    try:
        yield
    finally:
        _off_screen.reset(token)


def panels(count: int = 1) -> list[Any]:
    """Return the axes of a new figure: the main ones, and low ones under them if `count` is 2."""
    heights = _PANEL_HEIGHTS[:count]
    shape: dict[str, Any] = {"figsize": (COLUMN, sum(heights)), "layout": "constrained"}
    if _off_screen.get():
        figure: Figure = _PrintFigure(**shape)
    else:
        from matplotlib import pyplot

        figure = pyplot.figure(FigureClass=_PrintFigure, **shape)
    made = list(figure.subplots(count, sharex=True, height_ratios=heights, squeeze=False).flat)
    for ax in made:
        ax.tick_params(which="both", labelsize=_FONT_SIZE)
        for axis in (ax.xaxis, ax.yaxis):
            axis.label.set_fontsize(_FONT_SIZE)
            axis.get_offset_text().set_fontsize(_FONT_SIZE)
        ax.grid(color="0.9", linewidth=0.5)
        ax.set_axisbelow(True)
    return made


def in_watts(noise_power: Any) -> bool:
    """Guess from the noise power whether a scenario's powers are in watts.

    A scenario keeps no unit. But files and flags in dBm give watts, and so a tiny noise power.
    """
    return bool(np.max(noise_power) < _NOISE_IN_WATTS)


def finish(ax: Any, is_new_figure: bool, caption: str | None = None, handles: Any = None) -> None:
    """Add the legend, of these `handles` or of all that is labelled. Then check the fonts."""
    if handles := handles or ax.get_legend_handles_labels()[0]:
        add_legend(ax, handles, caption, is_new_figure)
    for text in ax.figure.findobj(Text):
        if not text.get_text().isascii():
            _find_glyphs(text)


def _find_glyphs(text: Text) -> None:
    """Fall back on installed fonts for other scripts, and warn of what none of them has."""

    def covered(path: str) -> set[str]:
        glyphs = font_manager.get_font(path).get_charmap()
        return {character for character in missing if ord(character) in glyphs}

    missing = set(text.get_text()) - {"\n"}
    missing -= covered(font_manager.findfont(text.get_fontproperties()))
    for font in font_manager.fontManager.ttflist if missing else ():
        # The font Last Resort claims every character, but draws boxes.
        if "Last" not in font.name and (supplied := covered(font.fname)):
            text.set_fontfamily([*text.get_fontfamily(), font.name])
            missing -= supplied
    if missing:
        message = (
            f"No installed font has {''.join(sorted(missing))!r}, so {text.get_text()!r} will "
            "show boxes. Install a font for that script, or use another label."
        )
        warnings.warn(message, Caution, stacklevel=4)


def save(figure: Any, path: Path) -> None:
    """Write the figure atomically, in the format that the suffix of `path` names."""
    kind = path.suffix.lstrip(".").lower()
    if kind not in ("pdf", "png", "svg", "eps"):
        raise InputError(f"{path}: a plot's name must end in .pdf, .png, .svg or .eps.")
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind)
    write_atomically(path, buffer.getvalue())

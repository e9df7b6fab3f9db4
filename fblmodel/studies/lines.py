"""Split a study's table into the lines of a plot, and give each a style and a legend entry.

Markers and dashes tell the lines apart, so they can be read in grey.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.lines import Line2D

from fblmodel.helpers.escaping import plot_text
from fblmodel.studies.labels import value_label

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#7B3294", "#A6761D", "#666666", "#CC3377")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPx*<>"
_THIN = {"linewidth": 1, "markersize": 3.5, "markerfacecolor": "none"}


@dataclass(frozen=True)
class Lines:
    """A plot has a line for each scheme in each variant: a value of the columns `others`."""

    table: pd.DataFrame
    others: list[str]
    names: dict[str, str]  # to show, by scheme
    attrs: dict[str, Any]
    note: Callable[[pd.DataFrame], str]  # what the legend adds about these rows

    def __iter__(self) -> Iterator[tuple[pd.DataFrame, dict[str, Any]]]:
        """Yield each line's rows and its style."""
        has_variants = len(self._variants) > 1
        for variant, (words, group) in enumerate(self._variants):
            for place, (scheme, name) in enumerate(self.names.items()):
                rows = group[group["scheme"] == scheme]
                label = (f"{name}, {words}" if has_variants else name) + self.note(rows)
                style = _style(place if len(self.names) > 1 else variant, label)
                dashes = _DASHES[(variant if has_variants else place) % len(_DASHES)]
                yield rows, style | {"linestyle": dashes}

    def legend_entries(self, ax: Any) -> list[Any]:
        """Return an entry for each line, or for each scheme and variant if those are fewer."""
        entries = list(ax.get_legend_handles_labels()[0])
        schemes, variants = len(self.names), len(self._variants)
        if schemes + variants >= schemes * variants or variants > len(_DASHES):
            return entries
        line_labels = {style["label"] for _, style in self}
        entries = [entry for entry in entries if entry.get_label() not in line_labels]
        for place, (scheme, name) in enumerate(self.names.items()):
            label = name + self.note(self.table[self.table["scheme"] == scheme])
            entries.append(Line2D([], [], linestyle="none", **_style(place, label)))
        for dashes, (words, _) in zip(_DASHES, self._variants, strict=False):
            grey: dict[str, Any] = {"color": "0.4", "marker": "none", "linestyle": dashes}
            entries.append(Line2D([], [], **(_style(0, words) | grey)))
        return entries

    @cached_property
    def _variants(self) -> list[tuple[str, pd.DataFrame]]:
        """Return each variant's description and rows. It leaves out what all variants share."""
        varied = [name for name in self.others if self.table[name].nunique() > 1]
        if not varied:
            return [("", self.table)]
        variants = []
        for values, group in self.table.groupby(varied, sort=False):
            pairs = zip(varied, values, strict=True)
            words = ", ".join(value_label(name, value, self.attrs) for name, value in pairs)
            variants.append((words, group))
        return variants


def _style(place: int, label: str) -> dict[str, Any]:
    colour = _COLOURS[place % len(_COLOURS)]
    marker = _MARKERS[place % len(_MARKERS)]
    return {"label": plot_text(label), "color": colour, "marker": marker, **_THIN}

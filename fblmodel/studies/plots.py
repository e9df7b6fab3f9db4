"""Plots for print. Markers and dashes tell schemes apart, so they read in grey."""

from itertools import cycle
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fblmodel.results import plotting
from fblmodel.studies.plan import AXES
from fblmodel.studies.summary import METRICS
from fblmodel.text import plot_text

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#7B3294", "#A6761D", "#666666", "#CC3377")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPx*<>"


def plot_sweep(table: pd.DataFrame, out: Path) -> None:
    for metric in METRICS:
        save(draw(table, metric), out / metric)


def draw(table: pd.DataFrame, metric: str, *, against: str | None = None, title: str = "") -> Any:
    """Left, the means over all draws. Right, each scheme's paired difference from the reference.

    With `against`, the left panel has that metric's means on its x axis, and the right panel
    shows the objective. A scheme that ran on a subset appears only on the right.
    """
    vary, reference, all_draws = table.columns[0], table.reference.iloc[0], table.draws.max()
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    compared = "objective" if against else metric
    handles, labels = [], []
    styles = zip(cycle(_COLOURS), cycle(_DASHES), cycle(_MARKERS))
    for (scheme, rows), (colour, dashes, marker) in zip(
        table.groupby("scheme", sort=False), styles, strict=False
    ):
        style = {"color": colour, "linestyle": dashes, "marker": marker, "markersize": 5}
        style |= {"markerfacecolor": "none", "linewidth": 1.2, "elinewidth": 0.7, "capsize": 2}
        by_metric = dict(list(rows.sort_values(vary).groupby("metric")))
        shown, paired = by_metric[metric], by_metric[compared]
        if shown.draws.max() == all_draws:
            x = by_metric[against]["mean"] if against else shown[vary]
            left.errorbar(x, shown["mean"], shown.high - shown["mean"], **style)
        spread = paired.difference_high - paired["difference"]
        handles.append(right.errorbar(paired[vary], paired["difference"], spread, **style))
        labels.append(plot_text(_legend(str(scheme), shown, all_draws)))

    left.set(xlabel=METRICS[against] if against else AXES[vary], ylabel=METRICS[metric])
    left.set_title(f"Mean of {all_draws:,} draws", fontsize=10)
    difference = f"Difference in {METRICS[compared].lower()}".replace(" (", "\n(")
    right.set(xlabel=AXES[vary], ylabel=difference)
    right.set_title(plot_text(f"Paired difference from {reference}"), fontsize=10)
    if against == "max_error":
        left.set_xscale("log")
    if metric == "max_error" and (table["mean"][table.metric == metric] > 0).all():
        left.set_yscale("log")
    for axes in (left, right):
        axes.grid(color="0.9")
        if vary == "users":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(plot_text(title + " Bars are 95% intervals.").strip(), fontsize=10)
    figure.legend(handles, labels, loc="outside lower center", ncols=3, fontsize=8, handlelength=4)
    return figure


def _legend(scheme: str, rows: pd.DataFrame, all_draws: int) -> str:
    remarks = [f"first {rows.draws.max():,} draws"] if rows.draws.max() < all_draws else []
    remarks += [f"{rows[k].sum():,} {k}" for k in ("infeasible", "failed") if rows[k].any()]
    return f"{scheme} [{', '.join(remarks)}]" if remarks else scheme


def save(figure: Any, stem: Path) -> None:
    for suffix in (".pdf", ".png"):
        plotting.save(figure, stem.with_suffix(suffix))

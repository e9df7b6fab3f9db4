"""A study's plots. Markers and dashes tell the lines apart, so they read in grey."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.results import plotting
from fblmodel.studies.labels import SCHEMES, Scale, axis_label, scale_of, value_label
from fblmodel.studies.study import Study, axis_names, on_common_draws
from fblmodel.studies.summary import PERCENTILES
from fblmodel.text import plot_text

_COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#7B3294", "#A6761D", "#666666", "#CC3377")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^vDPx*<>"
_AVAILABILITY = "availability"
_WIDE_SPAN = 1e3  # positive values that span this factor get a log scale
_CDF_MARKS = 6


def plot_study(
    study: pd.DataFrame,
    metric: str = "objective",
    *,
    x: str | None = None,
    statistic: str = "mean",
    schemes: Sequence[str] | Mapping[str, str] | None = None,
    at: Mapping[str, Any] | None = None,
    bits: bool = False,
    intervals: bool = True,
    difference: bool = False,
    ax: Any = None,
) -> Any:
    """A metric, or "availability", against a varied quantity. Returns Matplotlib axes.

    `x` is that quantity (the first by default), or another metric; any others give a line each.
    `statistic` is "mean", "p5", "median", "p95", or "cdf" for the distribution over the draws.
    `schemes` picks schemes, and as a dict renames them. All are shown on the draws that all saw.
    `at` fixes varied quantities, as in {"power_db": 6}. `study.by_user()` gives a line a user.
    `difference` adds a panel of paired differences, if there is a scheme beside the reference.
    """
    names, metrics = _chosen(study, schemes), list(study["metric"].unique())
    is_overall_mean = statistic == "mean" and "user" not in study
    inputs.choice("metric", metric, [*metrics, *[_AVAILABILITY] * is_overall_mean])
    inputs.choice("statistic", statistic, ["mean", *PERCENTILES, "cdf"])
    table, caption = study[study["scheme"].isin(names)], None
    if isinstance(study, Study) and table["draws"].nunique() > 1:
        table = on_common_draws(study, list(names))
        caption = f"All on the first {table['draws'].max():,} draws"
    table = _at(table, at or {})
    scale = scale_of(metric, study.attrs, bits)
    compares = difference and is_overall_mean and metric != _AVAILABILITY
    compares = compares and bool((table["scheme"] != table["reference"]).any())
    if compares and ax is not None:
        raise InputError("A difference panel needs a figure of its own; leave out ax.")
    panels = [ax] if ax is not None else plotting.panels(1 + compares)
    if statistic == "cdf":
        if not isinstance(study, Study):
            raise InputError("A CDF needs the whole study; choose its points with at=.")
        samples = _at(study.samples(metric), at or {})
        _distributions(panels[0], samples, table["draws"].min(), names, scale)
    else:
        x = inputs.choice(
            "x", x or _first_free(axis_names(study), at or {}), [*axis_names(study), *metrics]
        )
        x_scale = (
            Scale(axis_label(x), 1.0, x == "max_error")
            if x in axis_names(study)
            else scale_of(x, study.attrs, bits)
        )
        _curves(panels, table, metric, x, statistic, names, (x_scale, scale), intervals)
    plotting.finish(panels[0], ax is None, caption)
    return panels[0]


def plot_sweep(study: Study, out: Path, bits: bool) -> None:
    lacks_answers = (study["solved"] < study["draws"]).any()
    for metric in (*study["metric"].unique(), *[_AVAILABILITY] * int(lacks_answers)):
        with plotting.off_screen():
            save(plot_study(study, metric, bits=bits, difference=True), out / metric)


def save(ax: Any, stem: Path) -> None:
    for suffix in (".pdf", ".png"):
        plotting.save(ax.figure, stem.with_suffix(suffix))


def _chosen(study: pd.DataFrame, schemes: Any) -> dict[str, str]:
    """The name to show for each scheme."""
    if not isinstance(study, pd.DataFrame) or "scheme" not in study or study.empty:
        raise InputError("study must be a table from sweep or load_study, with at least one row.")
    known = list(study["scheme"].unique())
    listed = [schemes] if isinstance(schemes, str) else schemes or known
    names = {inputs.choice("A scheme", key, known): SCHEMES.get(key, key) for key in listed}
    return names | dict(schemes) if isinstance(schemes, Mapping) else names


def _at(table: pd.DataFrame, at: Mapping[str, Any]) -> pd.DataFrame:
    for name, value in at.items():
        values = table[inputs.choice("A key of at", name, axis_names(table))]
        if not (values == value).any():
            raise InputError(
                f"at has {name} = {value!r}; the study has {values.unique().tolist()}."
            )
        table = table[values == value]
    return table


def _first_free(axes: list[str], at: Mapping[str, Any]) -> str:
    return next((name for name in axes if name not in at), axes[0])


def _lines(
    table: pd.DataFrame, others: list[str], names: dict[str, str]
) -> Iterator[tuple[Any, dict[str, Any]]]:
    """The rows and the style of each scheme, at each value of the other axes."""
    groups = list(table.groupby(others, sort=False)) if others else [((), table)]
    for variant, (values, group) in enumerate(groups):
        for place, (scheme, name) in enumerate(names.items()):
            own = place if len(names) > 1 else variant
            style = {
                "label": ", ".join(
                    [name, *map(value_label, others if len(groups) > 1 else [], values)]
                ),
                "color": _COLOURS[own % len(_COLOURS)],
                "marker": _MARKERS[own % len(_MARKERS)],
                "linestyle": _DASHES[(variant if len(groups) > 1 else place) % len(_DASHES)],
            }
            yield (
                group[group["scheme"] == scheme],
                style | {"linewidth": 1, "markersize": 3.5, "markerfacecolor": "none"},
            )


def _curves(
    panels: list[Any],
    table: pd.DataFrame,
    metric: str,
    x: str,
    statistic: str,
    names: dict[str, str],
    scales: tuple[Scale, Scale],
    intervals: bool,
) -> None:
    axes, (x_scale, scale) = axis_names(table), scales
    along = x if x in axes else max(axes, key=lambda name: table[name].nunique() > 1)
    columns = [statistic, "low", "high"]
    if metric == _AVAILABILITY:
        columns = [_AVAILABILITY, f"{_AVAILABILITY}_low", f"{_AVAILABILITY}_high"]
    shown: list[Any] = []
    others = [name for name in axes if name != along] + ["user"] * ("user" in table)
    for rows, style in _lines(table, others, names):
        rows = (
            rows
            if isinstance(table[along].iloc[0], str)
            else rows.sort_values(along, kind="stable")
        )
        own = rows[
            rows["metric"] == (rows["metric"].iloc[0] if metric == _AVAILABILITY else metric)
        ]
        places = (
            own[x].to_numpy()
            if x in axes
            else rows[rows["metric"] == x][statistic].to_numpy() * x_scale.factor
        )
        places = [plot_text(place) if isinstance(place, str) else place for place in places]
        value, low, high = own[columns].to_numpy().T * scale.factor
        bars = np.abs([value - low, high - value]) if intervals and statistic == "mean" else None
        style["label"] = plot_text(style["label"] + _proviso(own, table, metric))
        panels[0].errorbar(places, value, bars, elinewidth=0.5, **style)
        shown.append(value)
        if panels[1:] and own["scheme"].iloc[0] != own["reference"].iloc[0]:
            mean, top = own[["difference", "difference_high"]].to_numpy().T * scale.factor
            panels[1].errorbar(places, mean, top - mean, elinewidth=0.5, **style)
    suffix = {"mean": "", "median": ",\nmedian"}.get(statistic, f",\n{statistic[1:]}th percentile")
    panels[0].set(ylabel=scale.label + suffix, yscale=_scale(np.concatenate(shown), scale))
    for panel in panels[1:]:
        reference = table["reference"].iloc[0]
        panel.set_ylabel(
            plot_text("Difference from")
            + "\n"
            + plot_text(names.get(reference, SCHEMES.get(reference, reference)))
        )
    panels[-1].set_xlabel(plot_text(x_scale.label))
    if x_scale.is_error:
        panels[0].set_xscale("log")
    elif x == "users":
        panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))


def _distributions(
    ax: Any, samples: pd.DataFrame, count: int, names: dict[str, str], scale: Scale
) -> None:
    """Each share is of all `count` draws, so a curve ends at the scheme's availability."""
    samples = samples[(samples["draw"] < count) & samples["scheme"].isin(names)]
    for rows, style in _lines(samples, axis_names(samples), names):
        values = np.sort(rows["value"].dropna()) * scale.factor
        style |= {
            "label": plot_text(style["label"]),
            "markevery": max(len(values) // _CDF_MARKS, 1),
        }
        corners = np.concatenate([values[:1], values])  # so that the curve rises from 0
        ax.step(corners, np.arange(len(corners)) / count, where="post", **style)
    ax.set(xlabel=scale.label, ylabel=f"CDF over all {count:,} draws", ylim=(0, 1.02))
    ax.set_xscale(_scale(samples["value"].to_numpy(), scale))


def _proviso(rows: pd.DataFrame, table: pd.DataFrame, metric: str) -> str:
    """Says so where a curve is not over all the draws."""
    draws, least, most = rows["draws"].max(), rows["solved"].min(), rows["solved"].max()
    if failed := rows["failed"].sum() if "failed" in rows else 0:
        solved, total = rows["solved"].sum(), rows["draws"].sum()
        return f" ({solved:,} solved, {failed:,} failed of {total:,} draws)"
    if least < draws and metric != _AVAILABILITY:
        span = f"{least:,}" if least == most else f"{least:,}–{most:,}"
        return f" ({span} feasible of {draws:,} draws)"
    return f" (first {draws:,} draws)" if draws < table["draws"].max() else ""


def _scale(values: Any, scale: Scale) -> str:
    positive = values[values > 0]
    is_wide = (
        positive.size and not (values <= 0).any() and positive.max() > _WIDE_SPAN * positive.min()
    )
    return "log" if (scale.is_error and positive.size) or is_wide else "linear"

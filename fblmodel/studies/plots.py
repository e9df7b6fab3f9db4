"""Plot a study's table as curves with confidence intervals, or as empirical distributions."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from fblmodel.errors import Caution, InputError
from fblmodel.helpers import validation
from fblmodel.helpers.escaping import plot_text
from fblmodel.helpers.validation import Array
from fblmodel.results import plotting
from fblmodel.studies.common_draws import common_samples, on_common_draws, reversal
from fblmodel.studies.labels import SCHEMES, Scale, axis_label, is_maximised, scale_of
from fblmodel.studies.lines import Lines
from fblmodel.studies.study import Study, axis_names
from fblmodel.studies.summary import PERCENTILES
from fblmodel.tolerances import BINDING
from fblsolvers.process_state import PROCESS_STATE

_AVAILABILITY = "availability"
_UNPAIRED = "Each curve leaves out its own unsolved draws"
_WIDE_SPAN = 1e3  # positive values that span this factor get a log scale
_CDF_MARKS = 6  # markers on a distribution: enough to tell the lines apart without hiding them
# Points are joined only if they double back by less than this share of their width. A larger share
# forgives more sampling noise, but also joins points that form no curve.
_MAX_REVERSAL = 0.01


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
    common: bool = False,
) -> Any:
    """Plot a study's metric against a varied quantity, with a line for each scheme.

    Parameters
    ----------
    study : pandas.DataFrame
        From `sweep` or `load_study`. Pass ``study.by_user()`` for a line for each user.
    metric : str, default "objective"
        A name in the study's column `metric`, such as "sum_rate". Or "availability", the share
        of draws that have an answer.
    x : str, optional
        What is on the horizontal axis: a varied quantity, or another metric. The default is the
        first varied quantity. Each value of the other varied quantities gets its own line.
    statistic : {"mean", "p5", "median", "p95", "cdf"}, default "mean"
        Means and percentiles are over the draws that have an answer. "cdf" is the distribution
        over all draws, in which one without an answer counts as the worst value.
    schemes : list of str or dict, optional
        The schemes to show, all by default. A dict also gives each a name for the legend. If
        some ran on only the first draws, all are cut to those.
    at : dict, optional
        Varied quantities to hold at one value, as in ``{"power_db": 6}``. None by default.
    bits : bool, default False
        Show rates in bits per channel use, and not in nats.
    intervals : bool, default True
        Draw each mean's 95% confidence interval.
    difference : bool, default False
        Add a panel of each scheme's mean difference from the study's reference scheme.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure, one journal column (3.5 in) wide.
    common : bool, default False
        Use only the draws that every shown scheme solved. Otherwise each curve leaves out its own
        unsolved draws, which flatters a scheme that fails on the hard ones.

    Returns
    -------
    matplotlib.axes.Axes
        Save it with ``ax.figure.savefig("name.pdf")``.

    Raises
    ------
    InputError
        If the study has no such metric, scheme or value, or `difference` is used with `ax`.

    Warns
    -----
    Caution
        If the draws that are left out reverse the order of two curves.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> study = fbl.sweep(cell, "power_db", [0, 10], draws=20, jobs=1, progress=False)
    >>> fbl.plot_study(study, "sum_rate", bits=True).get_ylabel()
    'Sum rate (bits/channel use)'
    """
    names = _legend_names(study, schemes)
    metrics = list(study["metric"].unique())
    is_overall_mean = statistic == "mean" and "user" not in study
    validation.choice("metric", metric, [*metrics, _AVAILABILITY] if is_overall_mean else metrics)
    validation.choice("statistic", statistic, ["mean", *PERCENTILES, "cdf"])
    table = study[study["scheme"].isin(names)]
    caption = None
    if common and (not isinstance(study, Study) or metric == _AVAILABILITY):
        raise InputError(
            "common=True needs the whole study, and a metric other than availability. Choose its "
            "curves with schemes= and at=."
        )
    if isinstance(study, Study) and (common or table["draws"].nunique() > 1):
        is_cut = table["draws"].nunique() > 1
        table = on_common_draws(study, list(names), solved=common)
        caption = f"All on the first {table['draws'].max():,} draws" if is_cut else None
    table = _rows_at(table, at or {})
    leaves_out = (table["solved"] < table["draws"]).any() and metric != _AVAILABILITY
    if common:
        caption = _common_caption(table)
        table = table.assign(draws=table["draws"].max(), solved=table["draws"].max(), failed=0)
    elif leaves_out and statistic != "cdf":
        caption = f"{caption}\n{_UNPAIRED}" if caption else _UNPAIRED
        if isinstance(study, Study) and (
            swap := reversal(study, list(names), metric, statistic, at)
        ):
            warnings.warn(swap.strip(), Caution, stacklevel=2)
    scale = scale_of(metric, study.attrs, bits)
    compares = difference and is_overall_mean and metric != _AVAILABILITY
    compares = compares and bool((table["scheme"] != table["reference"]).any())
    if compares and ax is not None:
        raise InputError("A difference panel needs a figure of its own; leave out ax.")
    panels = [ax] if ax is not None else plotting.panels(2 if compares else 1)
    if statistic == "cdf":
        if not isinstance(study, Study):
            raise InputError("A CDF needs the whole study; choose its points with at=.")
        samples = _rows_at(study.samples(metric), at or {})
        samples = samples[(samples["draw"] < table["draws"].min()) & samples["scheme"].isin(names)]
        samples = common_samples(samples) if common else samples
        lines = Lines(samples, axis_names(samples), names, study.attrs, _outage_note)
        _draw_distributions(panels[0], lines, scale, is_maximised(metric, study.attrs))
    else:
        axes = axis_names(study)
        x = validation.choice("x", x or _first_free(axes, at or {}), [*axes, *metrics])
        if x in axes:
            x_scale = Scale(axis_label(x, study.attrs), 1.0, x == "max_error")
        else:
            x_scale = scale_of(x, study.attrs, bits)
        lines = _draw_curves(
            panels, table, metric, x, statistic, names, (x_scale, scale), intervals
        )
    plotting.finish(panels[0], ax is None, caption, lines.legend_entries(panels[0]))
    return panels[0]


def plot_sweep(study: Study, out: Path, bits: bool) -> None:
    """Save a plot of each metric in `out`, and one of availability if any draw is unsolved."""
    metrics = list(study["metric"].unique())
    if (study["solved"] < study["draws"]).any():
        metrics.append(_AVAILABILITY)
    for metric in metrics:
        # The sweep has already warned of an order that is reversed.
        with plotting.off_screen(), PROCESS_STATE, warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*common=True", Caution)
            ax = plot_study(study, metric, bits=bits, difference=True)
            save(ax, out / quote(metric, safe=" ()", errors="surrogatepass").replace(".", "%2E"))


def save(ax: Any, stem: Path) -> None:
    """Save the figure of these axes both as PDF and as PNG."""
    for suffix in (".pdf", ".png"):
        plotting.save(ax.figure, stem.with_suffix(suffix))


def _common_caption(table: pd.DataFrame) -> str:
    least, most = table["solved"].min(), table["solved"].max()
    span = f"{least:,}" if least == most else f"{least:,}–{most:,}"
    return f"On the {span} of {table['draws'].max():,} draws that all solved"


def _legend_names(study: pd.DataFrame, schemes: Any) -> dict[str, str]:
    """Check the chosen schemes, and return the name to show for each."""
    if not isinstance(study, pd.DataFrame) or "scheme" not in study or study.empty:
        raise InputError("study must be a table from sweep or load_study, with at least one row.")
    known = list(study["scheme"].unique())
    listed = [schemes] if isinstance(schemes, str) else schemes or known
    names = {validation.choice("A scheme", key, known): SCHEMES.get(key, key) for key in listed}
    return names | dict(schemes) if isinstance(schemes, Mapping) else names


def _rows_at(table: pd.DataFrame, at: Mapping[str, Any]) -> pd.DataFrame:
    """Return the rows in which the varied quantities have the values in `at`."""
    for name, value in at.items():
        values = table[validation.choice("A key of at", name, axis_names(table))]
        if not (values == value).any():
            raise InputError(
                f"at has {name} = {value!r}; the study has {values.unique().tolist()}."
            )
        table = table[values == value]
    return table


def _first_free(axes: list[str], at: Mapping[str, Any]) -> str:
    """Return the first axis that `at` does not hold fixed, or else the first of all."""
    return next((name for name in axes if name not in at), axes[0])


def _draw_curves(
    panels: list[Any],
    table: pd.DataFrame,
    metric: str,
    x: str,
    statistic: str,
    names: dict[str, str],
    scales: tuple[Scale, Scale],
    intervals: bool,
) -> Lines:
    """Draw a statistic of the metric against `x`, and any paired differences under it."""
    axes, (x_scale, scale) = axis_names(table), scales
    along = x if x in axes else max(axes, key=lambda name: table[name].nunique() > 1)
    columns = [statistic, "low", "high"]
    if metric == _AVAILABILITY:
        columns = [_AVAILABILITY, f"{_AVAILABILITY}_low", f"{_AVAILABILITY}_high"]
    shown: list[Any] = []
    others = [name for name in (*axes, "user") if name != along and name in table]
    row_metric = table["metric"].iloc[0] if metric == _AVAILABILITY else metric

    def note(rows: pd.DataFrame) -> str:
        return _coverage_note(rows[rows["metric"] == row_metric], table, metric)

    lines = Lines(table, others, names, table.attrs, note)
    for rows, style in lines:
        if not isinstance(table[along].iloc[0], str):
            rows = rows.sort_values(along, kind="stable")
        curve = rows[rows["metric"] == row_metric]
        if x in axes:
            places = curve[x].to_numpy()
        else:
            places = rows[rows["metric"] == x][statistic].to_numpy() * x_scale.factor
        places = [plot_text(place) if isinstance(place, str) else place for place in places]
        value, low, high = curve[columns].to_numpy().T * scale.factor
        bars = np.abs([value - low, high - value]) if intervals and statistic == "mean" else None
        if x not in axes and len(places) and not _is_monotone(np.array(places)):
            style["linestyle"] = "none"
        panels[0].errorbar(places, value, bars, elinewidth=0.5, **style)
        shown.append(value)
        if panels[1:] and curve["scheme"].iloc[0] != curve["reference"].iloc[0]:
            mean, top = curve[["difference", "difference_high"]].to_numpy().T * scale.factor
            panels[1].errorbar(places, mean, top - mean, elinewidth=0.5, **style)
    suffix = {"mean": "", "median": ",\nmedian"}.get(statistic, f",\n{statistic[1:]}th percentile")
    panels[0].set(ylabel=scale.label + suffix, yscale=_log_or_linear(np.concatenate(shown), scale))
    _hide_solver_noise(panels[0], np.concatenate(shown))
    for panel in panels[1:]:
        reference = table["reference"].iloc[0]
        name = names.get(reference, SCHEMES.get(reference, reference))
        panel.set_ylabel(plot_text("Difference from") + "\n" + plot_text(name))
    panels[-1].set_xlabel(plot_text(x_scale.label))
    if x_scale.is_error:
        panels[0].set_xscale("log")
    elif x == "users":
        panels[0].xaxis.set_major_locator(MaxNLocator(integer=True))
    return lines


def _hide_solver_noise(ax: Any, values: Array) -> None:
    """Widen an axis on which all values agree to rounding, so that they look equal."""
    finite = values[np.isfinite(values)]
    if finite.size and np.ptp(finite) < BINDING * np.abs(finite).min():
        ax.set_ylim(sorted([finite[0] / 2, finite[0] * 2]))


def _is_monotone(places: Array) -> bool:
    """Say whether the points make a curve: they are not all one, and do not double back."""
    steps = np.diff(places[np.isfinite(places)])
    forth, back = sorted([steps[steps > 0].sum(), -steps[steps < 0].sum()], reverse=True)
    return bool(back < _MAX_REVERSAL * forth and forth > 1e-9 * np.nanmax(np.abs(places)))


def _draw_distributions(ax: Any, lines: Lines, scale: Scale, maximised: bool) -> None:
    """Draw each line's empirical CDF over all of its draws.

    A draw without an answer has the worst value: −∞ if the metric is maximised, and otherwise ∞.
    """
    every = lines.table["value"].dropna().to_numpy() * scale.factor
    for rows, style in lines:
        values = np.sort(rows["value"].dropna()) * scale.factor
        count = max(len(rows), 1)
        below = len(rows) - len(values) if maximised else 0
        corners = np.concatenate([values[:1], values])  # so that the first step is drawn
        shares = (below + np.arange(len(corners))) / count
        if below and every.size:  # the level of the outages, from the left edge
            corners = np.concatenate([[every.min()], corners if values.size else [every.max()]])
            shares = np.concatenate([[below / count], shares if values.size else [1.0]])
        ax.step(corners, shares, where="post", markevery=max(len(values) // _CDF_MARKS, 1), **style)
    counts = {len(rows) for rows, _ in lines}
    over = f"all {counts.pop():,} draws" if len(counts) == 1 else "the common draws"
    ax.set(xlabel=scale.label, ylabel=f"CDF over {over}", ylim=(0, 1.02))
    ax.set_xscale(_log_or_linear(every, scale))


def _outage_note(samples: pd.DataFrame) -> str:
    """Return the legend's note on the share of draws without an answer, if there are any."""
    missing = samples["value"].isna()
    shares = 100 * missing.groupby([samples[name] for name in axis_names(samples)]).mean()
    span = "–".join(dict.fromkeys(f"{share:.3g}" for share in (shares.min(), shares.max())))
    return f" (no answer in {span}%)" if missing.any() else ""


def _coverage_note(rows: pd.DataFrame, table: pd.DataFrame, metric: str) -> str:
    """Return the legend's note for a curve that is not over all the draws."""
    draws, least, most = rows["draws"].max(), rows["solved"].min(), rows["solved"].max()
    if failed := rows["failed"].sum() if "failed" in rows else 0:
        solved, total = rows["solved"].sum(), rows["draws"].sum()
        return f" ({solved:,} solved, {failed:,} failed of {total:,} draws)"
    if least < draws and metric != _AVAILABILITY:
        span = f"{least:,}" if least == most else f"{least:,}–{most:,}"
        return f" ({span} feasible of {draws:,} draws)"
    return f" (first {draws:,} draws)" if draws < table["draws"].max() else ""


def _log_or_linear(values: Any, scale: Scale) -> str:
    """Return "log" for error probabilities and for a wide span, and otherwise "linear"."""
    positive = values[values > 0]
    is_positive = positive.size and not (values <= 0).any()
    is_wide = is_positive and positive.max() > _WIDE_SPAN * positive.min()
    return "log" if (scale.is_error and positive.size) or is_wide else "linear"

"""Summarise the figures of many draws as rows of a study's table.

The rows hold means with 95% intervals, percentiles, availability and paired differences.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fblmodel.helpers.validation import Array
from fblmodel.results.batch import METRICS, OPTIONAL_METRICS
from fblmodel.results.metric_keys import metric_name
from fblsolvers.outcome import Status

Part = dict[str, Any]  # arrays by name, with a row for each draw

PERCENTILES = {"p5": 5, "median": 50, "p95": 95}
_Z = float(ndtri(0.975))


def interval(values: Array) -> tuple[float, float, float]:
    """Return the mean of the solved draws, and the ends of its 95% interval by Student's t."""
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if values.size else np.nan
    if values.size < 2 or not np.isfinite(mean):
        return mean, np.nan, np.nan
    size = np.abs(values).max() or 1.0  # the square of a small error would underflow
    deviation = size * (values / size).std(ddof=1)
    half = float(stdtrit(values.size - 1, 0.975) * deviation / np.sqrt(values.size))
    return mean, mean - half, mean + half


def percentiles(values: Array) -> dict[str, float]:
    """Return the percentiles of the solved draws. Each is a value that occurred."""
    values = values[~np.isnan(values)]
    return {
        name: float(np.percentile(values, level, method="inverted_cdf")) if values.size else np.nan
        for name, level in PERCENTILES.items()
    }


def availability(solved: int, draws: int) -> dict[str, float]:
    """Return the share of draws that were solved, and its 95% interval by Wilson's score."""
    centre = (solved + _Z**2 / 2) / (draws + _Z**2)
    half = _Z * np.sqrt(solved * (draws - solved) / draws + _Z**2 / 4) / (draws + _Z**2)
    share = solved / draws
    low = float(np.clip(centre - half, 0, share))
    high = float(np.clip(centre + half, share, 1))
    return {"availability": share, "availability_low": low, "availability_high": high}


def count(part: Part, *statuses: Status) -> int:
    """Count the draws that have one of these statuses, which a part holds as bytes."""
    return int(np.isin(part["status"], [status.encode() for status in statuses]).sum())


def metrics_of(part: Part) -> dict[str, Array]:
    """Return the metrics that a part holds: those that we name, and then those of a Model."""
    ours = {name: part[name] for name in (*METRICS, *OPTIONAL_METRICS) if name in part}
    return ours | {name: part[key] for key in part if (name := metric_name(key))}


def summarise(part: Part, reference: Part, reference_label: str) -> Iterator[dict[str, Any]]:
    """Yield a row for each metric. Differences are scheme − reference, draw by draw."""
    status = part["status"]
    counts = {
        "draws": len(status),
        "solved": int((~np.isnan(part["objective"])).sum()),
        "infeasible": count(part, Status.INFEASIBLE),
        "failed": count(part, Status.FAILED),
        "at_limit": count(part, Status.TIME_LIMIT, Status.ITERATION_LIMIT, Status.STALLED),
    }
    shared = {**counts, "reference": reference_label, **availability(counts["solved"], len(status))}
    columns = ("mean", "low", "high", "difference", "difference_low", "difference_high")
    references = metrics_of(reference)
    for metric, values in metrics_of(part).items():
        if metric in references:
            difference = values - references[metric][: len(status)]
            intervals = *interval(values), *interval(difference)
            figures = dict(zip(columns, intervals, strict=True))
            yield {"metric": metric, **figures, **shared, **percentiles(values)}

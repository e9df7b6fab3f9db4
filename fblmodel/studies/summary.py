"""Summarise the figures of many draws as rows of a study's table.

The rows hold means with 95% intervals, percentiles, availability and paired differences.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from fblmodel.helpers.validation import Array
from fblsolvers.outcome import Status

Part = dict[str, Any]  # arrays by name, with a row for each draw

METRICS = ("objective", "sum_rate", "throughput", "paper_throughput", "max_error", "users_served")
# A part holds these only where the problem differs from the paper's.
_OPTIONAL_METRICS = ("total_power", "worst_rate", "total_blocklength")
USER_METRICS = ("power", "error", "rate", "bits", "blocklength", "served")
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


def summarise(part: Part, reference: Part, reference_label: str) -> Iterator[dict[str, Any]]:
    """Yield a row for each metric. Differences are scheme − reference, draw by draw."""
    status = part["status"]
    counts = {
        "draws": len(status),
        "solved": int((~np.isnan(part["objective"])).sum()),
        "infeasible": count(part, Status.INFEASIBLE),
        "failed": count(part, Status.FAILED),
        "at_limit": count(part, Status.TIME_LIMIT, Status.ITERATION_LIMIT),
    }
    shared = {**counts, "reference": reference_label, **availability(counts["solved"], len(status))}
    columns = ("mean", "low", "high", "difference", "difference_low", "difference_high")
    for metric in (*METRICS, *_OPTIONAL_METRICS):
        if metric in part and metric in reference:
            difference = part[metric] - reference[metric][: len(status)]
            intervals = *interval(part[metric]), *interval(difference)
            figures = dict(zip(columns, intervals, strict=True))
            yield {"metric": metric, **figures, **shared, **percentiles(part[metric])}

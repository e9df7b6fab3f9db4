"""Means, 95% intervals and paired differences."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import stdtrit

from fblmodel.inputs import Array
from fblmodel.studies.folder import Part

METRICS = {
    "objective": "Objective",
    "sum_rate": "Sum rate (nats per channel use)",
    "throughput": "Throughput (nats per channel use)",
    "paper_throughput": "Literal throughput (nats per channel use)",
    "max_error": "Largest error probability",
    "users_served": "Users served",
}


def interval(values: Array) -> tuple[float, float, float]:
    """The mean of the draws that have an answer, and its 95% interval by Student's t."""
    values = values[~np.isnan(values)]
    mean = float(values.mean()) if values.size else np.nan
    if values.size < 2 or not np.isfinite(mean):
        return mean, np.nan, np.nan
    half = float(stdtrit(values.size - 1, 0.975) * values.std(ddof=1) / np.sqrt(values.size))
    return mean, mean - half, mean + half


def summarise(part: Part, reference: Part) -> Iterator[dict[str, Any]]:
    """A row for each metric. Differences are scheme − reference, draw by draw."""
    status = part["status"]
    counts = {
        "draws": len(status),
        "solved": int((~np.isnan(part["objective"])).sum()),
        "infeasible": int((status == b"infeasible").sum()),
        "failed": int((status == b"failed").sum()),
        "at_limit": int(np.isin(status, [b"time_limit", b"iteration_limit"]).sum()),
    }
    columns = ("mean", "low", "high", "difference", "difference_low", "difference_high")
    for metric in METRICS:
        difference = part[metric] - reference[metric][: len(status)]
        figures = (*interval(part[metric]), *interval(difference))
        yield {"metric": metric, **dict(zip(columns, figures, strict=True)), **counts}

"""Paired comparison: a study's schemes, summarised again over draws that they have in common.

A scheme that fails on the hard draws looks good in a mean over its own. This module removes that
bias, and finds where it has reversed the order of two curves.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, groupby
from typing import Any

import numpy as np
import pandas as pd

from fblmodel.errors import InputError
from fblmodel.studies.study import Study, axis_names, parts_of
from fblmodel.studies.summary import PERCENTILES, Part, interval, metrics_of, percentiles, summarise
from fblsolvers.outcome import Status

_ALIKE = 1e-6  # relative; figures this close are a tie, which has no order to reverse


def on_common_draws(study: Study, schemes: Sequence[str], solved: bool = False) -> pd.DataFrame:
    """Summarise these schemes over the first draws, which all of them saw.

    With `solved`, a draw counts only if all of them have an answer for it.
    """
    label, rows = study["reference"].iloc[0], []
    for parts in _by_point(study, schemes):
        is_kept = _all_solved([part for key, part in parts if key["scheme"] in schemes])
        reference = next(part for key, part in parts if key["scheme"] == label)
        for key, part in (pair for pair in parts if pair[0]["scheme"] in schemes):
            shown = _only(part, is_kept) if solved else part
            rows += [key | row for row in summarise(shown, reference, label)]
    table = pd.DataFrame(rows)
    table.attrs = study.attrs
    return table


def common_samples(samples: pd.DataFrame) -> pd.DataFrame:
    """Return the samples of the draws in which every scheme among them has an answer."""
    is_solved = ~samples["status"].isin([Status.INFEASIBLE.value, Status.FAILED.value])
    draw = [samples[name] for name in (*axis_names(samples), "draw")]
    return samples[is_solved.groupby(draw).transform("all")]


def reversal(
    study: Study,
    schemes: Sequence[str] = (),
    metric: str = "objective",
    statistic: str = "mean",
    at: Mapping[str, Any] | None = None,
) -> str:
    """Return a sentence on each pair of curves whose order the left-out draws reverse."""
    schemes = schemes or list(study["scheme"].unique())
    pairs: dict[tuple[str, str], str] = {}
    try:
        for parts in _by_point(study, schemes):
            place = {name: parts[0][0][name] for name in axis_names(study)}
            if any(place[name] != value for name, value in (at or {}).items()):
                continue
            shown = [(key["scheme"], part) for key, part in parts if key["scheme"] in schemes]
            for (first, one), (second, other) in combinations(shown, 2):
                if _is_reversed([one, other], metric, statistic):
                    where = ", ".join(f"{name} = {value!r}" for name, value in place.items())
                    pairs.setdefault((first, second), where)
    except InputError:  # the draws' figures were not kept
        return ""
    sentences = [
        f"At {where}, the left-out draws reverse the order of {first!r} and {second!r}. "
        for (first, second), where in pairs.items()
    ]
    advice = "Use plot_study(..., common=True) to compare them on the draws that both solved. "
    return "".join([*sentences, advice]) if pairs else ""


def _by_point(study: Study, schemes: Sequence[str]) -> Iterator[list[tuple[dict[str, Any], Part]]]:
    """Yield the parts of each point, cut to the draws that all these schemes saw."""
    count, axes = study[study["scheme"].isin(schemes)]["draws"].min(), axis_names(study)
    for _, group in groupby(parts_of(study), lambda pair: [pair[0][name] for name in axes]):
        yield [(key, {name: x[:count] for name, x in part.items()}) for key, part in group]


def _all_solved(parts: Sequence[Part]) -> Any:
    return ~np.isnan([part["objective"] for part in parts]).any(axis=0)


def _only(part: Part, is_kept: Any) -> Part:
    """Return the part with NaN for each metric of the other draws."""
    metrics = [id(values) for values in metrics_of(part).values()]
    return {k: np.where(is_kept, x, np.nan) if id(x) in metrics else x for k, x in part.items()}


def _is_reversed(pair: list[Part], metric: str, statistic: str) -> bool:
    def order(parts: list[Part]) -> float:
        columns = [metrics_of(part)[metric] for part in parts]
        first, second = (
            percentiles(x)[statistic] if statistic in PERCENTILES else interval(x)[0]
            for x in columns
        )
        is_apart = abs(first - second) > _ALIKE * max(abs(first), abs(second))
        return float(np.sign(first - second)) if is_apart else 0.0

    is_common = _all_solved(pair)
    return not is_common.all() and order(pair) * order([_only(p, is_common) for p in pair]) < 0

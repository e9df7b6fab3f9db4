"""`Study` is the table that a sweep returns, with access to the figures of every draw."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.results.batch import USER_METRICS
from fblmodel.studies.folder import read_all_draws, read_record, read_summary
from fblmodel.studies.summary import (
    Part,
    availability,
    interval,
    metrics_of,
    percentiles,
)

PartLoader = Callable[[int, int], Part | None]  # from a point's and a scheme's places


class Study(pd.DataFrame):  # type: ignore[misc]
    """The table that `sweep` and `load_study` give, with a row for each point, scheme and metric.

    It is a pandas DataFrame that can also give the figures of each draw and each user. What you
    derive from it is a plain DataFrame, without `samples` and `by_user`. Its first columns are the
    varied quantities, and the others are listed below. Rates are in nats per channel use.

    Attributes
    ----------
    scheme, metric : pandas.Series
        The scheme's label, and the name of the figure that the row sums up.
    mean, low, high : pandas.Series
        The mean over the draws that have an answer, and the ends of its 95% interval. Write
        ``study["mean"]``, since ``study.mean`` is the DataFrame's method.
    p5, median, p95 : pandas.Series
        The percentiles over those draws. Write ``study["median"]`` likewise.
    difference, difference_low, difference_high : pandas.Series
        The mean of this scheme minus the reference, draw by draw, and its 95% interval.
    reference : pandas.Series
        The label of the reference scheme.
    draws, solved, infeasible, failed, at_limit : pandas.Series
        How many draws were run, have an answer, were infeasible, failed, and stalled or stopped
        at a limit.
    availability, availability_low, availability_high : pandas.Series
        The share of draws that have an answer, and its 95% interval.
    attrs : dict
        The study's settings. After `load_study` it also holds the package versions.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> study = fbl.sweep(cell, "power_db", [0, 10], draws=5, jobs=1, progress=False)
    >>> study.query("metric == 'objective'")[["power_db", "scheme", "solved"]].values.tolist()
    [[0.0, 'global', 5], [10.0, 'global', 5]]
    """

    _metadata: ClassVar = ["_source"]
    _source: PartLoader

    def samples(self, metric: str = "objective") -> pd.DataFrame:
        """Make a table of one metric in each draw.

        Parameters
        ----------
        metric : str, default "objective"
            A name in the column `metric`, such as "sum_rate".

        Returns
        -------
        pandas.DataFrame
            A row for each point, scheme and `draw`, with its `value` and `status`. The value is
            NaN for a draw without an answer.

        Raises
        ------
        InputError
            If the metric is unknown, or the draws' figures are missing from the folder or were
            too many to keep in memory.

        Examples
        --------
        >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
        >>> study = fbl.sweep(cell, "power_db", [0, 10], draws=5, jobs=1, progress=False)
        >>> study.samples("sum_rate").columns.tolist()
        ['power_db', 'scheme', 'draw', 'value', 'status']
        """
        validation.choice("metric", metric, self["metric"].unique())
        tables = [
            pd.DataFrame(
                {
                    **key,
                    "draw": range(len(part["status"])),
                    "value": metrics_of(part)[metric],
                    "status": part["status"].astype(str),
                }
            )
            for key, part in parts_of(self)
        ]
        return pd.concat(tables, ignore_index=True)

    def by_user(self) -> pd.DataFrame:
        """Make a table of each user's figures, over the draws that have an answer.

        Returns
        -------
        pandas.DataFrame
            A row for each point, scheme, `user` and metric, with the mean, its 95% interval, the
            percentiles, and the counts `draws` and `solved`.

        Raises
        ------
        InputError
            If the study is of a `Model`, which has no users, or the users' figures were not kept.

        Examples
        --------
        >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
        >>> study = fbl.sweep(cell, "power_db", [0, 10], draws=5, jobs=1, progress=False)
        >>> study.by_user()["metric"].unique().tolist()
        ['power', 'error', 'rate', 'bits', 'blocklength', 'served']
        """
        if "model" in self.attrs.get("settings", {}):
            raise InputError("A Model has no users. Give it metrics for what you want to see.")
        rows = []
        for key, part in parts_of(self):
            if "user_power" not in part:
                raise InputError(
                    "This folder has no figures by user: they are not in format 1, nor in "
                    "reproduce. Run the sweep into a new folder."
                )
            for place, user in enumerate(part["users"].tolist()):
                for metric in USER_METRICS:
                    values = part[f"user_{metric}"][:, place]
                    figures = dict(zip(("mean", "low", "high"), interval(values), strict=True))
                    counts = {"draws": len(values), "solved": int((~np.isnan(values)).sum())}
                    head = {**key, "user": user, "metric": metric}
                    rows.append(head | figures | percentiles(values) | counts)
        table = pd.DataFrame(rows)
        table.attrs = self.attrs
        return table


def study_of(table: Any, record: dict[str, Any], source: PartLoader) -> Study:
    """Return the table as a `Study`, which loads the figures of its draws from `source`."""
    study = Study(table)
    study.attrs, study._source = record, source
    return study


def axis_names(table: pd.DataFrame) -> list[str]:
    """Return the names of the varied quantities, which are the columns before "scheme"."""
    return list(table.columns[: list(table.columns).index("scheme")])


def parts_of(study: Study) -> Iterator[tuple[dict[str, Any], Part]]:
    """Yield the columns that identify each point and scheme, with the figures of its draws."""
    keys = study[[*axis_names(study), "scheme"]].drop_duplicates().to_dict("records")
    schemes = study["scheme"].nunique()
    for place, key in enumerate(keys):
        if (part := study._source(*divmod(place, schemes))) is None:
            raise InputError(
                "The draws' own figures are missing, or were too many to keep in memory; run the "
                "sweep again, with out= for a folder."
            )
        yield key, part


def load_study(folder: str | Path) -> Study:
    """Read a finished study back from its folder.

    Parameters
    ----------
    folder : str or Path
        The folder that was given to `sweep` as `out`.

    Returns
    -------
    Study
        The table that `sweep` returned. Its `attrs` hold the settings and the package versions.

    Raises
    ------
    InputError
        If the folder holds no study, an unfinished one, or one from a newer release.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> study = fbl.sweep(cell, "power_db", [10], draws=5, out="study", jobs=1, progress=False)
    >>> fbl.load_study("study").equals(study)
    True
    """
    path = Path(folder)
    record = read_record(path)
    study = study_of(read_summary(path, record), record, partial(read_all_draws, path.absolute()))
    return _from_format_1(study) if "availability" not in study else study


def _from_format_1(study: Study) -> Study:
    """Add the availability and percentiles that a table of format 1 lacks.

    They follow from its counts and its parts.
    """
    counts = zip(study["solved"], study["draws"], strict=True)
    added = [availability(solved, draws) for solved, draws in counts]
    metrics, schemes = study["metric"].nunique(), study["scheme"].nunique()
    for first in range(0, len(study), metrics):
        part = study._source(*divmod(first // metrics, schemes)) or {}
        is_whole = len(part.get("status", ())) == study["draws"][first]
        for row in range(first, first + metrics):
            added[row] |= percentiles(part[study["metric"][row]] if is_whole else np.empty(0))
    return study_of(pd.concat([study, pd.DataFrame(added)], axis=1), study.attrs, study._source)

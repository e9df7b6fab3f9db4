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
    """This DataFrame has a row for each point, scheme and metric. `attrs` has the settings.

    What you derive from it is a plain DataFrame, without the methods below.
    """

    _metadata: ClassVar = ["_source"]
    _source: PartLoader

    def samples(self, metric: str = "objective") -> pd.DataFrame:
        """Return a row for each point, scheme and draw, with the metric's `value` or NaN."""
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
        """Return a row for each point, scheme, user and metric, over the solved draws."""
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

"""What solving many draws takes, for a scenario and for a model alike."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from fblmodel import inputs
from fblmodel.errors import Caution

DRAWS_PER_LOOP = 10


def checked_jobs(jobs: int) -> int:
    return -1 if jobs == -1 else inputs.whole("jobs (-1 for all cores)", jobs, 1, 1024)


def run_tasks(
    work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], jobs: int, prefer: str
) -> Any:
    """Each task's answer in turn, from "threads" or from "processes"."""
    if checked_jobs(jobs) == 1:
        return (work(*task) for task in tasks)
    from joblib import Parallel, delayed

    pool = Parallel(checked_jobs(jobs), prefer=prefer, return_as="generator")
    return pool(delayed(work)(*task) for task in tasks)


def warn_of_missing(messages: Mapping[int, str], count: int, stacklevel: int = 4) -> None:
    for draw, message in list(messages.items())[:1]:
        warnings.warn(
            f"{len(messages):,} of {count:,} draws have no answer and hold NaN; "
            f"see .status and .messages. Draw {draw}: {message}",
            Caution,
            stacklevel=stacklevel,
        )

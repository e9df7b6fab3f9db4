"""Run many solves in parallel with joblib, and record those that give no answer.

Scenarios, models and studies all use these functions.
"""

import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import Any

from fblmodel.errors import Caution
from fblmodel.helpers import validation
from fblmodel.helpers.escaping import printable
from fblsolvers.process_state import PROCESS_STATE

# This many draws make one task where they are solved one at a time. More would cost less overhead,
# but would be shared less evenly among the workers.
DRAWS_PER_LOOP = 10


def checked_jobs(jobs: int) -> int:
    return -1 if jobs == -1 else validation.whole("jobs (-1 for all cores)", jobs, 1, 1024)


def run_tasks(
    work: Callable[..., Any], tasks: Iterable[tuple[Any, ...]], jobs: int, prefer: str = "processes"
) -> Generator[Any]:
    """Yield `work(*task)` for each task in order, computed by "threads" or by "processes"."""
    if checked_jobs(jobs) == 1:
        yield from (work(*task) for task in tasks)
        return
    from joblib import Parallel, delayed

    pool = Parallel(
        checked_jobs(jobs), prefer=prefer, return_as="generator", batch_size=1, max_nbytes=None
    )
    answers = pool(delayed(work)(*task) for task in tasks)
    try:
        for answer in answers:  # noqa: UP028  (`yield from` would close it outside the filter)
            yield answer
    finally:
        with PROCESS_STATE, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of tasks that Ctrl-C cancelled
            answers.close()


def warn_of(cautions: Iterable[str]) -> None:
    """Raise each as a warning, on behalf of the public function that calls this."""
    for caution in cautions:
        warnings.warn(printable(caution), Caution, stacklevel=3)


def warn_if_unsolved(messages: Mapping[int, str], count: int, stacklevel: int = 4) -> None:
    """Warn once if any of the `count` draws has no answer, and give the first reason."""
    if messages:
        draw, message = next(iter(messages.items()))
        warnings.warn(
            f"{len(messages):,} of {count:,} draws have no answer and hold NaN. The result "
            f"has each draw's status, and messages that say why. Draw {draw}: {message}",
            Caution,
            stacklevel=stacklevel,
        )

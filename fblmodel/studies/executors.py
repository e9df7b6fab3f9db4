"""Run tasks on this machine's cores or on a Dask cluster.

An executor takes a function and tuples of arguments, and yields the results in the same order.
"""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

from fblmodel.errors import Caution, InputError
from fblmodel.solving.workers import checked_jobs, run_tasks

Tasks = Iterable[tuple[Any, ...]]
Executor = Callable[[Callable[..., Any], Tasks], Generator[Any]]

# After this many seconds without a result, the scheduler is asked whether it has any workers.
# A shorter wait tells the user sooner, but also warns of a cluster that is only starting.
_PATIENCE = 2.0


def choose(jobs: int, scheduler: str | None) -> Executor:
    """Return the executor for the scheduler's address, or else for `jobs` local processes."""
    if scheduler:
        return partial(_on_cluster, address=scheduler)
    return partial(run_tasks, jobs=checked_jobs(jobs))


def _on_cluster(function: Callable[..., Any], tasks: Tasks, address: str) -> Generator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask: pip install "dask[distributed]".') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"scheduler is {address!r}, where no Dask scheduler answers: {error}"
        ) from None
    with client:
        pending: deque[Any] = deque()
        # More tasks in flight keep the workers busy, but their results wait in memory.
        window = 4 * sum(client.nthreads().values()) + 16
        for task in tasks:
            pending.append(client.submit(function, *task, pure=False))
            if len(pending) > window:
                yield _awaited(client, pending.popleft(), address)
        while pending:
            yield _awaited(client, pending.popleft(), address)


def _awaited(client: Any, future: Any, address: str) -> Any:
    """Wait for a future's result, and warn if the cluster has no workers.

    Having none is no error, since a cluster may start them only once it has tasks.
    """
    while True:
        with suppress(TimeoutError):
            future.exception(_PATIENCE)
            break
        if not client.nthreads():
            message = (
                f"The Dask scheduler at {address} has no workers, so the study waits for one. "
                f"Start one with: dask worker {address}"
            )
            warnings.warn(message, Caution, stacklevel=1)
            break
    return future.result()

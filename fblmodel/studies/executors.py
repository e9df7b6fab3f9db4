"""Where tasks run: on this machine's cores, or on a Dask cluster. Results come back in order."""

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

_PATIENCE = 2.0  # seconds to wait for a result before asking whether there are any workers


def choose(jobs: int, scheduler: str | None) -> Executor:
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
        window = 4 * sum(client.nthreads().values()) + 16
        for task in tasks:
            pending.append(client.submit(function, *task, pure=False))
            if len(pending) > window:
                yield _awaited(client, pending.popleft(), address)
        while pending:
            yield _awaited(client, pending.popleft(), address)


def _awaited(client: Any, future: Any, address: str) -> Any:
    """Having no workers is no error: a cluster may start them only once it has tasks."""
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

"""One lasting thread for SCIP, which crashes in the 64th thread of a process that calls it."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

from fblsolvers.background import fulfil

Answer = TypeVar("Answer")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]


def on_resident_thread(work: Callable[[], Answer]) -> Answer:
    """`work()`. The caller holds PROCESS_STATE, so `work` must not take it."""
    if threading.current_thread() is threading.main_thread():  # where Ctrl-C arrives
        return work()
    future: Future[Answer] = Future()
    _jobs(os.getpid()).put((work, future))
    return future.result()


@cache
def _jobs(process: int) -> _Jobs:
    """By process, since a fork leaves the thread behind."""
    jobs: _Jobs = SimpleQueue()
    threading.Thread(target=_serve, args=(jobs,), daemon=True).start()
    return jobs


def _serve(jobs: _Jobs) -> None:
    while True:
        work, future = jobs.get()
        fulfil(future, work)

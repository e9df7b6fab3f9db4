"""One lasting thread for SCIP, which crashes in the 64th thread of a process that calls it."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import TypeVar

from fblsolvers.background import Worker

T = TypeVar("T")


def on_resident_thread(work: Callable[[], T]) -> T:
    """Return `work()`, run on the main thread if that is the caller, and else on the lasting one.

    The caller holds PROCESS_STATE, so `work` must not take it.
    """
    if threading.current_thread() is threading.main_thread():  # where Ctrl-C arrives
        return work()
    return _worker(os.getpid()).submit(work).result()


@cache
def _worker(process: int) -> Worker:
    """Return the lasting thread of one process, since a fork leaves the thread behind."""
    return Worker()

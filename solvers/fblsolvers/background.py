"""Helper threads for long runs of machine code, which cannot see Ctrl-C.

A function goes in, and runs on such a thread. The caller waits for its result in plain Python.
"""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
# A shorter wait notices Ctrl-C sooner, and wakes the caller more often.
_POLL_SECONDS = 0.01
# A longer wait saves starting threads between solves, and leaves idle ones about for longer.
_IDLE_SECONDS = 0.5


class Worker:
    """A daemon thread that runs jobs in turn. An executor would delay Python's exit.

    It ends if it has had no job for a while and finds itself in the list `idle`.
    """

    def __init__(self, idle: "list[Worker] | None" = None) -> None:
        self._idle = [] if idle is None else idle
        self._jobs: _Jobs = SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """Queue `work`, and return the future of its result."""
        future: Future[T] = Future()
        self._jobs.put((work, future))
        return future

    def _serve(self) -> None:
        while True:
            try:
                _fulfil(*self._jobs.get(timeout=_IDLE_SECONDS))
            except Empty:
                with suppress(ValueError):  # a caller has just taken it
                    self._idle.remove(self)
                    return


def _fulfil(work: Callable[[], T], future: Future[T]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


@cache
def _idle_workers(process: int) -> list[Worker]:
    """Return the idle workers of one process, since a fork leaves the threads behind."""
    return []


def in_background(work: Callable[[], T]) -> Future[T]:
    """Start `work` on an idle thread. A new thread would add a third to a small solve."""
    idle = _idle_workers(os.getpid())
    try:
        worker = idle.pop()
    except IndexError:
        worker = Worker(idle)

    context = copy_context()

    def work_and_rest() -> T:
        try:
            return context.run(work)
        finally:
            idle.append(worker)

    return worker.submit(work_and_rest)


def interruptibly(work: Callable[[], T], watch: Callable[[], None] = lambda: None) -> T:
    """Return `work()`, and call `watch` every few milliseconds meanwhile.

    The work must release the GIL. After Ctrl-C, or an exception from `watch`, it is left to
    end by itself.
    """
    future = in_background(work)
    while not wait([future], _POLL_SECONDS).done:
        watch()
    return future.result()

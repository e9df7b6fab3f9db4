"""Machine code cannot see Ctrl-C, so a long run of it goes to a thread that is waited for."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import cache
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_Jobs = SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
_POLL_SECONDS = 0.01
_IDLE_SECONDS = 0.5


class Worker:
    """A thread that lasts, unless it can leave `idle`. An executor would delay Python's exit."""

    def __init__(self, idle: "list[Worker] | None" = None) -> None:
        self._idle = [] if idle is None else idle
        self._jobs: _Jobs = SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, work: Callable[[], Answer]) -> Future[Answer]:
        future: Future[Answer] = Future()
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


def _fulfil(work: Callable[[], Answer], future: Future[Answer]) -> None:
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


@cache
def _idle_workers(process: int) -> list[Worker]:
    """By process, since a fork leaves the threads behind."""
    return []


def in_background(work: Callable[[], Answer]) -> Future[Answer]:
    """Start `work` on an idle thread. A new thread would add a third to a small solve."""
    idle = _idle_workers(os.getpid())
    try:
        worker = idle.pop()
    except IndexError:
        worker = Worker(idle)

    def work_and_rest() -> Answer:
        try:
            return work()
        finally:
            idle.append(worker)

    return worker.submit(work_and_rest)


def interruptibly(work: Callable[[], Answer], watch: Callable[[], None] = lambda: None) -> Answer:
    """`work()`, which must release the GIL. `watch` is called every few milliseconds meanwhile.

    After Ctrl-C, or an exception from `watch`, the work is left to end on its own.
    """
    future = in_background(work)
    while not wait([future], _POLL_SECONDS).done:
        watch()
    return future.result()

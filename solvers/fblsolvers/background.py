"""Machine code cannot see Ctrl-C, so a long run of it goes to a thread that is waited for."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Answer = TypeVar("Answer")
_POLL_SECONDS = 0.01


def interruptibly(work: Callable[[], Answer], watch: Callable[[], None] = lambda: None) -> Answer:
    """`work()`, which must release the GIL. `watch` is called every few milliseconds meanwhile.

    After Ctrl-C, or an exception from `watch`, the work is left to end on its own.
    """
    future: Future[Answer] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()  # an executor would delay Python's exit
    while not wait([future], _POLL_SECONDS).done:
        watch()
    return future.result()

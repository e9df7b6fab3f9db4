"""Machine code cannot see Ctrl-C, so a long run of it goes to a thread that is waited for."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

Answer = TypeVar("Answer")
_POLL_SECONDS = 0.01


def fulfil(future: Future[Answer], work: Callable[[], Answer]) -> None:
    """Run `work`, and leave its answer or its exception in `future`."""
    try:
        future.set_result(work())
    except BaseException as error:
        future.set_exception(error)


def interruptibly(work: Callable[[], Answer], watch: Callable[[], None] = lambda: None) -> Answer:
    """`work()`, which must release the GIL. `watch` is called every few milliseconds meanwhile.

    After Ctrl-C, or an exception from `watch`, the work is left to end on its own.
    """
    future: Future[Answer] = Future()
    # An executor would delay Python's exit.
    threading.Thread(target=fulfil, args=(future, work), daemon=True).start()
    while not wait([future], _POLL_SECONDS).done:
        watch()
    return future.result()

"""Ending CasADi's work on time, and on Ctrl-C.

CasADi hears no signal while it differentiates or factorises, and elsewhere turns Ctrl-C into
errors of its own. So it works on a helper thread, without the GIL, while the caller waits in
plain Python, where signals arrive.
"""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

import casadi
import numpy as np

from fblsolvers.background import in_background
from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.arrays import FloatArray

T = TypeVar("T")

# Work that is told to stop gets this long to end by itself. A longer wait more often yields
# the last iterate, and overruns the time limit by more.
_GRACE_SECONDS = 0.5
# A signal does not end a wait on every system, so each wait is this short.
_POLL_SECONDS = 0.1
# A thread that returns from CasADi while Python shuts down aborts the process. So the exit waits
# this long for work that overran.
_EXIT_SECONDS = 10.0

_overrun: set[Future[Any]] = set()
atexit.register(lambda: wait(list(_overrun), _EXIT_SECONDS))


class BackgroundRunner:
    """Runs CasADi's work on a helper thread, one piece at a time."""

    def __init__(self) -> None:
        self._turn = threading.Lock()  # work that overran its deadline may still be going

    def run(self, work: Callable[[], T], deadline: Deadline) -> T | None:
        """Return `work()`, or None if it overran and was left to end in the background.

        Ctrl-C makes the deadline expire, so that work which watches it stops.
        """

        def work_in_turn() -> T:
            with self._turn, np.errstate(all="ignore"):
                return work()

        future = in_background(work_in_turn)
        try:
            while not (future.done() or deadline.seconds_left() <= -_GRACE_SECONDS):
                with suppress(TimeoutError):
                    future.exception(_POLL_SECONDS)
        except BaseException:
            deadline.expire()
            wait([future], _GRACE_SECONDS)
            raise
        if future.done():
            return future.result()
        _overrun.add(future)
        future.add_done_callback(_overrun.discard)
        return None


class StopCallback(casadi.Callback):  # type: ignore[misc]
    """Asks `should_stop(x)` between iterations, since IPOPT's limits are fixed by its build."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.should_stop: Callable[[FloatArray], bool] = lambda _x: False
        self._size = size
        self.construct("stop", {})

    def get_n_in(self) -> Any:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, index: int) -> Any:
        return casadi.Sparsity.dense(self._size) if index == 0 else casadi.Sparsity(0, 0)

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, inputs: Any, outputs: Any) -> int:
        outputs[0].cast("d")[0] = self.should_stop(np.frombuffer(inputs[0]))
        return 0

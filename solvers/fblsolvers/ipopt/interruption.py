"""Ending CasADi's work on time, and on Ctrl-C.

CasADi hears no signal while it differentiates or factorises, and elsewhere turns Ctrl-C into
errors of its own. So it works on a helper thread, without the GIL, while the caller waits in
plain Python, where signals arrive.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import suppress
from typing import Any, TypeVar

import casadi
import numpy as np

from fblsolvers.background import in_background
from fblsolvers.ipopt.pyomo_reading import Array

T = TypeVar("T")

_GRACE = 0.5  # seconds in which work that is told to stop may still end by itself
_POLL = 0.1  # seconds; a signal does not end a wait on every system


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    def has_passed(self, by: float = 0.0) -> bool:
        return time.monotonic() >= self._end + by

    def run(self, work: Callable[[], T]) -> T | None:
        """The result of `work`, or None if it overran and was left to end in the background."""
        future = in_background(work)
        try:
            while not (future.done() or self.has_passed(by=_GRACE)):
                with suppress(TimeoutError):
                    future.exception(_POLL)
        except BaseException:
            self._end = -math.inf
            wait([future], _GRACE)
            raise
        return future.result() if future.done() else None


class StopCallback(casadi.Callback):  # type: ignore[misc]
    """Asks `should_stop(x)` after each iteration. IPOPT's own limits are set when it is built."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self.should_stop: Callable[[Array], bool] = lambda _x: False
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

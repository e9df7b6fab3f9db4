"""One built IPOPT, run on plain arrays. It is never given numbers on which it would crash."""

import io
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import casadi
import numpy as np
from pyomo.common.tee import capture_output

from fblsolvers.ipopt.crash_guard import METHOD, Tightness
from fblsolvers.ipopt.interruption import Deadline, StopCallback
from fblsolvers.ipopt.pyomo_reading import Array, Numbers
from fblsolvers.process_state import PROCESS_STATE

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
OUT_OF_TIME = "Maximum_WallTime_Exceeded"
STOPPED = "User_Requested_Stop"
INVALID_NUMBER = "Invalid_Number_Detected"
CONSTANT_TOLERANCE = 1e-8  # by which a constraint without a free variable may be missed
LOG_LEVEL = 5  # IPOPT's own default

_DEFAULT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or IPOPT reads any ipopt.opt in the working folder
    "file_print_level": LOG_LEVEL,  # or an output_file is as silent as the screen
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_INPUTS = ("x0", "lbx", "ubx", "p", "lbg", "ubg")
_OUTPUTS = ("x", "f", "lam_x", "lam_g")
_PROBE_STEP = 1e-6  # relative to 1 + |x|


class Run(NamedTuple):
    code: str  # IPOPT's ApplicationReturnStatus
    x: Array
    f: Array
    lam_x: Array
    lam_g: Array


class Nlp:
    """min f(x, p) subject to bounds on x and g(x, p). One thread at a time may run it."""

    def __init__(
        self, problem: Mapping[str, Any], options: Mapping[str, Any], stop_period: int = 1
    ) -> None:
        self._problem, self._stop_period = problem, stop_period
        self._options = {**_DEFAULT_OPTIONS, **options}
        self._tightness = Tightness(self._options, problem["x"].numel(), problem["g"].numel())
        self._callback = StopCallback(problem["x"].numel())
        self._builds: dict[bool, _Buffered] = {}

    def run(self, numbers: Numbers, should_stop: Callable[[Array], bool]) -> Run:
        """The bounds must be valid. `should_stop(x)` is asked every `stop_period` iterations."""
        is_tight = self._tightness.would_crash(numbers)
        if is_tight not in self._builds:
            self._builds[is_tight] = self.build(is_tight)
        self._callback.should_stop = should_stop
        self._last = self._builds[is_tight]
        return self._last.run(numbers)

    def function(self, name: str) -> Any:
        """One of the functions that the last run called, such as "nlp_jac_g"."""
        return self._last.ipopt.get_function(name)

    def is_beside_nan(self, x: Array, numbers: Numbers) -> bool:
        direction = np.sin(1.0 + np.arange(len(x)))  # uneven, so as to run along no edge
        step = _PROBE_STEP * (1 + np.abs(x)) * direction
        oracle = self._last.ipopt.oracle()
        return any(
            np.isnan(values.nonzeros()).any()
            for probe in (x + step, x - step)
            for values in oracle(np.clip(probe, numbers.low, numbers.high), numbers.parameters)
        )

    def build(self, is_tight: bool = False) -> "_Buffered":
        if is_tight and self._tightness.is_set_by_file:
            raise ValueError(f"These bounds are too tight for the option file's {METHOD}")
        settings = {
            "ipopt": {**self._options, METHOD: "constant"} if is_tight else self._options,
            "iteration_callback": self._callback,
            "iteration_callback_step": self._stop_period,
            "inputs_check": False,  # it would print a warning about too many equalities
            **_QUIET,
        }
        return _Buffered(casadi.nlpsol("model", "ipopt", dict(self._problem), settings))


class _Buffered:
    """IPOPT reads and writes lasting arrays, since CasADi's conversions are slow."""

    def __init__(self, ipopt: Any) -> None:
        self.ipopt = ipopt
        self._buffer, self._call = ipopt.buffer()
        self._inputs = [np.zeros(ipopt.nnz_in(name)) for name in _INPUTS]
        self._outputs = [np.zeros(ipopt.nnz_out(name)) for name in _OUTPUTS]
        for name, array in zip(_INPUTS, self._inputs, strict=True):
            self._buffer.set_arg(ipopt.index_in(name), array.data)
        for name, array in zip(_OUTPUTS, self._outputs, strict=True):
            self._buffer.set_res(ipopt.index_out(name), array.data)

    def run(self, numbers: Numbers) -> Run:
        for array, values in zip(self._inputs, numbers, strict=True):
            array[:] = values
        self._call()
        code = self._buffer.stats()["return_status"]
        return Run(code, *(array.copy() for array in self._outputs))


@lru_cache(maxsize=64)
def check_options(*options: tuple[str, Any]) -> None:
    """Raise what IPOPT would print about a bad value. A trivial build keeps the capture short."""
    x, log = casadi.SX.sym("x"), io.StringIO()
    nlp = Nlp({"x": x, "f": x, "g": x}, dict(options))
    try:
        with PROCESS_STATE, capture_output(log, capture_fd=True):
            Deadline(None).run(nlp.build)
    except RuntimeError as error:
        raise ValueError(log.getvalue().strip().partition("\n")[0] or error) from None


def column(expressions: Any) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *expressions)

"""Building IPOPT for one program and one set of options, and calling it on plain arrays.

A build is never given numbers on which it would crash.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import casadi
import numpy as np

from fblsolvers.ipopt.arrays import FloatArray, Nlp, Numbers
from fblsolvers.ipopt.crash_guard import MULTIPLIER_OPTION, CrashGuard
from fblsolvers.ipopt.interruption import StopCallback

LOG_LEVEL = 5  # IPOPT's default

_DEFAULT_OPTIONS = {
    "print_level": 0,
    "sb": "yes",  # no banner
    "option_file_name": "",  # or IPOPT reads any ipopt.opt in the working folder
    "file_print_level": LOG_LEVEL,  # or an output_file is as silent as the screen
}
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
# CasADi's names for the fields of `Numbers`, and for the arrays of `IpoptRun`.
_INPUTS = ("x0", "lbx", "ubx", "p", "lbg", "ubg")
_OUTPUTS = ("x", "f", "lam_x", "lam_g")


class IpoptRun(NamedTuple):
    """The point at which one run of IPOPT ended, with its multipliers in CasADi's signs."""

    code: str  # one of `return_codes`
    x: FloatArray
    objective: FloatArray
    bound_multipliers: FloatArray
    row_multipliers: FloatArray
    is_interrupted: bool = False  # by the deadline, or by Ctrl-C


class ConfiguredIpopt:
    """IPOPT for one program and one set of options. One thread at a time may run it."""

    def __init__(self, nlp: Nlp, options: Mapping[str, Any], stop_period: int = 1) -> None:
        self._nlp = nlp
        self._stop_period = stop_period
        self._options = {**_DEFAULT_OPTIONS, **options}
        self._guard = CrashGuard(self._options, nlp.x.numel(), nlp.g.numel())
        self._callback = StopCallback(nlp.x.numel())
        self._builds: dict[bool, _BufferedIpopt] = {}

    def run(self, numbers: Numbers, should_stop: Callable[[FloatArray], bool]) -> IpoptRun:
        """Run IPOPT within valid bounds, and ask `should_stop(x)` each `stop_period` iterations."""
        is_tight = self._guard.would_crash(numbers)
        if is_tight not in self._builds:
            self._builds[is_tight] = self.build(is_tight)
        self._callback.should_stop = should_stop
        self._last = self._builds[is_tight]
        try:
            return self._last.run(numbers)
        finally:
            # It may refer to this object, and a cycle would delay freeing the build.
            self._callback.should_stop = lambda _x: False

    @property
    def solver(self) -> Any:
        """Return CasADi's solver object of the latest run."""
        return self._last.ipopt

    def build(self, is_tight: bool = False) -> "_BufferedIpopt":
        """Differentiate the program and set IPOPT up, with safe multipliers if `is_tight`."""
        if is_tight and self._guard.is_set_by_file:
            raise ValueError(
                f"These bounds are too tight for the option file's {MULTIPLIER_OPTION}"
            )
        options = {**self._options, MULTIPLIER_OPTION: "constant"} if is_tight else self._options
        settings = {
            "ipopt": options,
            "iteration_callback": self._callback,
            "iteration_callback_step": self._stop_period,
            "inputs_check": False,  # it would print a warning about too many equalities
            **_QUIET,
        }
        return _BufferedIpopt(casadi.nlpsol("model", "ipopt", self._nlp._asdict(), settings))


class _BufferedIpopt:
    """A built IPOPT that reads and writes lasting arrays, since CasADi's conversions are slow."""

    def __init__(self, ipopt: Any) -> None:
        self.ipopt = ipopt
        self._buffer, self._call = ipopt.buffer()
        self._inputs = [np.zeros(ipopt.nnz_in(name)) for name in _INPUTS]
        self._outputs = [np.zeros(ipopt.nnz_out(name)) for name in _OUTPUTS]
        for name, array in zip(_INPUTS, self._inputs, strict=True):
            self._buffer.set_arg(ipopt.index_in(name), array.data)
        for name, array in zip(_OUTPUTS, self._outputs, strict=True):
            self._buffer.set_res(ipopt.index_out(name), array.data)

    def run(self, numbers: Numbers) -> IpoptRun:
        for array, values in zip(self._inputs, numbers, strict=True):
            array[:] = values
        self._call()
        code = self._buffer.stats()["return_status"]
        x, objective, bound_multipliers, row_multipliers = (out.copy() for out in self._outputs)
        return IpoptRun(code, x, objective, bound_multipliers, row_multipliers)

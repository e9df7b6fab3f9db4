"""The one driver of IPOPT: it keeps builds for reuse, and runs them until a deadline.

A program of CasADi expressions goes in, with the numbers and options of each solve. The last
iterate comes out. Call it through a `BackgroundRunner`, so that Ctrl-C is heard.
"""

import itertools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, Generic, TypeVar

import casadi
import numpy as np

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.arrays import FloatArray, Nlp, Numbers
from fblsolvers.ipopt.build import ConfiguredIpopt, IpoptRun
from fblsolvers.ipopt.return_codes import OUT_OF_TIME, STOPPED

T = TypeVar("T")

# The distance, relative to 1 + |x|, at which a NaN is looked for. A longer step finds the edge
# of a domain sooner, and blames it for more failures that have another cause.
_PROBE_STEP = 1e-6
# The iterations between two such looks. Each costs two evaluations, and a run that creeps up to
# an edge needs about this many to come close to it.
_PROBE_PERIOD = 50


class RecentlyUsed(Generic[T]):
    """A cache that keeps the `size` values which were asked for last."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._values: dict[Hashable, T] = {}  # the last used comes last

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """Return the value that is kept for `key`, or else keep and return `make()`."""
        value = self._values.pop(key) if key in self._values else make()
        self._values[key] = value
        if len(self._values) > self._size:
            del self._values[next(iter(self._values))]
        return value


class IpoptDriver:
    """Runs IPOPT on one program. One thread at a time may use it.

    It keeps a build for each of the last `kept_builds` sets of options, and looks at the
    deadline once in `stop_period` iterations.
    """

    def __init__(self, nlp: Nlp, kept_builds: int = 1, stop_period: int = 1) -> None:
        self._nlp = nlp
        self._stop_period = stop_period
        self._builds = RecentlyUsed[ConfiguredIpopt](kept_builds)
        self._latest: ConfiguredIpopt

    def run(
        self,
        numbers: Numbers,
        options: Mapping[str, Any],
        deadline: Deadline,
        stops_beside_nan: bool = False,
    ) -> IpoptRun:
        """Run IPOPT within valid bounds, and return where it ended.

        With `stops_beside_nan`, a run that creeps along the edge of a domain is stopped early.
        """
        checks = itertools.count(1)

        def should_stop(x: FloatArray) -> bool:
            if deadline.is_up:
                return True
            is_probe_due = stops_beside_nan and next(checks) % _PROBE_PERIOD == 0
            return is_probe_due and self.is_beside_nan(x, numbers)

        self._latest = self._builds.get(
            repr(sorted(options.items())),
            lambda: ConfiguredIpopt(self._nlp, options, self._stop_period),
        )
        run = self._latest.run(numbers, should_stop)
        if run.code == STOPPED and deadline.is_up:
            return run._replace(code=OUT_OF_TIME, is_interrupted=True)
        return run

    def is_beside_nan(self, x: FloatArray, numbers: Numbers) -> bool:
        """Say whether the objective or a row is NaN a small step from x. Ask after a run."""
        direction = np.sin(1.0 + np.arange(len(x)))  # uneven, so as to run along no edge
        step = _PROBE_STEP * (1 + np.abs(x)) * direction
        evaluate = self._latest.solver.oracle()
        return any(
            np.isnan(values.nonzeros()).any()
            for probe in (x + step, x - step)
            for values in evaluate(np.clip(probe, numbers.low, numbers.high), numbers.parameters)
        )

    def is_objective_undefined(self, x: FloatArray, numbers: Numbers) -> bool:
        """Say whether the objective has no value or no slope at x. Ask after a run."""
        f, gradient = self._latest.solver.get_function("nlp_grad_f")(x, numbers.parameters)
        return not (f.is_regular() and gradient.is_regular())

    def undefined_rows(self, x: FloatArray, numbers: Numbers) -> list[int]:
        """Return the indices of the rows that have no value or no slope at x. Ask after a run."""
        g, jacobian = self._latest.solver.get_function("nlp_jac_g")(x, numbers.parameters)
        totals = (g + casadi.sum2(jacobian)).full().ravel()
        return [int(row) for row in np.flatnonzero(~np.isfinite(totals))]

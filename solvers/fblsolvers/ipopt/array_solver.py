"""Repeated solves of a program of CasADi expressions, with a presolve for its degenerate parts.

The numbers of each solve go in as plain arrays, and an `Outcome` and a point come out. Any
variable may be fixed and any row set free by its bounds, without building IPOPT again.
"""

from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.arrays import CONSTANT_TOLERANCE, FloatArray, Nlp, Numbers
from fblsolvers.ipopt.driver import IpoptDriver, RecentlyUsed
from fblsolvers.ipopt.interruption import BackgroundRunner
from fblsolvers.ipopt.return_codes import (
    CONVERGED,
    INVALID_NUMBER,
    OUT_OF_TIME,
    STATUS,
    SUCCEEDED,
    VIOLATED_CONSTANT_ROW,
)
from fblsolvers.outcome import Outcome, Status

# Keeping more builds saves differentiating again, and costs memory.
_KEPT_BUILDS = 12
# The relative half-width of a widened equality. More gives IPOPT room, and meets the row less well.
_WIDENING = 1e-10
# A program with fewer operations takes milliseconds for ten iterations. So it can look at the
# deadline that seldom, which saves calls into Python.
_SMALL_OPERATIONS = 5000
_SMALL_STOP_PERIOD = 10


class ArraySolver:
    """IPOPT for the program that `make_nlp` returns, in SX or MX expressions.

    The first solve calls `make_nlp`, so that its time limit covers a slow translation too.
    """

    def __init__(self, make_nlp: Callable[[], Nlp]) -> None:
        self._make_nlp = make_nlp
        self._presolver: _Presolver | None = None
        self._runner = BackgroundRunner()

    def solve(
        self, numbers: Numbers, options: Mapping[str, Any], deadline: Deadline
    ) -> tuple[Outcome, FloatArray | None]:
        """Return the outcome, and the last iterate if it is finite.

        The bounds must be valid. The arrays of `numbers` are changed in place.
        """

        def work() -> tuple[str, FloatArray]:
            if self._presolver is None:
                self._presolver = _Presolver(self._make_nlp())
            return self._presolver.run(numbers, options, deadline)

        code, x = self._runner.run(work, deadline) or (OUT_OF_TIME, None)
        status = STATUS.get(code, Status.FAILED)
        if x is None or not np.isfinite(x).all():
            return Outcome(Status.FAILED if code in CONVERGED else status, code), None
        return Outcome(status, code, has_point=code in CONVERGED), x


class _Presolver:
    """Takes out of a program what IPOPT would stumble over, and hands the rest to the driver."""

    def __init__(self, nlp: Nlp) -> None:
        variables, rows, kind = nlp.x.numel(), nlp.g.numel(), type(nlp.x)
        # IPOPT would follow even a free row, so a parameter switches that to zero.
        is_bounded = kind.sym("is_bounded", rows)
        self._held = kind.sym("held", variables)  # stand-ins for fixed variables
        self._switched = nlp._replace(
            p=casadi.vertcat(nlp.p, is_bounded, self._held),
            g=kind.binary(casadi.OP_IF_ELSE_ZERO, is_bounded, nlp.g),
        )

        self._evaluate = casadi.Function("values", [nlp.x, nlp.p], [nlp.f, nlp.g])
        incidence = self._evaluate.jac_sparsity(1, 0).get_triplet()
        self._rows, self._columns = np.array(incidence, dtype=int)
        self._has_constant_rows = len(set(incidence[0])) < rows

        operations = self._evaluate.n_instructions() + variables
        is_small = kind is casadi.SX and operations < _SMALL_OPERATIONS
        self._stop_period = _SMALL_STOP_PERIOD if is_small else 1
        self._driver = IpoptDriver(self._switched, _KEPT_BUILDS, self._stop_period)
        self._simplified_drivers = RecentlyUsed[IpoptDriver](_KEPT_BUILDS)

    def run(
        self, numbers: Numbers, options: Mapping[str, Any], deadline: Deadline
    ) -> tuple[str, FloatArray]:
        """Return the return code and the last iterate."""
        is_fixed = numbers.low == numbers.high
        free = len(is_fixed) - int(np.count_nonzero(is_fixed))
        if free < len(is_fixed) or self._has_constant_rows:
            numbers.start[is_fixed] = numbers.low[is_fixed]
            if not self._settle_constant_rows(numbers, is_fixed):
                return VIOLATED_CONSTANT_ROW, numbers.start
        if not free:
            objective, _ = self._values_at_start(numbers)
            return SUCCEEDED if np.isfinite(objective) else INVALID_NUMBER, numbers.start
        _widen_surplus_equalities(numbers, free)

        held = np.where(is_fixed, numbers.start, 1.0)
        parameters = np.concatenate((numbers.parameters, _is_bounded(numbers), held))
        numbers = numbers._replace(parameters=parameters)
        run = self._driver.run(numbers, options, deadline)
        if run.code in CONVERGED or run.is_interrupted:
            return run.code, run.x

        # A NaN may come from what does not count: a free row, the slope in a fixed variable,
        # or 0 · log x. So try again without those.
        is_zero = parameters == 0
        has_nan = run.code == INVALID_NUMBER or self._driver.is_beside_nan(run.x, numbers)
        if has_nan and (is_fixed.any() or is_zero.any()):
            key = (is_fixed.tobytes(), is_zero.tobytes())
            driver = self._simplified_drivers.get(key, lambda: self._simplify(is_fixed, is_zero))
            run = driver.run(numbers, options, deadline)
        return run.code, run.x

    def _values_at_start(self, numbers: Numbers) -> tuple[float, FloatArray]:
        """Return the objective and the rows at the starting point."""
        f, g = self._evaluate(numbers.start.tolist(), numbers.parameters.tolist())
        return float(f), np.array(g.nonzeros())

    def _settle_constant_rows(self, numbers: Numbers, is_fixed: Any) -> bool:
        """Say whether the rows without a free variable hold, and set them free in place."""
        is_constant = _is_bounded(numbers)
        rows_with_free_variable = self._rows[~is_fixed[self._columns]]
        is_constant[rows_with_free_variable] = False
        if not is_constant.any():
            return True
        _, g = self._values_at_start(numbers)
        excess = np.maximum(numbers.row_low - g, g - numbers.row_high)
        numbers.row_low[is_constant] = -np.inf
        numbers.row_high[is_constant] = np.inf
        return bool((excess[is_constant] <= CONSTANT_TOLERANCE).all())

    def _simplify(self, is_fixed: Any, is_zero: Any) -> IpoptDriver:
        """Return a driver for the program with fixed variables as parameters, and zeros put in."""
        x, p, f, g = self._switched
        f, g = casadi.substitute([f, g], [x], [_where(is_fixed, self._held, x)])
        f, g = casadi.substitute([f, g], [p], [_where(is_zero, type(p).zeros(p.shape), p)])
        return IpoptDriver(Nlp(x, p, f, g), _KEPT_BUILDS, self._stop_period)


def _is_bounded(numbers: Numbers) -> Any:
    """Say for each row whether it has a finite bound."""
    return np.isfinite(numbers.row_low) | np.isfinite(numbers.row_high)


def _widen_surplus_equalities(numbers: Numbers, free_variables: int) -> None:
    """Make each equality a thin range, in place, unless there are fewer than free variables.

    IPOPT refuses more equalities than free variables. With as many it ignores the objective,
    which is wrong if one of them is redundant.
    """
    is_equality = numbers.row_low == numbers.row_high
    if np.count_nonzero(is_equality) >= free_variables:
        margin = _WIDENING * np.maximum(1, np.abs(numbers.row_low[is_equality]))
        numbers.row_low[is_equality] -= margin
        numbers.row_high[is_equality] += margin


def _where(mask: Any, chosen: Any, others: Any) -> Any:
    """Return the column that holds `chosen` where `mask` is true, and `others` elsewhere."""
    places = np.arange(len(mask)) + len(mask) * mask
    return casadi.vertcat(others, chosen)[places.tolist()]

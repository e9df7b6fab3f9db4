"""One run of SciPy's sequential quadratic programming, with slopes from the tape.

A scaled program goes in, and an outcome and a point come out.
"""

import io
import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.optimize import OptimizeWarning, minimize

from fblmodel.helpers.validation import Array
from fblmodel.model.reductions.change_of_variables import NAME
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.search.clock import Clock
from fblsolvers.outcome import Outcome, Status
from fblsolvers.process_state import PROCESS_STATE

_DEPENDENT = 1e-12
_STATUS = {0: Status.CONVERGED, 4: Status.LOCALLY_INFEASIBLE, 9: Status.ITERATION_LIMIT}


def check_option(name: str, value: Any) -> None:
    """Raise KeyError for an option that SLSQP lacks, and ValueError for a bad value.

    SciPy only warns of an unknown option, so the option is tried on a trivial problem.
    """
    with PROCESS_STATE, warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
        warnings.filterwarnings("error", "Unknown solver options", OptimizeWarning)
        try:
            minimize(np.square, [1.0], jac=lambda x: 2 * x, method="SLSQP", options={name: value})
        except OptimizeWarning:
            raise KeyError(name) from None
        except (TypeError, OverflowError) as error:
            raise ValueError(error) from None


def run(
    options: Mapping[str, Any], scaled: ScaledProgram, clock: Clock
) -> tuple[Outcome, Array | None]:
    tape, free = scaled.program.epigraph.tape, scaled.low < scaled.high
    count, divisors = len(scaled.used), np.append(scaled.row_units, scaled.objective_unit)
    if not free.any():
        return Outcome(Status.CONVERGED, "Nothing can move", has_point=True), scaled.start

    def columns(moved: Array) -> Array:
        solution = scaled.start.copy()
        solution[free] = moved
        return solution

    @lru_cache(maxsize=1)
    def expanded(key: bytes) -> tuple[Array, Array]:
        clock.remaining()
        solution = columns(np.frombuffer(key))
        point = {**scaled.start_point, NAME: scaled.coordinates(solution)}
        values, entries = tape.jacobian(
            point, np.where(free, scaled.units, 0.0), (solution * scaled.units)[count:]
        )
        jacobian = np.zeros((len(divisors), len(free)))
        jacobian[tape.rows, tape.columns] = np.nan_to_num(entries, posinf=0.0, neginf=0.0)
        return values / divisors, jacobian[:, free] / divisors[:, None]

    def part(rows: Any, sign: float, which: int) -> Any:
        return lambda moved: sign * expanded(moved.tobytes())[which][rows]

    has_low, has_high = np.isfinite(scaled.row_low), np.isfinite(scaled.row_high)
    equalities = np.flatnonzero(has_low & has_high)
    if len(equalities) > 1:  # SLSQP takes none that follows from others; the gate still sees it
        _, triangle, order = qr(
            expanded(scaled.start[free].tobytes())[1][equalities].T,
            pivoting=True,
            check_finite=False,
        )
        rank = (np.abs(triangle.diagonal()) > _DEPENDENT).sum()
        has_low[equalities[order[rank:]]] = has_high[equalities[order[rank:]]] = False
    kinds = [("eq", has_low & has_high, 1), ("ineq", has_low & ~has_high, 1)]
    kinds.append(("ineq", has_high & ~has_low, -1))
    constraints = [
        {"type": kind, "fun": part(rows, sign, 0), "jac": part(rows, sign, 1)}
        for kind, mask, sign in kinds
        if (rows := np.flatnonzero(mask)).size
    ]
    with PROCESS_STATE, warnings.catch_warnings(action="ignore"):
        try:
            answer = minimize(
                part(-1, -1, 0),
                scaled.start[free],
                jac=part(-1, -1, 1),
                method="SLSQP",
                bounds=np.column_stack([scaled.low, scaled.high])[free],
                constraints=constraints,
                options={"ftol": 1e-13, "maxiter": 500, **options},
            )
        except (TypeError, ValueError) as error:  # such as an option of the wrong kind
            return Outcome.of_exception(error), None
    outcome = Outcome(_STATUS.get(answer.status, Status.FAILED), answer.message, answer.success)
    return outcome, columns(answer.x) if np.isfinite(answer.x).all() else None

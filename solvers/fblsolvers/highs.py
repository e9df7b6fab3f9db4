"""Linear programs, with or without whole numbers, solved by HiGHS.

Arrays go in, and the best point that was found comes out. Its limits count work and not time, so
the same program always has the same answer.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from fblsolvers.background import interruptibly

FloatArray = NDArray[np.float64]


class LinearProgram(NamedTuple):
    """Minimise cost · x, subject to low ≤ x ≤ high and row_low ≤ matrix @ x ≤ row_high."""

    cost: FloatArray
    low: FloatArray
    high: FloatArray
    matrix: Any
    row_low: FloatArray
    row_high: FloatArray
    is_whole: NDArray[np.bool_]


class LinearSolution(NamedTuple):
    """A feasible point. A program with whole numbers has no reduced costs."""

    x: FloatArray
    cost: float
    reduced_costs: FloatArray


def solve(program: LinearProgram, seconds: float | None, **options: Any) -> LinearSolution | None:
    """Return the best point that HiGHS finds under these options of its own, or None."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    matrix = csc_array(program.matrix)
    for name, value in {"output_flag": False, "time_limit": seconds or np.inf, **options}.items():
        highs.setOptionValue(name, value)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.cost, program.low, program.high
    lp.row_lower_, lp.row_upper_ = program.row_low, program.row_high
    lp.a_matrix_.start_, lp.a_matrix_.index_ = matrix.indptr, matrix.indices
    lp.a_matrix_.value_ = matrix.data
    if program.is_whole.any():
        lp.integrality_ = list(map(highspy.HighsVarType, program.is_whole.astype(int).tolist()))
    highs.passModel(lp)
    interruptibly(highs.run)
    info, solution = highs.getInfo(), highs.getSolution()
    if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
        return None
    x, reduced_costs = np.array(solution.col_value), np.array(solution.col_dual)
    return LinearSolution(x, info.objective_function_value, reduced_costs)

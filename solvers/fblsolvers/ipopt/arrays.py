"""A nonlinear program as CasADi expressions, and the plain arrays that one solve of it takes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]

CONSTANT_TOLERANCE = 1e-8  # by which a constraint without a free variable may be missed


class Nlp(NamedTuple):
    """The program min f(x, p) over x, subject to bounds on x and on the rows g(x, p)."""

    x: Any
    p: Any
    f: Any
    g: Any


class Numbers(NamedTuple):
    """The data of one solve. An infinite bound is no bound, and equal bounds are an equality."""

    start: FloatArray
    low: FloatArray
    high: FloatArray
    parameters: FloatArray
    row_low: FloatArray
    row_high: FloatArray

    def has_valid_bounds(self) -> bool:
        """Say whether each pair of bounds admits a finite value."""
        low = np.concatenate((self.low, self.row_low))
        high = np.concatenate((self.high, self.row_high))
        return bool(((low <= high) & (low < np.inf) & (high > -np.inf)).all())


def column(expressions: Iterable[Any]) -> Any:
    """Stack scalar expressions into a column, which may be empty."""
    return casadi.vertcat(casadi.SX(0, 1), *expressions)


def entries(vector: Any) -> Any:
    """Split a column, which may be empty, into its scalar expressions."""
    return casadi.vertsplit(vector) if vector.numel() else []

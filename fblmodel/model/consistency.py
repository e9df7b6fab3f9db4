"""The joint backward error of a point: whether one small change mends all of its near misses.

Each of x ≥ y + 1 and y ≥ x is missed by next to nothing at x = y = 1e12, yet no point meets both.
A linear program over the relations' slopes tells that from a solver's rounding. A Newton
step removes that rounding where it is too large.
"""

from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import coo_array, diags_array, vstack
from scipy.sparse.linalg import lsqr

from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import Point
from fblmodel.expressions.stable import stable_forms
from fblmodel.model.standard_form import Box, Evaluation, StandardForm
from fblmodel.tolerances import FEASIBLE, LAST_DIGITS

# Of the tolerance, on a relation's limit. Limits that only touch leave a solver a tenth of that.
_ROOM = 5e-3
_TINY = np.finfo(float).tiny  # a smaller norm has no reciprocal
_NO_SOLUTION = 2  # the status of linprog


class Consistency:
    """The test for one model, whose tapes are built once."""

    def __init__(self, model: StandardForm) -> None:
        self._model = model

    @staticmethod
    @lru_cache(maxsize=32)
    def of(model: StandardForm) -> "Consistency":
        """Return the one that was built for this model."""
        return Consistency(model)

    def holds_at(self, point: Point, evaluation: Evaluation, tolerance: float = FEASIBLE) -> bool:
        """Say whether the relations that a feasible point nearly meets can be met together."""
        is_near = evaluation.violations > -tolerance
        if is_near.sum() < 2 or evaluation.violation <= LAST_DIGITS:
            return True
        room = _ROOM * tolerance * self._model.limits_at(point)
        if (-evaluation.slacks <= room).all():
            return True
        tape = self._bodies
        x = tape.variables.gather(point)
        steps = np.where(tape.variables.is_whole & (x % 1 == 0), 0.0, tolerance * np.abs(x))
        values, entries = tape.jacobian(point, steps)
        room += LAST_DIGITS * tape.values_and_sizes(point)[1]
        norms = np.bincount(tape.rows, np.abs(entries), len(values))
        rows = np.flatnonzero(is_near & (norms > _TINY) & np.isfinite(norms + room))
        slopes = coo_array((entries, (tape.rows, tape.columns)), (len(values), len(x))).tocsr()
        mirrored = rows[self._model.is_equality[rows]]
        matrix = vstack([slopes[rows], -slopes[mirrored]])
        slack = np.concatenate([(room - values)[rows], (room + values)[mirrored]])
        scale = 1 / norms[np.concatenate([rows, mirrored])]
        if not len(scale):
            return True
        limits = np.clip(scale * slack, -2.0, 2.0)  # no scaled row can move by more than 1
        change = linprog(np.zeros(len(x)), diags_array(scale) @ matrix, limits, bounds=(-1, 1))
        return bool(change.status != _NO_SOLUTION)

    def projected(self, point: Point, evaluation: Evaluation, box: Box) -> Point:
        """Return the point after the least Newton step onto the relations that it nearly meets.

        A solver's tolerance is relative to a row's terms, which is too coarse for a small variable
        beside a large constant. Whole numbers, and variables at a bound, stay where they are.
        """
        tape = self._bodies
        x, low, high = map(tape.variables.gather, (point, *box))
        units = np.where(
            (low < x) & (x < high) & ~(tape.variables.is_whole & (x % 1 == 0)), np.abs(x), 0.0
        )
        values, entries = tape.jacobian(point, units)
        norms = np.bincount(tape.rows, np.abs(entries), len(values))
        is_near = evaluation.violations > -FEASIBLE
        rows = np.flatnonzero(is_near & (norms > _TINY) & np.isfinite(norms + values))
        if not len(rows):
            return point
        slopes = coo_array((entries, (tape.rows, tape.columns)), (len(values), len(x))).tocsr()
        scale = diags_array(1 / norms[rows])
        step = lsqr(scale @ slopes[rows], -(scale @ values[rows]), atol=1e-12, btol=1e-12)[0]
        return tape.variables.scatter(np.clip(x + units * step, low, high), point)

    @cached_property
    def _bodies(self) -> Tape:
        bodies = stable_forms([relation.node for relation in self._model.relations])
        return Tape(bodies, lengths=self._model.lengths)

"""Forward-mode differentiation of a schedule, with sparse derivatives.

A schedule and its independent rows go in. Each row of the table has an entry for each column that
moves it. The paths between entries are found once, and each step then costs a few NumPy calls.
"""

from typing import Any, NamedTuple

import numpy as np

from fblmodel.expressions.atoms import AUXILIARY, GUARD, SUM
from fblmodel.expressions.evaluation.schedule import Schedule, Step, consecutive
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.helpers.validation import Array


class _Paths(NamedTuple):
    """The chain rule for one step: each path adds slope[edge] · entry[source] to an entry."""

    entries: slice
    # The first path into each entry. For a function of a matrix: each path's place among columns.
    targets: Any
    source: Any
    edge: Any


class ChainRule:
    """The Jacobian of the rows `roots` has its entries at `rows` and `columns`."""

    def __init__(self, schedule: Schedule, independent: Any, roots: Any) -> None:
        self._width = self._size = len(independent)
        self._column_of = np.arange(self._width)  # by entry
        firsts, counts = np.zeros((2, schedule.size), np.intp)  # of each row's entries
        firsts[independent], counts[independent] = self._column_of, 1
        self._steps: list[tuple[Step, _Paths]] = []
        for step in schedule.steps:
            parts = step.operands.ravel()
            if step.atom in (AUXILIARY, GUARD) or not (widths := counts[parts]).any():
                continue
            source = consecutive(firsts[parts], widths)
            edge = np.arange(len(parts)).repeat(widths)
            link = self._dense if isinstance(step.atom, ArrayFunction) else self._sparse
            first = self._size
            paths, widths = link(step, source, edge)
            firsts[step.results], counts[step.results] = first + widths.cumsum() - widths, widths
            self._steps.append((step, paths))
        self._picked = consecutive(firsts[roots], counts[roots])
        self.rows = np.arange(len(roots)).repeat(counts[roots])
        self.columns = self._column_of[self._picked]
        del self._column_of

    def entries(self, values: Array, units: Array) -> Array:
        """Return the Jacobian's entries, and the same with no term allowed to cancel another."""
        many = values.shape[1:]
        table = np.empty((2, self._size, *many))
        table[:, : len(units)] = units
        for step, paths in self._steps:
            atom, results, operands = step
            rise = table.take(paths.source, axis=1)
            if isinstance(atom, ArrayFunction):
                table[0, paths.entries] = _through_matrix(step, paths, values, rise[0])
                table[1, paths.entries] = np.abs(table[0, paths.entries])
                continue
            if atom is not SUM:
                x = values.take(operands, 0)
                if atom.slope_is_by_logarithm:
                    rise /= x.reshape(-1, *many).take(paths.edge, 0)
                rise *= atom.slopes(x, values[results]).reshape(-1, *many).take(paths.edge, 0)
                np.abs(rise[1], out=rise[1])
            rise[np.isnan(rise)] = 0.0  # 0 · ∞, as at a root of something that is held at 0
            if len(paths.targets) == len(paths.source):
                table[:, paths.entries] = rise
            else:
                np.add.reduceat(rise, paths.targets, axis=1, out=table[:, paths.entries])
        return np.asarray(table.take(self._picked, axis=1))

    def _sparse(self, step: Step, source: Any, edge: Any) -> tuple[_Paths, Any]:
        """Return the paths of a step that works by element, and each result's count of entries."""
        length = step.operands.shape[1]
        keys = edge % length * self._width + self._column_of[source]
        order = keys.argsort(kind="stable")
        keys = keys[order]
        is_first = np.ones(len(keys), bool)
        is_first[1:] = keys[1:] != keys[:-1]
        [targets] = is_first.nonzero()
        results, columns = np.divmod(keys[targets], self._width)
        paths = _Paths(self._reserve(columns), targets, source[order], edge[order])
        return paths, np.bincount(results, minlength=length)

    def _dense(self, step: Step, source: Any, edge: Any) -> tuple[_Paths, Any]:
        """Return the same for a step in which every column moves every result."""
        columns, targets = np.unique(self._column_of[source], return_inverse=True)
        entries = self._reserve(np.tile(columns, step.atom.length))
        return _Paths(entries, targets, source, edge), np.full(step.atom.length, len(columns))

    def _reserve(self, columns: Any) -> slice:
        entries = slice(self._size, self._size + len(columns))
        if entries.stop > len(self._column_of):
            self._column_of = np.append(self._column_of, np.empty(entries.stop, np.intp))
        self._column_of[entries], self._size = columns, entries.stop
        return entries


def _through_matrix(step: Step, paths: _Paths, values: Array, rise: Array) -> Array:
    atom, results, [operand] = step
    assert isinstance(atom, ArrayFunction) and atom.differential
    count = paths.entries.stop - paths.entries.start
    entries = np.empty((count, *values.shape[1:]))
    changes = np.zeros((len(operand), count // atom.length))
    for point in np.ndindex(values.shape[1:]):
        changes[paths.edge, paths.targets] = rise[:, *point]
        x, value = values[operand, *point], values[results, *point]
        entries[:, *point] = atom.differential(x, value, changes).ravel()
    return entries

"""The linear rows that tie a model's whole numbers, such as "each subcarrier has one owner".

A model and a box go in. Out come the nearest whole point that meets the rows, and the neighbours of
a point: the smallest changes that keep them.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import chain, combinations, islice, product
from typing import Any

import numpy as np
from scipy.sparse import block_array, coo_array, eye_array, find

from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import is_linear
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.search.clock import Clock
from fblmodel.tolerances import SOLVER_NOISE
from fblsolvers import highs

Change = dict[int, float]  # the step of each whole number that moves

_LONGEST_CHAIN = 4  # steps; a swap in a matching takes four, and longer chains are far more
_MOST_CHAINS = 20_000  # that are followed for one point; this takes a few tenths of a second
_MOST_PAIRS = 2000  # of numbers, or of rows of an array; far more than can be solved
_ROUNDING_NODES = 1000  # of HiGHS; any whole point will do, and it need not be the nearest


class IntegerRows:
    """The rows row_low ≤ matrix @ z ≤ row_high, and the bounds, of the whole numbers z."""

    def __init__(self, model: StandardForm, box: Box) -> None:
        self.layout, tape, is_equality = _structure(model)
        self.low, self.high = map(self.layout.gather, box)
        low, high = map(tape.variables.gather, box)
        x, is_whole = np.clip(0.0, low, high), tape.variables.is_whole
        values, entries = tape.jacobian(tape.variables.scatter(x, box.low), np.ones(len(x)))
        is_loose = (entries != 0) & (~is_whole & (low < high))[tape.columns]
        is_tie = np.bincount(tape.rows, is_loose, len(values)) == 0
        places = {leaf: place for place, leaf in enumerate(self.layout.leaves)}
        columns = np.array([places.get(leaf, -1) for leaf in tape.variables.leaves], int)
        kept = is_whole[tape.columns] & (entries != 0)
        triplets = entries[kept], (tape.rows[kept], columns[tape.columns[kept]])
        matrix = coo_array(triplets, (len(values), self.layout.size)).tocsr()
        norms = np.abs(matrix).sum(axis=1)
        is_tie &= (norms > 0) & np.isfinite(norms + values)
        limits = (matrix @ np.clip(0.0, self.low, self.high) - values)[is_tie] / norms[is_tie]
        self.matrix = (matrix[is_tie] / norms[is_tie, None]).tocsr()
        room = SOLVER_NOISE * (1 + np.abs(limits))
        self.row_low = np.where(is_equality[is_tie], limits - room, -np.inf)
        self.row_high = limits + room
        self._tighten(self.matrix, self.row_high)
        self._tighten(-self.matrix, -self.row_low)
        self.is_switch: Mask = self.high - self.low == 1

    def hold_at(self, whole: Array) -> Any:
        """Say whether a point meets the rows and the bounds, or which of many do."""
        is_inside = ((self.low <= whole) & (whole <= self.high)).all(axis=-1)
        return is_inside & ~self._misses((self.matrix @ whole.T).T).any(axis=-1)

    def nearest(self, values: Array, clock: Clock) -> Array | None:
        """Return a whole point that meets the rows, with the least Σ |z − values|, or None."""
        count, rounded = len(values), np.clip(np.rint(values), self.low, self.high) + 0.0
        if self.hold_at(rounded):
            return np.asarray(rounded)
        # z = rounded + up − down. A first step towards the values costs less than a whole one.
        step = eye_array(count)
        program = highs.LinearProgram(
            np.concatenate(
                [np.zeros(count), 1 + 2 * (rounded - values), 1 + 2 * (values - rounded)]
            ),
            np.concatenate([self.low, np.zeros(2 * count)]),
            np.concatenate([self.high, np.full(2 * count, np.inf)]),
            block_array([[self.matrix, None, None], [step, -step, step]]),
            np.concatenate([self.row_low, rounded]),
            np.concatenate([self.row_high, rounded]),
            np.arange(3 * count) < count,
        )
        found = highs.solve(program, clock.remaining(), mip_max_nodes=_ROUNDING_NODES)
        return None if found is None else np.rint(found.x[:count]) + 0.0

    def neighbours(self, whole: Array) -> list[Array]:
        """Return the points that moves, transfers and swaps lead to."""
        changed = chain(self._moves(whole), self._exchanges(whole), self._transfers(whole))
        distinct = {point.tobytes(): point for point in changed}
        points = np.array(list(distinct.values())).reshape(-1, len(whole))
        return list(points[self.hold_at(points) & (points != whole).any(axis=1)])

    @cached_property
    def rival_switches(self) -> list[list[int]]:
        """The switches of each row that allows at most one of them to be on."""
        activity, found = self.matrix @ np.where(np.isfinite(self.low), self.low, 0.0), []
        rooms = np.append(self.row_high - activity, activity - self.row_low)
        for row, room in zip(chain(self._dense, -self._dense), rooms, strict=True):
            places = np.flatnonzero(row * (self.low < self.high))
            is_plain = len(places) > 1 and self.is_switch[places].all() and (row[places] > 0).all()
            if is_plain and np.sort(row[places])[:2].sum() > room:
                found.append(places.tolist())
        return found

    def _tighten(self, matrix: Any, limits: Array) -> None:
        """Lower the upper bounds to what matrix @ z ≤ limits leaves, which may show a switch."""
        rows, columns, entries = find(matrix)
        least = np.where(entries > 0, self.low[columns], self.high[columns]) * entries
        room = (limits - np.bincount(rows, least, len(limits)))[rows]
        is_bounded = (entries > 0) & np.isfinite(room) & (room >= 0)
        highest = self.low[columns[is_bounded]] + room[is_bounded] // entries[is_bounded]
        np.minimum.at(self.high, columns[is_bounded], highest)

    def _moves(self, whole: Array) -> Iterator[Array]:
        """Yield each step of one number, with the further steps that mend the rows it breaks."""
        steps = self._steps(whole, np.arange(len(whole)))
        for change in filter(None, islice(self._chains(whole, steps), _MOST_CHAINS)):
            point = whole.copy()
            point[list(change)] += list(change.values())
            yield point

    def _chains(self, whole: Array, steps: list[tuple[int, float]]) -> Iterator[Change | None]:
        """Follow ejection chains breadth first. Yield a change that is done, and else None."""
        activity = self.matrix @ whole
        waiting: list[Change] = [{place: step} for place, step in steps]
        for change in waiting:  # which grows meanwhile
            misses = self._misses(activity + self._dense[:, list(change)] @ list(change.values()))
            if not misses.any():
                yield change
                continue
            yield None
            if len(change) + (np.count_nonzero(misses) + 1) // 2 <= _LONGEST_CHAIN:
                row = self._dense[np.flatnonzero(misses)[0]] * misses[misses != 0][0]
                waiting += [
                    {**change, place: step}
                    for place, step in self._steps(whole, np.flatnonzero(row))
                    if step * row[place] < 0 and place not in change
                ]

    def _steps(self, whole: Array, places: Any) -> list[tuple[int, float]]:
        """Return the steps of these numbers that stay within their bounds."""
        rising = places[whole[places] < self.high[places]].tolist()
        falling = places[whole[places] > self.low[places]].tolist()
        return [(place, 1.0) for place in rising] + [(place, -1.0) for place in falling]

    def _transfers(self, whole: Array) -> Iterator[Array]:
        """Yield each step that is moved from one number to another."""
        givers, takers = np.flatnonzero(whole > self.low), np.flatnonzero(whole < self.high)
        for giver, taker in islice(product(givers, takers), _MOST_PAIRS):
            point = whole.copy()
            point[giver] -= 1
            point[taker] += 1
            yield point

    def _exchanges(self, whole: Array) -> Iterator[Array]:
        """Yield the point with two rows, or two columns, of a table of switches exchanged."""
        for grid in self._grids:
            for axis in range(grid.ndim):
                slices = np.moveaxis(grid, axis, 0)
                for first, second in islice(combinations(slices, 2), _MOST_PAIRS):
                    point, both = whole.copy(), (first >= 0) & (second >= 0)
                    point[first[both]], point[second[both]] = (
                        whole[second[both]],
                        whole[first[both]],
                    )
                    yield point

    @cached_property
    def _grids(self) -> list[Any]:
        """For each table of switches, their places in its shape, and −1 for any others."""
        grids: dict[Any, Any] = {}
        for place in np.flatnonzero(self.is_switch).tolist():
            leaf = self.layout.leaves[place]
            grid = grids.setdefault(leaf.name, np.full(leaf.source.shape, -1))
            grid.flat[leaf.index] = place
        return [grid for grid in grids.values() if grid.ndim > 1]

    @cached_property
    def _dense(self) -> Array:
        return np.asarray(self.matrix.toarray())

    def _misses(self, activity: Array) -> Array:
        """Return 1 for each row that is too high, −1 for one that is too low, and else 0."""
        return np.asarray(1.0 * (activity > self.row_high) - (activity < self.row_low))


@lru_cache(maxsize=32)
def _structure(model: StandardForm) -> tuple[Layout, Tape, Mask]:
    """Return the whole numbers, the tape of the linear relations, and which are equalities."""
    linear = [relation for relation in model.relations if is_linear(relation.node)]
    lengths = [relation.body.length for relation in linear]
    return (
        Layout([leaf for leaf in model.variables.leaves if leaf.is_whole]),
        Tape([relation.node for relation in linear], lengths=lengths),
        np.array([relation.equality for relation in linear], bool).repeat(lengths),
    )

"""Rounding, and branch and bound, over a model's whole numbers.

A relaxed local optimum goes in. Points with whole numbers come out, through a callback. The bounds
are local optima, so nothing here is a proof.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.facts import is_whole
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.search.local import LocalSolution, passed_over
from fblmodel.tolerances import WHOLE

# The local optimum from a start, with the integers as real numbers.
Relax = Callable[[Point, Box], LocalSolution]

_GAIN = 1e-7  # relative; a node that promises less is dropped
_LEAST_NODES, _WORK = 30, 1200  # the nodes allowed, and the same times the integers


class BranchAndBound:
    """`keep` is given each point with whole numbers, whose other variables are best for them."""

    def __init__(
        self, model: StandardForm, relax: Relax, keep: Callable[[LocalSolution], None]
    ) -> None:
        self._relax, self._keep, self._has_whole_score = relax, keep, is_whole(model.score)
        self._integers = Layout([leaf for leaf in model.variables.leaves if leaf.is_whole])
        self._roots: list[tuple[float, Array]] = []
        self._tried: set[bytes] = set()
        self._score = -np.inf

    def run(self, root: LocalSolution, box: Box, score: float) -> None:
        """Branch from a relaxed optimum, for points that beat this score."""
        if not self._integers.leaves:
            self._keep(root)
            return
        mark = root.evaluation.score, np.round(self._integers.gather(root.point), 1)
        if any(_is_same(mark, other, root.evaluation.size) for other in self._roots):
            return  # another start led here already
        self._roots.append(mark)
        self._score, self._tried = score, set()
        if self._may_gain(root):
            roundings = _roundings(self._integers.gather(root.point))
            any(self._fix(root.point, box, whole) for whole in roundings)
        waiting = [(root, box)]
        for _ in range(max(_WORK // len(self._integers.leaves), _LEAST_NODES) // 2):
            waiting = [node for node in waiting if self._may_gain(node[0])]
            if not waiting:
                break
            # Until a whole point is known, dive for one.
            if self._score > -np.inf:
                waiting.sort(key=lambda node: node[0].evaluation.score)
            waiting += sorted(
                self._branch(*waiting.pop()), key=lambda node: node[0].evaluation.score
            )

    def _fix(self, start: Point, box: Box, whole: Array) -> bool:
        """Solve for these whole numbers, and say whether they are feasible."""
        if whole.tobytes() in self._tried:
            return False
        self._tried.add(whole.tobytes())
        found = solved_within(self._relax, self._integers, start, box, whole, whole)
        if found:
            self._keep(found[0])
            if found[0].evaluation.beats(self._score):
                self._score = found[0].evaluation.score
        return found is not None

    def _branch(self, node: LocalSolution, box: Box) -> Iterator[tuple[LocalSolution, Box]]:
        values, low, high = map(self._integers.gather, (node.point, *box))
        off = np.abs(values - np.rint(values))
        if off.max() < WHOLE and self._fix(node.point, box, np.rint(values)):
            return
        if not off.any():
            return
        # A switch comes first: beside a large number, even a trace of it changes the problem.
        is_switch = (high - low == 1) & (off > 0)
        chosen = np.arange(len(off)) == (off + is_switch).argmax()
        below = np.where(chosen, np.floor(values), high)
        above = np.where(chosen, np.ceil(values), low)
        for ends in ((low, below), (above, high)):
            if child := solved_within(self._relax, self._integers, node.point, box, *ends):
                yield child

    def _may_gain(self, relaxed: LocalSolution) -> bool:
        upper_bound = relaxed.evaluation.score
        if self._has_whole_score:
            return bool(np.floor(upper_bound + WHOLE) > self._score)
        return bool(upper_bound > self._score + _GAIN * relaxed.evaluation.size)


def solved_within(
    relax: Relax, integers: Layout, start: Point, box: Box, low: Array, high: Array
) -> tuple[LocalSolution, Box] | None:
    """Return the local optimum with the integers between these ends, and its box; or None."""
    box = Box(integers.scatter(low, box.low), integers.scatter(high, box.high))
    inside = integers.scatter(np.clip(integers.gather(start), low, high), start)
    try:
        return relax(inside, box), box
    except SolverError as error:
        passed_over(error)
        return None


def _is_same(root: tuple[float, Array], other: tuple[float, Array], size: float) -> bool:
    return abs(root[0] - other[0]) <= _GAIN * size and np.allclose(root[1], other[1], atol=1.0)


def _roundings(values: Array) -> Iterator[Array]:
    """Yield roundings by largest remainder: the nearest totals first, and then larger ones."""
    floor = np.floor(values + WHOLE)
    remainder = values - floor
    rank, most = np.argsort(np.argsort(-remainder)), (remainder > WHOLE).sum()
    covering = np.ceil(remainder.sum() - WHOLE * len(values))
    for raised in (covering, covering - 1, *(covering + 2 ** np.arange(10)), 0):
        yield np.where(rank < min(raised, most), floor + 1, floor)

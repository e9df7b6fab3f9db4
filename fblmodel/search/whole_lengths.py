"""Whole blocklengths: rounding, and then branch and bound on the relaxed local optima."""

from collections.abc import Callable, Iterator

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.problem.figures import score, score_size
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.search.record import Record

Relax = Callable[[Problem, Allocation], Allocation]  # the best point within the problem's lengths

_WHOLE = 1e-6  # channel uses
_GAIN = 1e-7  # relative
_LEAST_NODES, _USER_NODES = 30, 1200  # the nodes allowed, and the same times the users


class WholeLengths:
    """`keep` is given each point with whole lengths, whose powers and errors are best for them."""

    def __init__(self, record: Record, relax: Relax, keep: Callable[[Allocation], None]) -> None:
        self._record, self._relax, self._keep = record, relax, keep
        self._problem = record.problem
        self._tried: set[bytes] = set()

    def descend(self, start: Allocation) -> Allocation:
        """Returns the relaxed optimum."""
        problem = self._problem
        relaxed = self._relax(problem, start)
        self._tried.clear()
        if self._may_gain(relaxed):
            any(self._fix(relaxed, lengths) for lengths in _roundings(relaxed.blocklength))
        waiting = [(relaxed, problem.shortest, problem.longest)]
        for _ in range(max(_USER_NODES // problem.users, _LEAST_NODES) // 2):
            waiting = [node for node in waiting if self._may_gain(node[0])]
            if not waiting:
                break
            waiting.sort(key=lambda node: score(problem, node[0]))
            waiting += self._branch(*waiting.pop())
        return relaxed

    def _branch(
        self, point: Allocation, low: Array, high: Array
    ) -> Iterator[tuple[Allocation, Array, Array]]:
        lengths = point.blocklength
        off = np.abs(lengths - np.rint(lengths))
        if off.max() < _WHOLE:
            self._fix(point, np.rint(lengths))
            return
        # A length that nothing depends on is never worth a branch before the others.
        user = np.arange(len(off)) == np.argmax((off >= _WHOLE) * (off + (point.power > 0)))
        below, above = (
            np.where(user, np.floor(lengths), high),
            np.where(user, np.ceil(lengths), low),
        )
        for ends in ((low, below), (above, high)):
            if child := self._within(point, *ends):
                yield child, ends[0], ends[1]

    def _fix(self, start: Allocation, lengths: Array) -> bool:
        """Whether these lengths are feasible."""
        if lengths.tobytes() in self._tried:
            return False
        self._tried.add(lengths.tobytes())
        if point := self._within(start, lengths, lengths):
            self._keep(point._replace(blocklength=lengths))
        return point is not None

    def _within(self, start: Allocation, low: Array, high: Array) -> Allocation | None:
        inside = start._replace(blocklength=np.clip(start.blocklength, low, high))
        try:
            return self._relax(self._problem.within(low, high), inside)
        except SolverError as failure:
            if failure.status == "time_limit":
                raise
            return None

    def _may_gain(self, relaxed: Allocation) -> bool:
        problem = self._problem
        ceiling = score(problem, relaxed)
        if tree.is_whole(problem.score):
            return bool(np.floor(ceiling + _WHOLE) > self._record.score)
        return ceiling > self._record.score + _GAIN * score_size(problem, relaxed)


def _roundings(lengths: Array) -> Iterator[Array]:
    """By largest remainder: with the nearest totals first, and then with ever larger ones."""
    floor = np.floor(lengths + _WHOLE)
    remainder = lengths - floor
    rank, most = np.argsort(np.argsort(-remainder)), (remainder > _WHOLE).sum()
    covering = np.ceil(remainder.sum() - _WHOLE * len(lengths))
    for raised in (covering, covering - 1, *(covering + 2 ** np.arange(10)), 0):
        yield floor + (rank < min(raised, most))

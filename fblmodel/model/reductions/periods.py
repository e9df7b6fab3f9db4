"""Periodic variables, such as phases, which have no real bounds if they range over a whole period.

A model and a box go in. Out comes a box without those bounds, at which a solver would stick, and a
way to wrap a point back into the first box.
"""

from typing import NamedTuple

import numpy as np

from fblmodel.expressions.atoms import COS, SIN
from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import is_linear
from fblmodel.expressions.nodes import Node, Point, walk
from fblmodel.helpers.validation import Array
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.tolerances import ROUNDING

_NEARLY = 0.9  # of a period; with a wider gap, an optimum without bounds says little


class Wrapping(NamedTuple):
    """The period of each variable, which is 0 if its bounds are real.

    In the box, a periodic variable that had no end has a range of one period.
    """

    layout: Layout
    periods: Array
    box: Box

    def opened(self) -> Box:
        """Return the box without the bounds of the periodic variables."""
        if not self.periods.any():
            return self.box
        low, high = (
            self.layout.scatter(np.where(self.periods > 0, far, self.layout.gather(end)), end)
            for end, far in zip(self.box, (-np.inf, np.inf), strict=True)
        )
        return Box(low, high)

    def wrapped(self, point: Point) -> Point:
        """Return the point, moved into the box by whole periods."""
        if not self.periods.any():
            return point
        x, low, high = map(self.layout.gather, (point, *self.box))
        outside = np.maximum(low - x, 0) - np.maximum(x - high, 0)
        turns = np.ceil(np.abs(outside) / np.where(self.periods > 0, self.periods, np.inf))
        moved = x + np.sign(outside) * turns * self.periods
        return self.layout.scatter(np.clip(moved, low, high), point)


class Periods:
    """A variable is periodic if it enters only as a linear term inside sines and cosines."""

    def __init__(self, model: StandardForm) -> None:
        roots = [model.goal.node, *(relation.node for relation in model.relations)]
        outside = dict.fromkeys(walk(roots, lambda node: () if _is_wave(node) else node.operands))
        self._arguments = Tape([node.operands[0] for node in outside if _is_wave(node)])
        self._layout = self._arguments.variables
        self.has_waves = self._layout.size > 0
        self._is_periodic = np.array([x not in outside for x in self._layout.leaves], bool)
        self._is_periodic &= ~self._layout.is_whole

    def within(self, box: Box, point: Point) -> Wrapping:
        """Return the periods that fit into the box, at the data of the point."""
        layout = self._layout
        if not self._is_periodic.any():
            return Wrapping(layout, np.zeros(layout.size), box)
        periods, (low, high) = self._periods(point), map(layout.gather, box)
        periods[~self._is_periodic | (high - low < periods * (1 - ROUNDING))] = 0.0
        last = np.where(np.isinf(high), periods / 2, high)
        low = np.where(np.isinf(low) & (periods > 0), last - periods, low)
        high = np.where(np.isinf(high) & (periods > 0), low + periods, high)
        closed = Box(layout.scatter(low, box.low), layout.scatter(high, box.high))
        return Wrapping(layout, periods, closed)

    def nearly_within(self, box: Box, point: Point) -> Wrapping | None:
        """Return a box whose ranges are whole periods where they nearly are, as 0 to 6.28 is."""
        if not self._is_periodic.any():
            return None
        periods, (low, high) = self._periods(point), map(self._layout.gather, box)
        is_near = (high - low < periods * (1 - ROUNDING)) & (high - low > _NEARLY * periods)
        if not (is_near := is_near & self._is_periodic & (periods > 0)).any():
            return None
        margin = np.where(is_near, periods - (high - low), 0.0) / 2
        ends = (
            self._layout.scatter(low - margin, box.low),
            self._layout.scatter(high + margin, box.high),
        )
        return self.within(Box(*ends), point)

    def _periods(self, point: Point) -> Array:
        """Return 2π over each variable's least factor, or 0 unless the others are its multiples."""
        size = self._layout.size
        factors = np.abs(self._arguments.jacobian(point, np.ones(size))[1])
        columns, factors = self._arguments.columns[factors > 0], factors[factors > 0]
        least = np.full(size, np.inf)
        np.minimum.at(least, columns, factors)
        multiples = factors / least[columns]
        least[columns[np.abs(multiples - np.rint(multiples)) > ROUNDING * multiples]] = np.inf
        return np.asarray(2 * np.pi / least)


def _is_wave(node: Node) -> bool:
    return node.atom in (SIN, COS) and not node.is_data and is_linear(node.operands[0])

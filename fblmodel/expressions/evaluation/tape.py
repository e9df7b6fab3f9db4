"""Values, sizes, ranges and slopes of many expressions at once.

Each step of the schedule is one NumPy call. So the time hardly grows with the number of users, and
a point may have leading axes, to try many in one go.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fblmodel.expressions.atoms import AUXILIARY, GUARD, SUM
from fblmodel.expressions.evaluation.chain_rule import ChainRule
from fblmodel.expressions.evaluation.schedule import Layout, Schedule
from fblmodel.expressions.facts import may_be_whole
from fblmodel.expressions.intervals import Interval
from fblmodel.expressions.nodes import Leaf, Node, Point
from fblmodel.helpers.validation import Array


class Slopes(NamedTuple):
    """The roots to first order. A column is a variable or an auxiliary, measured in its unit."""

    values: Array
    sizes: Array
    entries: Array  # of the Jacobian, at the tape's `rows` and `columns`
    absolute_slopes: Array  # the same, with no term allowed to cancel another
    position: Array  # of each column
    units: Array  # of each column


def is_auxiliary(node: Node) -> bool:
    return node.atom is AUXILIARY or node.atom is GUARD


class Tape:
    """This computes the elements of the roots, which lie along the last axis of each result.

    `also` are leaves whose leading axes the results have, even if no root needs them. The roots
    are broadcast to `lengths`, if those are given.
    """

    def __init__(
        self, roots: Sequence[Node], also: Sequence[Leaf] = (), lengths: Sequence[int] | None = None
    ) -> None:
        self._schedule = schedule = Schedule([*roots, *also])
        self._steps, self.node_count = schedule.steps, len(schedule.nodes)
        self._roots = schedule.rows_of(roots, lengths)
        self.variables = Layout([leaf for leaf in schedule.layout.leaves if not leaf.is_data])
        self.auxiliaries = list(filter(is_auxiliary, schedule.nodes))
        self._variable_places = schedule.rows_of(self.variables.leaves)
        self._auxiliary_places = schedule.rows_of(self.auxiliaries)

    def __len__(self) -> int:
        return self._schedule.size

    def values(self, point: Point) -> Array:
        """Return the value of each element."""
        return np.asarray(self._values(point)[self._roots].T)

    def values_and_sizes(self, point: Point, sizes: Point | None = None) -> tuple[Array, Array]:
        """Return the values, and their largest terms. `sizes` are those of leaves with terms."""
        values = self._values(point)
        given = self._table({**point, **sizes}) if sizes else values
        return values[self._roots].T, self._sizes(values, np.abs(given))[self._roots].T

    @np.errstate(all="ignore")
    def sensitivities(self, point: Point, sizes: Point | None = None) -> Array:
        """Return Σ |x_j ∂root/∂x_j|, over the variables that are not at a whole number by force.

        A leaf that has a size in `sizes` is measured by that.
        """
        values = self._values(point)
        given = self._table({**point, **sizes}) if sizes else values
        x = given[self._variable_places].T
        units = np.where(self.variables.is_whole & (x % 1 == 0), 0.0, np.abs(x)).T
        totals = np.zeros((len(self._roots), *values.shape[1:]))
        np.add.at(totals, self.rows, np.abs(self._chain_rule.entries(values, units)[0]))
        return totals.T

    @np.errstate(all="ignore")
    def ranges(self, low: Point, high: Point, widening: float = 0.0) -> Interval:
        """Return the ranges over a box, whose ends first move out by `widening`, relatively."""
        ends = np.broadcast_arrays(self._table(low).T, self._table(high).T)
        lows, highs = (end.T.copy() for end in ends)
        for table, side in ((lows, -1), (highs, 1)):
            table[self._variable_places] *= 1 + side * widening * np.sign(
                table[self._variable_places]
            )
        for atom, results, operands in self._steps:
            lows[results], highs[results] = atom.range(lows[operands], highs[operands])
        return lows[self._roots].T, highs[self._roots].T

    @np.errstate(all="ignore")
    def slopes(self, point: Point, units: Array) -> Slopes:
        """Return the slopes at one point. A variable whose unit is 0 is held fixed.

        An auxiliary has its operand's value, and its size as its unit.
        """
        values = self._values(point)
        sizes = np.abs(values)
        sizes[self._variable_places] = np.maximum(sizes[self._variable_places], units)
        sizes = self._sizes(values, sizes)
        of_auxiliaries = sizes[self._auxiliary_places]
        units = np.concatenate(
            [units, np.where((of_auxiliaries > 0) & (of_auxiliaries < np.inf), of_auxiliaries, 1.0)]
        )
        entries, absolute_slopes = self._chain_rule.entries(values, units)
        position = np.concatenate([values[self._variable_places], values[self._auxiliary_places]])
        return Slopes(
            values[self._roots], sizes[self._roots], entries, absolute_slopes, position, units
        )

    @np.errstate(all="ignore")
    def jacobian(
        self, point: Point, units: Array, auxiliaries: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the values and the entries alone, with a unit given for each auxiliary too."""
        values = self._values(point, auxiliaries)
        return values[self._roots], self._chain_rule.entries(values, units)[0]

    @property
    def rows(self) -> Any:
        """The row of each entry of the Jacobian."""
        return self._chain_rule.rows

    @property
    def columns(self) -> Any:
        """The column of each entry of the Jacobian: the variables, and then the auxiliaries."""
        return self._chain_rule.columns

    @cached_property
    def _chain_rule(self) -> ChainRule:
        independent = np.concatenate([self._variable_places, self._auxiliary_places])
        return ChainRule(self._schedule, independent, self._roots)

    def _table(self, point: Point) -> Array:
        """Return the schedule's table, filled in for the constants and the leaves."""
        schedule = self._schedule
        given = schedule.layout.gather(point)
        table = np.zeros((schedule.size, *given.shape[-2::-1]))
        table.T[..., : schedule.inputs.start] = schedule.numbers
        table.T[..., schedule.inputs] = given
        return table

    @np.errstate(all="ignore")
    def _values(self, point: Point, auxiliaries: Array | None = None) -> Array:
        values = self._table(point)
        for atom, results, operands in self._steps:
            values[results] = atom.value(values.take(operands, 0))
            if auxiliaries is not None and atom in (AUXILIARY, GUARD):
                values[self._auxiliary_places] = auxiliaries
        return values

    @np.errstate(all="ignore")
    def _sizes(self, values: Array, sizes: Array) -> Array:
        for atom, results, operands in self._steps:
            x = values.take(operands, 0)  # several times as fast as an index
            sizes[results] = atom.size(x, sizes.take(operands, 0), values[results])
            if atom is SUM and (exact := self._whole_sums.get(results.start)) is not None:
                sizes[exact] = np.where(values[exact] % 1 == 0, abs(values[exact]), sizes[exact])
        return sizes

    @cached_property
    def _whole_sums(self) -> dict[int, Any]:
        """The sums of whole numbers, by their step's first place. Their terms cancel exactly."""
        schedule = self._schedule
        if not any(leaf.is_whole for leaf in schedule.layout.leaves):
            return {}
        inner = {part for node in schedule.nodes for part in node.operands if part.atom is SUM}
        is_exact = np.zeros(schedule.size, bool)
        is_exact[schedule.rows_of([x for x in inner if may_be_whole(x) and not x.is_data])] = True
        steps = (step.results for step in self._steps if is_exact[step.results].any())
        return {places.start: places.start + np.flatnonzero(is_exact[places]) for places in steps}


def value(node: Node, point: Point) -> Any:
    """Return the value of one scalar node, where speed is no concern."""
    return Tape([node]).values(point)[..., 0]

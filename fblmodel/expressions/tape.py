"""Values, sizes, ranges and slopes of many expressions at once.

Nodes with the same atom at the same depth are computed by one NumPy call. So the time hardly grows
with the number of users, and a point may have leading axes, to try many in one go.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from fblmodel.expressions.atoms import AUXILIARY, GUARD, SUM, Atom
from fblmodel.expressions.facts import is_whole
from fblmodel.expressions.intervals import Interval
from fblmodel.expressions.nodes import Constant, Leaf, Node, Point, walk
from fblmodel.helpers.validation import Array


class Layout:
    """Some leaves as one flat array."""

    def __init__(self, leaves: Sequence[Leaf]) -> None:
        self.leaves = list(leaves)
        pairs: dict[str, list[tuple[int, int]]] = {}
        for place, leaf in enumerate(leaves):
            pairs.setdefault(leaf.name, []).append((place, leaf.index))
        self._by_name = {name: tuple(np.array(listed).T) for name, listed in pairs.items()}

    def gather(self, point: Point) -> Array:
        parts = [
            (at, point[name].take(indices, axis=-1))
            for name, (at, indices) in self._by_name.items()
        ]
        shapes = {part.shape[:-1] for _, part in parts}
        batch = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        flat = np.empty((*batch, len(self.leaves)))
        for places, part in parts:
            flat[..., places] = part
        return flat

    def scatter(self, flat: Array, point: Point) -> dict[str, Any]:
        """A copy of the point, with these leaves taken from `flat`."""
        changed = dict(point)
        for name, (places, indices) in self._by_name.items():
            changed[name] = point[name] + np.zeros((*flat.shape[:-1], 1))
            changed[name][..., indices] = flat[..., places]
        return changed


class Slopes(NamedTuple):
    """The roots to first order. A column is a variable or an auxiliary, measured in its unit."""

    values: Array
    sizes: Array
    entries: Array  # of the Jacobian, at the tape's `rows` and `columns`
    absolute_slopes: Array  # the same, with no term allowed to cancel another
    position: Array  # of each column
    units: Array  # of each column


class _Step(NamedTuple):
    atom: Atom
    results: slice
    operands: Any  # operand × node


class _Chain(NamedTuple):
    """The chain rule for one step: each path adds slope[edge] · entry[source] to an entry."""

    entries: slice
    firsts: Any  # the first path into each entry
    source: Any
    edge: Any


def is_auxiliary(node: Node) -> bool:
    return node.atom is AUXILIARY or node.atom is GUARD


def _kind(node: Node) -> tuple[int, str, int]:
    return node.depth, node.atom.name if node.atom else type(node).__name__, len(node.operands)


class Tape:
    def __init__(self, roots: Sequence[Node], also: Sequence[Leaf] = ()) -> None:
        """`also` are leaves whose leading axes the results have, even if no root needs them."""
        self._nodes = nodes = sorted(walk([*roots, *also]), key=_kind)  # constants come first
        places = {node: place for place, node in enumerate(nodes)}
        self._roots = np.array([places[root] for root in roots], int)
        self._numbers = np.array([node.number for node in nodes if isinstance(node, Constant)])
        self._layout = Layout([node for node in nodes if isinstance(node, Leaf)])
        self._inputs = slice(len(self._numbers), len(self._numbers) + len(self._layout.leaves))
        self.variables = Layout([leaf for leaf in self._layout.leaves if not leaf.is_data])
        self.auxiliaries = list(filter(is_auxiliary, nodes))
        self._variable_places = np.array([places[node] for node in self.variables.leaves], int)
        self._auxiliary_places = np.array([places[node] for node in self.auxiliaries], int)
        self._steps = []
        for _, alike in groupby(nodes[self._inputs.stop :], _kind):
            group = list(alike)
            first, atom = places[group[0]], group[0].atom
            assert atom
            rows = [[places[part] for part in node.operands] for node in group]
            operands = np.ascontiguousarray(np.transpose(rows))
            self._steps.append(_Step(atom, slice(first, first + len(group)), operands))

    def __len__(self) -> int:
        return len(self._nodes)

    def values(self, point: Point) -> Array:
        """The roots lie along the last axis, here and below."""
        return np.asarray(self._values(point)[self._roots].T)

    def values_and_sizes(self, point: Point, sizes: Point | None = None) -> tuple[Array, Array]:
        """A size is that of the largest term. `sizes` are those of leaves that have terms."""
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
        is_integer = np.array([leaf.is_whole for leaf in self.variables.leaves], bool)
        units = np.where(is_integer & (x % 1 == 0), 0.0, np.abs(x)).T
        totals = np.zeros((len(self._roots), *values.shape[1:]))
        np.add.at(totals, self.rows, np.abs(self._differentiated(values, units)[0]))
        return totals.T

    @np.errstate(all="ignore")
    def ranges(self, low: Point, high: Point, widening: float = 0.0) -> Interval:
        """Over a box, whose variables' ends first move outwards by `widening`, relatively."""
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
        """At one point. A variable whose unit is 0 is held fixed.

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
        entries, absolute_slopes = self._differentiated(values, units)
        position = np.concatenate([values[self._variable_places], values[self._auxiliary_places]])
        return Slopes(
            values[self._roots], sizes[self._roots], entries, absolute_slopes, position, units
        )

    @np.errstate(all="ignore")
    def jacobian(
        self, point: Point, units: Array, auxiliaries: Array | None = None
    ) -> tuple[Array, Array]:
        """The values and the entries alone, with a unit given for each auxiliary too."""
        values = self._values(point, auxiliaries)
        return values[self._roots], self._differentiated(values, units)[0]

    def _differentiated(self, values: Array, units: Array) -> Array:
        """The chain rule, forwards. The rows are the entries and their gross amounts."""
        chains, count, picked = self._paths[:3]
        many = values.shape[1:]
        table = np.empty((2, count, *many))
        table[:, : len(units)] = units
        for (atom, results, operands), chain in chains:
            rise = table.take(chain.source, axis=1)
            if atom is not SUM:
                x = values.take(operands, 0)
                if atom.slope_is_by_logarithm:
                    rise /= x.reshape(-1, *many).take(chain.edge, 0)
                rise *= atom.slopes(x, values[results]).reshape(-1, *many).take(chain.edge, 0)
                np.abs(rise[1], out=rise[1])
            rise[np.isnan(rise)] = 0.0  # 0 · ∞, as at a root of something that is held at 0
            np.add.reduceat(rise, chain.firsts, axis=1, out=table[:, chain.entries])
        return np.asarray(table.take(picked, axis=1))

    @property
    def rows(self) -> Any:
        return self._paths[3]

    @property
    def columns(self) -> Any:
        return self._paths[4]

    def _table(self, point: Point) -> Array:
        """A row for each node, filled in for the constants and the leaves."""
        given = self._layout.gather(point)
        table = np.zeros((len(self._nodes), *given.shape[-2::-1]))
        table.T[..., : self._inputs.start] = self._numbers
        table.T[..., self._inputs] = given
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
        """By a step's first place, its sums of whole numbers. Their terms cancel exactly."""
        if not any(leaf.is_whole for leaf in self._layout.leaves):
            return {}
        inner = {part for node in self._nodes for part in node.operands if part.atom is SUM}
        is_exact = np.array([node in inner and is_whole(node) for node in self._nodes])
        steps = (step.results for step in self._steps if is_exact[step.results].any())
        return {places.start: places.start + np.flatnonzero(is_exact[places]) for places in steps}

    @cached_property
    def _paths(self) -> tuple[list[tuple[_Step, _Chain]], int, Any, Any, Any]:
        """Each step's chain; the number of entries; and the roots' entries, rows and columns."""
        independent = [*self._variable_places.tolist(), *self._auxiliary_places.tolist()]
        entries: list[dict[int, int]] = [{} for _ in self._nodes]  # by node, then by column
        for column, place in enumerate(independent):
            entries[place][column] = column
        count, chains = len(independent), []
        for step in self._steps:
            atom, results, operands = step
            first, paths = count, []
            for node, parts in enumerate([] if atom in (AUXILIARY, GUARD) else operands.T.tolist()):
                by_column = entries[results.start + node]
                for position, part in enumerate(parts):
                    edge = position * operands.shape[1] + node
                    for column, source in entries[part].items():
                        target = by_column.setdefault(column, count + len(by_column))
                        paths.append((target - first, source, edge))
                count += len(by_column)
            if paths:
                targets, sources, edges = _columns(sorted(paths))
                firsts = np.flatnonzero(np.diff(targets, prepend=-1))
                chains.append((step, _Chain(slice(first, count), firsts, sources, edges)))
        found = [
            (entry, row, column)
            for row, root in enumerate(self._roots.tolist())
            for column, entry in entries[root].items()
        ]
        picked, rows, columns = _columns(found)
        return chains, count, picked, rows, columns


def _columns(triples: list[tuple[int, int, int]]) -> Any:
    return np.ascontiguousarray(np.array(triples, int).reshape(-1, 3).T)


def value(node: Node, point: Point) -> Any:
    """Of one node, where speed is no concern."""
    return Tape([node]).values(point)[..., 0]

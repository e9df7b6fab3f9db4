"""Expressions as a table with a row for each element, and the steps that fill it in.

Nodes go in. Each array is one step, and so are all scalars with the same atom at the same depth.
Indexing and joining are no steps: they only say which rows a later step reads.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from fblmodel.expressions.arrangements import Gather, Stack
from fblmodel.expressions.atoms import Atom
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import ArrayConstant, Constant, Leaf, Node, Point, walk
from fblmodel.helpers.validation import Array, Mask


class Layout:
    """The elements of some leaves, as one flat array."""

    def __init__(self, leaves: Sequence[Leaf]) -> None:
        self.leaves = list(leaves)
        runs: dict[str, list[tuple[int, int, int]]] = {}
        self.size = 0
        for leaf in self.leaves:
            runs.setdefault(leaf.name, []).append((self.size, leaf.index, leaf.length))
            self.size += leaf.length
        self._by_name = {name: _spread(np.array(listed)) for name, listed in runs.items()}

    @cached_property
    def is_whole(self) -> Mask:
        """For each leaf, whether it is an integer."""
        return np.array([leaf.is_whole for leaf in self.leaves], bool)

    def gather(self, point: Point) -> Array:
        """Return the leaves' values at the point, along the last axis."""
        parts = [
            (at, point[name].take(indices, axis=-1))
            for name, (at, indices) in self._by_name.items()
        ]
        shapes = {part.shape[:-1] for _, part in parts}
        batch = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
        flat = np.empty((*batch, self.size))
        for places, part in parts:
            flat[..., places] = part
        return flat

    def scatter(self, flat: Array, point: Point) -> dict[str, Any]:
        """Return a copy of the point, with these leaves taken from `flat`."""
        changed = dict(point)
        for name, (places, indices) in self._by_name.items():
            changed[name] = point[name] + np.zeros((*flat.shape[:-1], 1))
            changed[name][..., indices] = flat[..., places]
        return changed


def _spread(runs: Any) -> tuple[Any, Any]:
    places, indices, lengths = runs.T
    if lengths.max() == 1:
        return places, indices
    return consecutive(places, lengths), consecutive(indices, lengths)


def consecutive(firsts: Any, counts: Any) -> Any:
    """Return the ranges that start at `firsts` and have these lengths, joined."""
    ends = counts.cumsum()
    return (firsts - ends + counts).repeat(counts) + np.arange(ends[-1] if len(ends) else 0)


class Step(NamedTuple):
    """One atom, applied to rows of the table."""

    atom: Atom
    results: slice
    operands: Any  # operand × result


def _kind(node: Node) -> tuple[int, str, int, bool]:
    atom = node.atom
    if atom is None:
        return 0, type(node).__name__, 0, node.length > 1
    return node.depth, atom.name, len(node.operands), node.length > 1 or atom.length > 0


class Schedule:
    """The table holds the constants, then the leaves, and then the result of each step."""

    def __init__(self, roots: Sequence[Node]) -> None:
        self.nodes = sorted(walk(roots), key=_kind)
        self.size = 0
        self.steps: list[Step] = []
        self._places: dict[Node, Any] = {}  # a row for a scalar, and else a range or an array
        for (*_, is_array), alike in groupby(self.nodes, _kind):
            if not is_array:
                self._add_scalars(list(alike))
                continue
            for node in alike:
                self._add_array(node)
        arrays = [node.numbers for node in self.nodes if isinstance(node, ArrayConstant)]
        scalars = [node.number for node in self.nodes if isinstance(node, Constant)]
        self.numbers = np.concatenate([*arrays, scalars])
        self.layout = Layout([node for node in self.nodes if isinstance(node, Leaf)])
        self.inputs = slice(len(self.numbers), len(self.numbers) + self.layout.size)

    def rows_of(self, nodes: Sequence[Node], lengths: Sequence[int] | None = None) -> Any:
        """Return the row of each element of these nodes, which are broadcast to `lengths`."""
        lengths = lengths or [node.length for node in nodes]
        if sum(lengths) == len(nodes):
            return np.array([self._places[node] for node in nodes], np.intp)
        return np.concatenate(list(map(self._rows, nodes, lengths)))

    def _rows(self, node: Node, length: int) -> Any:
        place = self._places[node]
        if isinstance(place, range):
            return np.arange(place.start, place.stop)
        return np.full(length, place) if node.length == 1 else place

    def _reserve(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _add_scalars(self, nodes: list[Node]) -> None:
        results, places = self._reserve(len(nodes)), self._places
        places.update(zip(nodes, range(results.start, results.stop), strict=True))
        if atom := nodes[0].atom:
            rows = [[places[part] for part in node.operands] for node in nodes]
            self.steps.append(Step(atom, results, np.ascontiguousarray(np.transpose(rows))))

    def _add_array(self, node: Node) -> None:
        atom, operands = node.atom, self._operand_rows(node)
        if atom and atom.reducer and len(operands) == 1:
            self._places[node] = operands[0] if node.length > 1 else int(operands[0, 0])
            return
        results = self._reserve(node.length)
        is_scalar = node.length == 1
        self._places[node] = results.start if is_scalar else range(results.start, results.stop)
        if atom:
            self.steps.append(Step(atom.reducer or atom, results, operands))

    def _operand_rows(self, node: Node) -> Any:
        atom = node.atom
        if isinstance(atom, Stack):
            return self.rows_of(node.operands, atom.lengths)[None]
        if isinstance(atom, ArrayFunction):
            return self.rows_of(node.operands, [atom.source_length])[None]
        if isinstance(atom, Gather):
            [source] = node.operands
            place = self._places[source]
            if isinstance(place, range):
                return place.start + atom.index
            return np.full(atom.index.shape, place) if source.length == 1 else place[atom.index]
        return np.array([self._rows(operand, node.length) for operand in node.operands])

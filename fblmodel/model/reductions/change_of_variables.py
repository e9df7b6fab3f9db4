"""Changes of variable that make a model smooth, and free it of tiny numbers.

An error probability ε becomes t = Q⁻¹(ε). A variable p ≥ 0 under a root becomes y = sqrt(p), since
the root's slope is infinite at p = 0.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import only_moves
from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.nodes import Leaf, Node, Point, call, exponent, fold, leaf, rebuilt, walk
from fblmodel.helpers.validation import Array
from fblmodel.model.standard_form import Box
from fblmodel.theory import rates

NAME = "coordinate"


def _arguments(functions: Iterable[Node]) -> set[Node]:
    """Return the first operand of each, and the nodes whose elements that merely holds."""
    firsts = [node.operands[0] for node in functions]
    return set(walk(firsts, lambda node: node.operands if only_moves(node) else ()))


def _shared_function(parts: list[Node]) -> atoms.Atom | None:
    """Return Q or the square if each part is that of something. It then moves outside an array."""
    if all(part.atom is atoms.TAIL for part in parts):
        return atoms.TAIL
    return atoms.POWER if all(exponent(part) == 2 for part in parts) else None


class Coordinates:
    """A coordinate for each variable. `largest_t` stands for an error of 0."""

    def __init__(self, nodes: Sequence[Node], with_roots: bool, largest_t: float) -> None:
        listed = list(walk(nodes))
        self.layout = Layout([n for n in listed if isinstance(n, Leaf) and not n.is_data])
        inverted = _arguments(node for node in listed if node.atom is atoms.QUANTILE)
        rooted = _arguments(node for node in listed if with_roots and 0 < exponent(node) < 1)
        variables = self.layout.leaves
        self.is_whole = self.layout.is_whole
        self.is_quantile = np.array([x.is_error or x in inverted for x in variables], bool)
        self.is_root = np.array([x in rooted and x.low == 0 for x in variables], bool)
        self.is_root &= ~self.is_quantile & ~self.is_whole
        self._largest_t = largest_t
        self._groups = np.unique([x.name for x in variables], return_inverse=True)[1]
        declared = np.array([(x.low, x.high) for x in variables]).reshape(-1, 2).T
        ends = zip(variables, *self._ends(*declared), strict=True)
        self.leaves = [
            leaf(NAME, k, low, high, x.is_whole) for k, (x, low, high) in enumerate(ends)
        ]

    def substituted(self, nodes: Sequence[Node]) -> list[Node]:
        forms: dict[Node, Node] = {}
        for k, (variable, coordinate) in enumerate(
            zip(self.layout.leaves, self.leaves, strict=True)
        ):
            forms[variable] = coordinate**2 if self.is_root[k] else coordinate
            if self.is_quantile[k]:
                forms[variable] = call(atoms.TAIL, coordinate)

        def rewrite(node: Node, parts: list[Node]) -> Node:
            if only_moves(node) and (outer := _shared_function(parts)):
                inner = rebuilt(node, [part.operands[0] for part in parts])
                return call(outer, inner, *parts[0].operands[1:])
            return forms.get(node) or rebuilt(node, parts)

        return fold(nodes, rewrite)

    def of(self, point: Point) -> Array:
        return self._encoded(self.layout.gather(point))

    def bounds(self, box: Box) -> tuple[Array, Array]:
        return self._ends(self.layout.gather(box.low), self.layout.gather(box.high))

    def point(self, x: Array, around: Point, box: Box) -> Point:
        """Return the point at these coordinates, within the box. `around` has the rest."""
        values = np.where(self.is_root, x**2, x)
        low, high = self.layout.gather(box.low), self.layout.gather(box.high)
        if self.is_quantile.any():
            values = np.where(self.is_quantile, rates.q_function(x), values)
        return self.layout.scatter(np.minimum(np.maximum(values, low), high), around)

    def spread(self, x: Array) -> Array:
        """Return the root mean square of the coordinates of each one's variable."""
        return np.sqrt(np.bincount(self._groups, x**2) / np.bincount(self._groups))[self._groups]

    def _encoded(self, values: Array) -> Array:
        x = np.sqrt(values, out=values.copy(), where=self.is_root & (values > 0))
        if self.is_quantile.any():
            errors = np.clip(values[..., self.is_quantile], 0, 1)
            t = rates.q_inverse(errors)
            x[..., self.is_quantile] = np.where(np.isinf(t), np.sign(t) * self._largest_t, t)
        return x

    def _ends(self, low: Array, high: Array) -> tuple[Array, Array]:
        first, second = self._encoded(low), self._encoded(high)
        return np.minimum(first, second), np.maximum(first, second)

"""Arrays turned into scalars, by pushing an index down through the operations.

Nodes go in, and a scalar node for each element comes out. Pyomo and SCIP take nothing else, and a
loop over an array's elements needs the same. An operation on a whole matrix stays as it is.
"""

from collections.abc import Sequence

import numpy as np

from fblmodel.expressions.arrangements import Gather, Stack, locate, take, term_count
from fblmodel.expressions.nodes import ArrayConstant, Leaf, Node, call, constant, walk

Element = tuple[Node, int]  # a node, and a position in it


def is_scalar(roots: Sequence[Node]) -> bool:
    """Say whether the nodes hold no array."""
    return not any(root.holds_array for root in roots)


def element_count(roots: Sequence[Node]) -> int:
    """Return about how many scalar nodes the expansion has."""
    return sum(node.length for node in walk(roots))


def expand(roots: Sequence[Node]) -> list[Node]:
    """Return every element of each node, in order."""
    if is_scalar(roots):
        return list(roots)
    return elements([(root, place) for root in roots for place in range(root.length)])


def elements(wanted: Sequence[Element], most_terms: float = np.inf) -> list[Node]:
    """Return these elements. A reduction of more than `most_terms` terms keeps its array."""
    found: dict[Element, Node] = {}
    waiting: list[tuple[Element, list[Element] | None]] = [(item, None) for item in wanted]
    while waiting:
        item, parts = waiting.pop()
        if parts is not None:
            found[item] = _element(*item, [found[part] for part in parts])
        elif item not in found:
            parts = _parts(*item, most_terms)
            waiting.append((item, parts))
            waiting += [(part, None) for part in parts if part not in found]
    return [found[item] for item in wanted]


def _parts(node: Node, place: int, most_terms: float) -> list[Element]:
    """Return the elements from which this one is computed."""
    atom = node.atom
    place = place if node.length > 1 else 0
    is_done = not node.holds_array or (node.length == 1 and most_terms < np.inf)
    if is_done or atom is None or term_count(node) > most_terms:
        return []
    if isinstance(atom, Gather):
        pairs = [(node.operands[0], position) for position in atom.index[:, place].tolist()]
    elif isinstance(atom, Stack):
        owner, position = locate(atom, place)
        pairs = [(node.operands[owner], int(position))]
    else:
        pairs = [] if atom.length else [(operand, place) for operand in node.operands]
    return [(operand, position if operand.length > 1 else 0) for operand, position in pairs]


def _element(node: Node, place: int, parts: list[Node]) -> Node:
    if isinstance(node, ArrayConstant):
        return constant(node.numbers[place])
    if isinstance(node, Leaf) and node.length > 1:
        return node.changed(index=node.index + place, length=1)
    if not parts or node.atom is None:
        return take(node, np.array([place]))
    if node.atom.reducer and len(parts) == 1:
        return parts[0]
    return call(node.atom.reducer or node.atom, *parts)

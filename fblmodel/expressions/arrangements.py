"""Operations that move elements about: indexing, joining, and reducing along an axis.

A node is a flat array, and one of length 1 broadcasts. Shapes are known to the front end alone,
which turns each of NumPy's rearrangements into an array of positions.
"""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fblmodel.expressions.atoms import SUM, Atom
from fblmodel.expressions.nodes import ArrayConstant, Node, array_constant, call


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gather(Atom):
    """Element j is the reducer of x[index[:, j]]. With one row, that is plain indexing."""

    index: Any
    reducer: Atom


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stack(Atom):
    """The operands, one after the other. Each is first broadcast to its length."""

    lengths: tuple[int, ...]


_gathers: "WeakValueDictionary[Hashable, Gather]" = WeakValueDictionary()


def gather_atom(index: Any, reducer: Atom = SUM) -> Gather:
    """Return the one atom for this index, which has a row for each term of the reduction."""
    index = np.ascontiguousarray(index, np.intp)
    count = len(index)
    reducer = reducer if count > 1 else SUM
    key = reducer, index.shape, hashlib.sha256(index).digest()

    def copies(end: Any) -> Any:
        return np.full(count, end[0])

    atom = Gather(
        "gather",
        value=reducer.value,
        slopes=reducer.slopes,
        range=lambda low, high: reducer.range(copies(low), copies(high)),
        directions=lambda low, high: reducer.directions(copies(low), copies(high))[:1],
        curvature=reducer.curvature,
        recipe=(gather_atom, (index, reducer)),
        length=index.shape[1],
        reducer=reducer,
        index=index,
    )
    return _gathers.setdefault(key, atom)


@lru_cache(maxsize=256)
def stack_atom(lengths: tuple[int, ...]) -> Stack:
    """Return the atom that joins operands of these lengths."""
    return Stack(
        "stack",
        value=SUM.value,
        slopes=SUM.slopes,
        range=lambda low, high: (low.min(), high.max()),
        directions=SUM.directions,
        recipe=(stack_atom, (lengths,)),
        length=sum(lengths),
        reducer=SUM,
        lengths=lengths,
    )


def operation(node: Node) -> Atom | None:
    """Return what the node does to its terms. Moving an element counts as a sum of one term."""
    return node.atom and (node.atom.reducer or node.atom)


def term_count(node: Node) -> int:
    """Return how many elements of its operand go into each element of a reduction, or else 1."""
    return len(node.atom.index) if isinstance(node.atom, Gather) else 1


def only_moves(node: Node) -> bool:
    """Say whether each element of the node is an element of an operand."""
    return isinstance(node.atom, Gather | Stack) and term_count(node) == 1


def stack(nodes: Sequence[Node], lengths: Sequence[int] | None = None) -> Node:
    """Return the nodes joined into one."""
    if len(set(nodes)) == 1 and (len(nodes) == 1 or nodes[0].length == 1):
        return nodes[0]
    return call(stack_atom(tuple(lengths or (node.length for node in nodes))), *nodes)


def widened(node: Node, length: int) -> Node:
    """Return a node that has this length, and does not merely broadcast to it."""
    return node if node.length == length else call(gather_atom(np.zeros((1, length))), node)


def reduction(node: Node, reducer: Atom) -> Node:
    """Return the reducer of all the node's elements."""
    return gathered(node, np.arange(node.length)[:, None], reducer)


def gathered(node: Node, index: Any, reducer: Atom = SUM) -> Node:
    """Return the reducer of node[index] along the index's first axis."""
    if len(index) == 1:
        return take(node, index[0])
    if isinstance(node.atom, Gather) and only_moves(node):
        index = node.atom.index[0][index * (node.length > 1)]
        node = node.operands[0]
    return call(gather_atom(index, reducer), node)


def take(node: Node, positions: Any) -> Node:
    """Return node[positions], for flat positions, with as little left between as possible."""
    is_whole = len(positions) == node.length and (positions == np.arange(node.length)).all()
    if node.length == 1 or is_whole:
        return node
    atom, shrinks = node.atom, len(positions) <= node.length
    if isinstance(atom, Gather) and (shrinks or only_moves(node)):
        return gathered(node.operands[0], atom.index[:, positions], atom.reducer)
    if isinstance(node, ArrayConstant) and shrinks:
        return array_constant(node.numbers[positions])
    if isinstance(atom, Stack):
        owners, inner = locate(atom, positions)
        if (owners == owners[0]).all():
            return take(node.operands[owners[0]], inner)
        if shrinks and atom.length == len(node.operands):
            return stack([node.operands[owner] for owner in owners.tolist()])
    return call(gather_atom(np.asarray(positions)[None]), node)


def locate(atom: Stack, positions: Any) -> tuple[Any, Any]:
    """Return the operand in which each position lies, and the position within that."""
    if atom.length == len(atom.lengths):
        return positions, 0 * positions
    firsts = np.cumsum((0, *atom.lengths))
    owners = np.searchsorted(firsts, positions, side="right") - 1
    return owners, positions - firsts[owners]

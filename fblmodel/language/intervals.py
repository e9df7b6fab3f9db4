"""What a tree can be over ranges of its leaves, and which way it moves with each.

The ends of a range may be arrays, to try many at once. Both are NaN where nothing is defined.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from fblmodel.language import tree
from fblmodel.language.atoms import ATOMS, Atom
from fblmodel.language.tree import Leaf, Node

Interval = tuple[Any, Any]
Ranges = Callable[[Leaf], Interval]

_ALWAYS = {
    **dict.fromkeys(("power", "snr", "gain", "t"), (0.0, np.inf)),
    "error": (0.0, 0.5),
    "served": (0.0, 1.0),
    "blocklength": (1.0, np.inf),
}


def in_any_problem(leaf: Leaf) -> Interval:
    return _ALWAYS.get(leaf[0], (-np.inf, np.inf))


def interval(node: Node, ranges: Ranges = in_any_problem) -> Interval:
    with np.errstate(all="ignore"):
        return _interval(node, ranges)


def _interval(node: Node, ranges: Ranges) -> Interval:
    if type(node) is not tuple:
        return node, node
    if tree.is_leaf(node):
        return ranges(node)
    operation, parts = node[0], [_interval(part, ranges) for part in node[1:]]
    if operation == "*":
        return reduce(_product, parts)
    if operation == "**":
        return _power(*parts[0], node[2])
    if operation in ATOMS:
        return _monotone(ATOMS[operation], *parts[0])
    lows, highs = zip(*parts, strict=True)
    return tree.NUMPY[operation](*lows), tree.NUMPY[operation](*highs)


def _product(left: Interval, right: Interval) -> Interval:
    corners = [a * b for a in left for b in right]
    # 0 · ∞ is NaN, which fmin and fmax pass over. Next to such a corner the product is 0.
    beside = ((left[0] < left[1]) & (right[0] == 0)) | ((right[0] < right[1]) & (left[0] == 0))
    corners.append(np.where(beside & np.isnan(corners[0] + corners[3]), 0.0, np.nan))
    return reduce(np.fmin, corners), reduce(np.fmax, corners)


def _monotone(atom: Atom, low: Any, high: Any) -> Interval:
    low = np.minimum(np.maximum(low, atom.least_argument), high)
    return (atom.value(low), atom.value(high))[:: atom.direction]


def _power(low: Any, high: Any, exponent: float) -> Interval:
    if not exponent.is_integer():
        low = np.minimum(np.maximum(low, 0.0), high)
    ends = np.power(low + 0.0, exponent), np.power(high + 0.0, exponent)  # never −0
    least, most = np.minimum(*ends), np.maximum(*ends)
    holds_zero = (low < 0) & (high >= 0)
    if exponent > 0:
        return np.where(holds_zero, np.minimum(least, 0.0), least), most
    return np.where(holds_zero, -np.inf, least), np.where(holds_zero, np.inf, most)


def sign(node: Node, ranges: Ranges = in_any_problem) -> int:
    """1 if the node is never negative, −1 if it is never positive, and else 0."""
    low, high = interval(node, ranges)
    return 1 if low >= 0 else -1 if high <= 0 else 0


def operand_directions(node: Node, ranges: Ranges) -> list[int]:
    """For each operand: 1 if the node rises with it, −1 if it falls, and 0 if that is unknown."""
    operation, *parts = node
    if operation == "*":
        signs = [sign(part, ranges) for part in parts]
        return [int(np.prod(signs[:place] + signs[place + 1 :])) for place in range(len(parts))]
    if operation == "**":
        base, exponent = parts
        side = 1 if needs_positive(node) else sign(base, ranges)
        return [int(np.sign(exponent)) * side * (side if exponent % 2 else 1), 0]
    return [ATOMS[operation].direction] if operation in ATOMS else [1] * len(parts)


def needs_positive(node: Node) -> bool:
    """Whether the node is a logarithm, a root, or a division by what is meant to be positive.

    A rate passes through 0, and nobody who divides by one means the negative side.
    """
    if node[0] != "**":
        return bool(node[0] == "log")
    base, exponent = node[1:]
    if exponent > 0 or not exponent.is_integer():
        return not exponent.is_integer()
    side = sign(base)
    return side > 0 or (side == 0 and bool(tree.quantities(base) & {"rate", "bits"}))


def directions(node: Node, ranges: Ranges = in_any_problem) -> dict[Leaf, set[int]]:
    """For each leaf: {1} if the node never falls with it, {−1} if it never rises, or both."""

    def descend(node: Node, way: int) -> Iterator[tuple[Leaf, int]]:
        if tree.is_leaf(node):
            yield node, way
        elif type(node) is tuple:
            for part, turn in zip(node[1:], operand_directions(node, ranges), strict=True):
                yield from descend(part, way * turn)

    found: dict[Leaf, set[int]] = defaultdict(set)
    for leaf, way in descend(node, 1):
        found[leaf] |= {way} if way else {1, -1}
    return dict(found)

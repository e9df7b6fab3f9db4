"""What holds for each element of a node, at every point within its leaves' bounds."""

from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import TypeVar

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import operation
from fblmodel.expressions.atoms import CONCAVE, CONVEX, MAX, MIN, POWER, PRODUCT, SUM
from fblmodel.expressions.combination import as_combination
from fblmodel.expressions.nodes import ArrayConstant, Constant, Leaf, Node, exponent, walk

Fact = TypeVar("Fact")
Monotonicity = frozenset[int]  # the directions in which a problem may gain: 1 is up, −1 is down
UP, DOWN, BOTH = frozenset([1]), frozenset([-1]), frozenset([1, -1])


def fact(rule: Callable[[Node], Fact]) -> Callable[[Node], Fact]:
    """Keep the rule's answer on each node. The rule may ask for its operands' answers."""

    def unknown(node: Node) -> Sequence[Node]:
        return [operand for operand in node.operands if rule not in operand.facts]

    @wraps(rule)
    def of(node: Node) -> Fact:
        if rule not in node.facts:
            for part in walk([node], unknown):
                part.facts[rule] = rule(part)
        return node.facts[rule]  # type: ignore[no-any-return]

    return of


@fact
def bounds(node: Node) -> tuple[float, float]:
    """Return the ends by interval arithmetic. Both are NaN if the node is nowhere defined."""
    if isinstance(node, Constant):
        return node.number, node.number
    if isinstance(node, ArrayConstant):
        return float(node.numbers.min()), float(node.numbers.max())
    if isinstance(node, Leaf):
        return node.low, node.high
    assert node.atom
    with np.errstate(all="ignore"):
        low, high = node.atom.range(*np.array(list(map(bounds, node.operands))).T)
    return float(max(low, 0.0) if is_absolute_value(node) else low), float(high)


def is_absolute_value(node: Node) -> bool:
    """Say whether the node is max(x, −x), as it is written or in its canonical form."""
    if node.atom is not MAX or len(node.operands) != 2:
        return False
    first, second = map(as_combination, node.operands)
    return second in (first.times(-1), (0.0, {node.operands[0]: -1.0}))


def sign(node: Node) -> int:
    """Return 1 if the node is never negative, −1 if it is never positive, and else 0."""
    low, high = bounds(node)
    return 1 if low >= 0 else -1 if high <= 0 else 0


@fact
def names(node: Node) -> frozenset[str]:
    if isinstance(node, Leaf):
        return frozenset([node.name])
    return frozenset().union(*map(names, node.operands))


@fact
def is_whole(node: Node) -> bool:
    if isinstance(node, Constant):
        return node.number.is_integer()
    if isinstance(node, Leaf):
        return node.is_whole
    return operation(node) in (SUM, PRODUCT, MAX, MIN) and all(map(is_whole, node.operands))


@fact
def may_be_whole(node: Node) -> bool:
    """Say whether the node is whole wherever its data are, as 1 − on is with a Parameter for 1."""
    if isinstance(node, Leaf):
        return node.is_whole or node.is_data
    is_closed = operation(node) in (SUM, PRODUCT, MAX, MIN)
    return is_whole(node) or (is_closed and all(map(may_be_whole, node.operands)))


@fact
def vanishes(node: Node) -> bool:
    """Say whether the node goes to 0 with its probabilities, and so may be far below rounding."""
    if isinstance(node, Constant):
        return node.number == 0
    if isinstance(node, Leaf):
        return node.is_error
    if operation(node) is PRODUCT:
        return any(map(vanishes, node.operands))
    if node.atom is POWER:
        return exponent(node) > 0 and vanishes(node.operands[0])
    if operation(node) in (SUM, MAX, MIN, atoms.LOG1P, atoms.EXPM1):
        return all(map(vanishes, node.operands))
    return node.atom is atoms.TAIL


@fact
def is_made_of_errors(node: Node) -> bool:
    """Say whether decisions move the node only through error probabilities."""
    if node.is_data or node.atom is atoms.TAIL:
        return True
    return node.is_error if isinstance(node, Leaf) else all(map(is_made_of_errors, node.operands))


def directions(node: Node) -> list[int]:
    """Return 1 for each operand with which the node rises, −1 where it falls, and else 0."""
    if node.atom is None:
        return []
    return node.atom.directions(*np.array(list(map(bounds, node.operands))).T).tolist()  # type: ignore[no-any-return]


@fact
def curvatures(node: Node) -> frozenset[int]:
    """Say whether the node is CONVEX, CONCAVE, both or neither, by the rules of composition."""
    if node.is_data or node.atom in (None, atoms.AUXILIARY, atoms.GUARD):
        return BOTH
    assert node.atom
    moving = [place for place, operand in enumerate(node.operands) if not operand.is_data]
    bends = {node.atom.curvature} - {0}
    if operation(node) in (SUM, atoms.NONNEGATIVE) or (node.atom is PRODUCT and len(moving) == 1):
        bends = set(BOTH)
    elif node.atom is POWER and (sign(node.operands[0]) > 0 or exponent(node) % 1):
        bends = {CONCAVE if 0 < exponent(node) < 1 else CONVEX}
    elif node.atom is POWER and exponent(node) > 0 and exponent(node) % 2 == 0:
        bends = {CONVEX}
    turns = directions(node) if bends else []
    return frozenset(
        bend
        for bend in bends
        if all(turned({bend}, turns[place]) <= curvatures(node.operands[place]) for place in moving)
    )


def is_linear(node: Node) -> bool:
    """Say whether the node is linear in the variables and the auxiliaries."""
    return curvatures(node) == BOTH


def turned(monotonicity: Iterable[int], direction: int) -> Monotonicity:
    return frozenset(sense * direction for sense in monotonicity) if direction else BOTH


def monotonicities_under(roots: Sequence[tuple[Node, Monotonicity]]) -> dict[Node, Monotonicity]:
    """Return the directions in which moving each node could help one of these roots."""
    monotonicities: dict[Node, Monotonicity] = {}
    for root, monotonicity in roots:
        monotonicities[root] = monotonicities.get(root, frozenset()) | monotonicity
    for node in reversed(list(walk([root for root, _ in roots]))):
        turns = [1] * len(node.operands) if operation(node) is SUM else directions(node)
        for operand, turn in zip(node.operands, turns, strict=True):
            monotonicities[operand] = monotonicities.get(operand, frozenset()) | turned(
                monotonicities[node], turn
            )
    return monotonicities


def needs_positive(node: Node) -> bool:
    """Say whether the node is a logarithm, a root, or a division by what is never negative."""
    if node.atom is not POWER:
        return node.atom is not None and node.atom.domain[0] == 0
    return exponent(node) % 1 != 0 or (exponent(node) < 0 and sign(node.operands[0]) > 0)

"""The recorded form of a rule's arithmetic, and what can be computed from it.

A node is a float, a leaf (quantity, user), or one of ("+", *nodes), ("*", *nodes),
("max", *nodes), ("min", *nodes), ("**", node, float) and (atom, node).
Plain tuples hash and compare by value, so they can key a cache or identify a study.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from fblmodel.language.atoms import ATOMS

Node = Any
Leaf = tuple[str, int]
Values = Mapping[str, Any]  # by quantity, then by user
Functions = Mapping[str, Callable[..., Any]]  # the operations in one modelling layer

KINKS = {"max": 1, "min": -1}
ARITHMETIC: Functions = {
    "+": lambda first, *rest: sum(rest, first),
    "*": lambda *factors: reduce(operator.mul, factors),
}
NUMPY: Functions = {
    **ARITHMETIC,
    **{name: atom.value for name, atom in ATOMS.items()},
    "**": np.power,
    "max": lambda *operands: reduce(np.maximum, operands),
    "min": lambda *operands: reduce(np.minimum, operands),
}


def is_leaf(node: Node) -> bool:
    return type(node) is tuple and type(node[1]) is int


def evaluate(node: Node, values: Values, functions: Functions = NUMPY) -> Any:
    """The node over `values`, be they numbers, arrays or a modelling layer's expressions."""
    if type(node) is not tuple:
        return node
    if type(node[1]) is int:
        return values[node[0]][node[1]]
    return functions[node[0]](*[evaluate(part, values, functions) for part in node[1:]])


def nodes(node: Node) -> Iterator[Node]:
    """The node and all under it, numbers aside."""
    waiting = [node]
    while waiting:
        if type(node := waiting.pop()) is tuple:
            yield node
            waiting += node[:0:-1]


def leaves(node: Node) -> Iterator[Leaf]:
    return filter(is_leaf, nodes(node))


def quantities(node: Node) -> frozenset[str]:
    return frozenset(kind for kind, _ in leaves(node))


def is_linear(node: Node) -> bool:
    if type(node) is not tuple or is_leaf(node):
        return True
    scaled = node[0] == "*" and sum(type(factor) is tuple for factor in node[1:]) == 1
    return (scaled or node[0] == "+") and all(map(is_linear, node[1:]))


def is_whole(node: Node) -> bool:
    """Whether the node is a whole number in every allocation."""
    if type(node) is not tuple:
        return bool(float(node).is_integer())
    if is_leaf(node):
        return node[0] in ("blocklength", "served")
    return node[0] in ("+", "*", *KINKS) and all(map(is_whole, node[1:]))


def linearise(node: Node, values: Values) -> tuple[float, dict[Leaf, float]]:
    """The node's value, and its derivative by each leaf. A kink follows its leading argument."""
    if type(node) is not tuple:
        return node, {}
    if type(node[1]) is int:
        return values[node[0]][node[1]], {node: 1.0}
    operands, gradients = zip(*[linearise(part, values) for part in node[1:]], strict=True)
    value = NUMPY[node[0]](*operands)
    total: dict[Leaf, float] = {}
    for slope, gradient in zip(_slopes(node[0], operands), gradients, strict=True):
        for leaf, derivative in gradient.items():
            total[leaf] = total.get(leaf, 0.0) + slope * derivative
    return value, total


def _slopes(operation: str, operands: tuple[float, ...]) -> list[Any]:
    if operation == "+":
        return [1.0] * len(operands)
    if operation == "*":
        before = accumulate(operands[:-1], operator.mul, initial=1.0)
        after = list(accumulate(operands[:0:-1], operator.mul, initial=1.0))
        return [left * right for left, right in zip(before, after[::-1], strict=True)]
    if operation == "**":
        base, exponent = operands
        return [exponent * np.power(base, exponent - 1), 0.0]
    if operation in KINKS:
        leader = np.argmax(KINKS[operation] * np.array(operands))
        return [float(place == leader) for place in range(len(operands))]
    return [ATOMS[operation].slope(operands[0])]


def size(gradient: Mapping[Leaf, float], magnitudes: Values) -> float:
    """Σ |leaf · ∂/∂leaf|: how much moves when every leaf moves by its own magnitude."""
    terms = (abs(slope * magnitudes[kind][user]) for (kind, user), slope in gradient.items())
    return float(sum(term for term in terms if term < np.inf))


def render(node: Node) -> str:
    """A traced node as Python code over `v`. Stored studies are recognised by this text."""
    if type(node) is not tuple:
        return repr(node) if node >= 0 else f"({node!r})"
    if is_leaf(node):
        return f"v.{node[0]}[{node[1]}]"
    operation, *parts = node[0], *map(render, node[1:])
    if operation == "*":
        return "(" + " * (".join(parts[:-1]) + f" * {parts[-1]}" + ")" * (len(parts) - 1)
    if operation in ("+", "**"):
        return "(" + f" {operation} ".join(parts) + ")"
    if operation in KINKS:
        return f"np.{operation}(np.hstack([{', '.join(parts)}]))"
    return f"np.{operation}({parts[0]})"

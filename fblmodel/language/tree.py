"""The recorded form of a rule's arithmetic, and what can be computed from it.

A node is a float, a leaf ("power" | "error" | "rate", user), or one of
("+", *nodes), ("*", node, node), ("**", node, float), ("log", node) and ("exp", node).
Plain tuples hash and compare by value, so they can key a cache or identify a study.
"""

import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

Node = Any
Leaf = tuple[str, int]
Functions = Mapping[str, Callable[..., Any]]  # "**", "log" and "exp" in one modelling layer

QUANTITIES = ("power", "error", "rate")
NUMPY: Functions = {"**": np.power, "log": np.log, "exp": np.exp}


def evaluate(node: Node, values: Mapping[str, Any], functions: Functions) -> Any:
    """The node over `values`, be they numbers, CVXPY expressions or Pyomo expressions."""
    if isinstance(node, float):
        return node
    kind, *arguments = node
    if kind in QUANTITIES:
        return values[kind][arguments[0]]
    operands = [evaluate(argument, values, functions) for argument in arguments]
    if kind == "+":
        return sum(operands[1:], operands[0])
    return (operator.mul if kind == "*" else functions[kind])(*operands)


def leaves(node: Node) -> Iterator[Leaf]:
    if isinstance(node, float):
        return
    if node[0] in QUANTITIES:
        yield node
    else:
        for argument in node[1:]:
            yield from leaves(argument)


def is_linear(node: Node) -> bool:
    if isinstance(node, float) or node[0] in QUANTITIES:
        return True
    scaled = node[0] == "*" and any(isinstance(factor, float) for factor in node[1:])
    return (scaled or node[0] == "+") and all(map(is_linear, node[1:]))


def linearise(node: Node, values: Mapping[str, Any]) -> tuple[Any, dict[Leaf, Any]]:
    """The node's value, and its derivative by each leaf."""
    if isinstance(node, float):
        return node, {}
    if node[0] in QUANTITIES:
        return values[node[0]][node[1]], {node: 1.0}
    operands, gradients = zip(*(linearise(part, values) for part in node[1:]), strict=True)
    first = operands[0]
    match node[0]:
        case "+":
            value, slopes = sum(operands), [1.0] * len(operands)
        case "*":
            value, slopes = first * operands[1], [operands[1], first]
        case "**":
            exponent = operands[1]
            value, slopes = np.power(first, exponent), [exponent * np.power(first, exponent - 1), 0]
        case "log":
            value, slopes = np.log(first), [np.reciprocal(first)]
        case _:
            value, slopes = np.exp(first), [np.exp(first)]
    total: dict[Leaf, Any] = {}
    for slope, gradient in zip(slopes, gradients, strict=True):
        for leaf, derivative in gradient.items():
            total[leaf] = total.get(leaf, 0.0) + slope * derivative
    return value, total


def render(node: Node) -> str:
    """The node as Python code over `v`."""
    if isinstance(node, float):
        return repr(node) if node >= 0 else f"({node!r})"
    kind, *arguments = node
    if kind in QUANTITIES:
        return f"v.{kind}[{arguments[0]}]"
    if kind in ("log", "exp"):
        return f"np.{kind}({render(arguments[0])})"
    return "(" + f" {kind} ".join(map(render, arguments)) + ")"

"""Trees over t = Q⁻¹(ε) in place of ε, for a solver that moves the errors.

Errors span 300 decades, so whatever is made of errors alone is compared in logarithms.
"""

import math

from fblmodel.language import tree
from fblmodel.language.intervals import sign
from fblmodel.language.simplify import Sum, peel_objective, peel_relation, simplify, vanishes
from fblmodel.language.tree import KINKS, Node


def objective_in_quantiles(goal: Sum) -> Node:
    """A tree with the same maximisers."""
    node = peel_objective(goal).node
    if _is_small(node) and (side := sign(node)):
        node = ("*", float(side), _logarithm(simplify(("*", float(side), node)).node))
    return peel_objective(simplify(_rewritten(node))).node


def in_quantiles(form: Sum) -> Sum:
    """A sum with the same value."""
    return simplify(_rewritten(form.node))


def relation_in_quantiles(body: Sum, sums_in_logarithms: bool = True) -> Node:
    """A tree with the same sign."""
    body = peel_relation(body)
    node = body.node
    if _is_small(body.varying.node) and all(map(sign, body.terms)):
        sides = [_side(body, 1), _side(body, -1)]
        has_sum = any(
            type(side) is tuple and not _splits(side) and side[0] != "error" for side in sides
        )
        if all(side != 0 for side in sides) and (sums_in_logarithms or not has_sum):
            node = ("+", _logarithm(sides[0]), ("*", -1.0, _logarithm(sides[1])))
    return peel_relation(simplify(_rewritten(node))).node


def _side(body: Sum, side: int) -> Node:
    """The size of the body's positive part, or of its negative part."""
    terms = {term: side * k for term, k in body.terms.items() if side * k * sign(term) > 0}
    return Sum(max(side * body.constant, 0.0), terms).node


def _is_small(node: Node) -> bool:
    return vanishes(node) and tree.quantities(node) == {"error"}


def _is_positive(node: Node) -> bool:
    return node > 0 if type(node) is not tuple else _is_small(node) and sign(node) > 0


def _rewritten(node: Node) -> Node:
    if type(node) is not tuple or (tree.is_leaf(node) and node[0] != "error"):
        return node
    operation, *parts = node
    if operation == "log" and _is_positive(parts[0]):
        return _logarithm(parts[0])
    if operation == "error" or _splits(node):
        return ("exp", _logarithm(node))
    return (operation, *map(_rewritten, parts))


def _splits(node: Node) -> bool:
    """Whether the node's logarithm is made of its operands' logarithms."""
    operands = node[1:2] if node[0] == "**" else node[1:]
    return node[0] in ("**", "*", *KINKS) and all(map(_is_positive, operands))


def _logarithm(node: Node) -> Node:
    if type(node) is not tuple:
        return math.log(node)
    operation, *parts = node
    if operation == "error":
        return ("log_tail", ("t", parts[0]))
    if not _splits(node):
        return ("log_small", _rewritten(node))
    if operation == "**":
        return ("*", parts[1], _logarithm(parts[0]))
    return ("+" if operation == "*" else operation, *map(_logarithm, parts))

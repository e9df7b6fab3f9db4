"""Auxiliary variables that keep a solver inside the domain, and its Hessian sparse.

A node goes in, as the epigraph form is built. It comes out with a positive variable, its guard,
under each root and logarithm, and with a variable for each wide sum inside a function.
"""

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import (
    Gather,
    gathered,
    only_moves,
    operation,
    term_count,
)
from fblmodel.expressions.atoms import AUXILIARY, GUARD, PRODUCT, SUM
from fblmodel.expressions.combination import factors
from fblmodel.expressions.facts import (
    BOTH,
    DOWN,
    Monotonicity,
    bounds,
    is_linear,
    needs_positive,
)
from fblmodel.expressions.nodes import (
    Constant,
    Node,
    call,
)
from fblmodel.model.reductions.epigraph import Links, excesses, norm_terms

_FEW_VARIABLES = 32  # their dense Hessian costs less than the iterations that names would add
_WIDE = 6  # terms; a wider sum inside a function would make the Hessian dense


def smoothed(
    variable_count: int,
    positive: set[Node],
    original: Node,
    node: Node,
    monotonicity: Monotonicity,
    links: Links,
) -> Node:
    """Return the node with its guards. One that must be `positive` has one guard for all its uses.

    With a guard each, log(1 + x) and sqrt(x) could part ways, and a solver would follow that.
    """
    node = _guarded(variable_count, original, node, monotonicity, links)
    return links.named(node, GUARD) if original in positive and node.atom is PRODUCT else node


def _guarded(
    variable_count: int, original: Node, node: Node, monotonicity: Monotonicity, links: Links
) -> Node:
    """Give an argument that must be positive a variable, whose bound a solver never crosses."""
    if node.atom is None:
        return node
    first, *rest = node.operands
    if node.atom is atoms.QUANTILE:
        return links.held(node, lambda t: _quantile_link(first, t, links), BOTH, AUXILIARY)
    if operation(node) is atoms.LOG_SUM_EXP and (len(node.operands) > _WIDE or node.atom.length):
        return links.held(
            node, lambda auxiliary: _sum_link(node, auxiliary), monotonicity, AUXILIARY
        )
    if monotonicity == DOWN and (terms := norm_terms(node)):
        # The cone as a quadratic over a linear function, in variables that keep its tip straight.
        squares = call(SUM, *(links.named(term) ** 2 for term in terms))
        return links.held(node, lambda auxiliary: squares / auxiliary - auxiliary, DOWN, GUARD)
    if node.atom is atoms.LOG1P and bounds(first)[0] <= -1:
        return call(atoms.LOG, links.named(first + 1, GUARD))
    if needs_positive(original) and not _stays_positive(first):
        guard = _guard(first, links)
        return guard if node.atom is atoms.NONNEGATIVE else call(node.atom, guard, *rest)
    if node.atom is atoms.NONNEGATIVE:
        return first
    is_bent = operation(node) is not SUM and unscaled(node) is node and not is_linear(original)

    def named_if_wide(part: Node) -> Node:
        """Name a wide sum. One that is broadcast would make the Jacobian dense too."""
        pays = (is_bent or part.length < node.length) and part.length <= variable_count
        pays &= variable_count > _FEW_VARIABLES or not part.holds_array
        return links.named(part) if pays and _width(part) > _WIDE else part

    return call(node.atom, *map(named_if_wide, node.operands))


def _guard(node: Node, links: Links) -> Node:
    """Return a guard for the node. An array that is only broadcast needs none for each copy."""
    if isinstance(node.atom, Gather) and only_moves(node):
        [source] = node.operands
        if len(np.unique(node.atom.index)) == source.length:
            return call(node.atom, links.named(source, GUARD))
    return links.named(node, GUARD)


def _stays_positive(node: Node) -> bool:
    """Say whether the node is above 0 wherever a solver may try it."""
    bases = factors(unscaled(node, least=0.0))
    return bounds(node)[0] > 0 or all(x.atom is GUARD or bounds(x)[0] > 0 for x in bases)


def _quantile_link(error: Node, t: Node, links: Links) -> Node:
    return call(atoms.LOG_TAIL, t) - call(atoms.LOG, links.named(error, GUARD))


def _sum_link(node: Node, auxiliary: Node) -> Node:
    """Return Σ exp(term − auxiliary) − 1."""
    index = np.arange(term_count(node) * node.length).reshape(-1, node.length)
    terms = (gathered(call(atoms.EXP, excess), index) for excess in excesses(node, auxiliary))
    return call(SUM, *terms, -1.0)


def _width(node: Node) -> int:
    """Return how many terms that move are added up in each element of the node."""
    if node.is_data:
        return 0
    if node.atom is SUM:
        return sum(map(_width, node.operands))
    return term_count(unscaled(node)) if operation(unscaled(node)) is SUM else 1


def unscaled(node: Node, least: float = -np.inf) -> Node:
    """Return x from k · x, for a number k above `least`. Return any other node as it is."""
    factor = node.operands[0] if node.atom is PRODUCT and len(node.operands) == 2 else None
    return node.operands[1] if isinstance(factor, Constant) and factor.number > least else node

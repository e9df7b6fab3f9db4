"""The numerically stable form of an expression, in which no probability loses its digits.

An expression in its canonical form goes in. One of the same value comes out, with 1 − Q(t) as
Q(−t), and with the logarithm of an exponential taken apart, so that log Q(t) cannot underflow.
The gate, the interval tests, the local solvers and the relaxation all read this form.
"""

import math
from collections.abc import Callable, Sequence

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Gather, Stack, gather_atom, operation
from fblmodel.expressions.atoms import EXP, LOG, MAX, MIN, POWER, PRODUCT, SUM, TAIL
from fblmodel.expressions.combination import LinearCombination, as_combination
from fblmodel.expressions.facts import fact, sign
from fblmodel.expressions.nodes import Constant, Node, call, constant, exponent, fold, rebuilt
from fblmodel.expressions.simplify import complemented

# From a node as it was given and the same in its stable form, the logarithm of that.
Logarithm = Callable[[Node, Node], Node]
_IN_LOGARITHMS = {PRODUCT: SUM, SUM: atoms.LOG_SUM_EXP, MAX: MAX, MIN: MIN}


def plain_logarithm(_original: Node, node: Node) -> Node:
    """Return the logarithm of a node that cannot be taken apart."""
    return call(LOG, node)


def stable_forms(
    nodes: Sequence[Node], with_sums: bool = True, logarithm: Logarithm = plain_logarithm
) -> list[Node]:
    """Return each node in its stable form.

    Without `with_sums`, a sum stays whole under its logarithm, as a global solver needs it.
    """
    originals: dict[Node, Node] = {}

    def children(node: Node) -> Sequence[Node]:
        is_replaced = node.atom is SUM or (with_sums and node.atom is atoms.LOG1P)
        replacement = without_complement(node) if is_replaced else None
        return [replacement] if replacement else node.operands

    def falls_apart(node: Node) -> bool:
        return is_exponential(node) and (with_sums or node.atom is not SUM)

    def factors_of(node: Node) -> Sequence[Node]:
        if not falls_apart(node) or node.atom in (EXP, TAIL):
            return ()
        return node.operands[:1] if node.atom is POWER else node.operands

    def take_apart(node: Node, logarithms: list[Node]) -> Node:
        if isinstance(node, Constant) and node.number > 0:
            return constant(math.log(node.number))
        if not falls_apart(node):
            return logarithm(originals.get(node, node), node)
        assert node.atom
        if node.atom in (EXP, TAIL):
            first = node.operands[0]
            return first if node.atom is EXP else call(atoms.LOG_TAIL, first)
        if node.atom is POWER:
            return exponent(node) * logarithms[0]
        if isinstance(node.atom, Gather):
            return call(
                gather_atom(node.atom.index, _IN_LOGARITHMS[node.atom.reducer]), *logarithms
            )
        atom = node.atom if isinstance(node.atom, Stack) else _IN_LOGARITHMS[node.atom]
        return call(atom, *logarithms)

    def rewrite(original: Node, parts: list[Node]) -> Node:
        if children(original) is not original.operands:
            node = parts[0]
        elif original.atom is LOG:
            [node] = fold(parts, take_apart, factors_of)
        else:
            node = rebuilt(original, parts)
        originals.setdefault(node, original)
        return node

    return fold(nodes, rewrite, children)


def without_complement(node: Node) -> Node | None:
    """Return 1 − Q(t) as Q(−t), and log1p(−Q(t)) as log Q(−t). Any other node gives None."""
    if node.atom is atoms.LOG1P:
        rest = _complement([LinearCombination(1.0, {}), as_combination(node.operands[0])])
        return rest and call(LOG, rest)
    has_constant = node.atom is SUM and isinstance(node.operands[-1], Constant)
    return _complement([as_combination(node)]) if has_constant else None


def _complement(parts: list[LinearCombination]) -> Node | None:
    form = complemented(parts)
    return form.node if form and not form.constant else None


@fact
def is_exponential(node: Node) -> bool:
    """Say whether the node is positive, and may span more decades than a float does."""
    if node.atom is POWER:
        return is_exponential(node.operands[0])
    if operation(node) in _IN_LOGARITHMS:
        is_positive = all(sign(part) > 0 for part in node.operands)
        return any(map(is_exponential, node.operands)) and is_positive
    return node.atom in (EXP, TAIL)

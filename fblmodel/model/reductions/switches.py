"""Big-M rules and products with a switch, read as the implications that they stand for.

A relation with a switch goes in. If it always holds for one value of the switch, the relation for
the other value comes out, with no large number left in it.
"""

from dataclasses import replace

from fblmodel.expressions.combination import LinearCombination, factors, monomial, total
from fblmodel.expressions.facts import DOWN, bounds, sign
from fblmodel.expressions.nodes import Leaf, Node, constant, leaves, substitute
from fblmodel.expressions.simplify import simplify
from fblmodel.model.relation import Relation


def implication(relation: Relation) -> tuple[Relation, Node | None]:
    """Return a relation, and a node that is 1 where it must hold; None if it always must."""
    variables = [leaf for leaf in leaves([relation.node]) if not leaf.is_data]
    switches = [x for x in variables if x.is_whole and (x.low, x.high) == (0, 1)]
    if len(switches) != 1 or relation.monotonicity != DOWN:
        return relation, None
    [switch] = switches
    off, on = (_at(relation, switch, value) for value in (0.0, 1.0))
    if bounds(off.node)[1] <= 0:
        return on, switch
    return (off, 1 - switch) if bounds(on.node)[1] <= 0 else (relation, None)


def without_switch(body: LinearCombination) -> tuple[LinearCombination, Node]:
    """Return g and s, for a body s · g whose factor s is data that is never negative.

    The relation is that of g, unless s is 0. Then it holds anyway.
    """
    powers = [factors(term) for term in body.terms]
    common = {
        base: k
        for base, k in (powers[0].items() if powers and not body.constant else ())
        if base.is_data and k > 0 and sign(base) > 0 and all(p.get(base) == k for p in powers)
    }
    if not common:
        return body, constant(1.0)
    rests = (monomial(term | dict.fromkeys(common, 0.0)) for term in powers)
    divided = total(rest.times(k) for rest, k in zip(rests, body.terms.values(), strict=True))
    return simplify(divided.node), monomial(common).node


def _at(relation: Relation, switch: Leaf, value: float) -> Relation:
    [body] = substitute([relation.body], lambda leaf: constant(value) if leaf is switch else leaf)
    return replace(relation, body=body, equality=False)

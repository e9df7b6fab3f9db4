"""Big-M rules and products with a switch, read as the implications that they stand for.

A relation with one binary goes in. If it always holds for one value of that binary, the relation
for the other value comes out, with no large number left in it.
"""

from dataclasses import replace

from fblmodel.expressions.facts import DOWN, bounds
from fblmodel.expressions.nodes import Leaf, Node, constant, leaves, substitute
from fblmodel.model.relation import Relation


def implication(relation: Relation) -> tuple[Relation, Node | None]:
    """Return a relation, and a node that is 1 where it must hold; None if it always must."""
    variables = [leaf for leaf in leaves([relation.node]) if not leaf.is_data]
    switches = [x for x in variables if x.is_whole and (x.low, x.high) == (0, 1)]
    if len(switches) != 1 or relation.ways != DOWN:
        return relation, None
    [switch] = switches
    off, on = (_at(relation, switch, value) for value in (0.0, 1.0))
    if bounds(off.node)[1] <= 0:
        return on, switch
    return (off, 1 - switch) if bounds(on.node)[1] <= 0 else (relation, None)


def _at(relation: Relation, switch: Leaf, value: float) -> Relation:
    [body] = substitute([relation.body], lambda leaf: constant(value) if leaf is switch else leaf)
    return replace(relation, body=body, equality=False)

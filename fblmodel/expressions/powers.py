"""Powers whose exponent is an expression, turned into atoms that solvers take.

x^a is exp(a log x) only for x > 0. So where a is data, and x may be 0 or negative, the value of a
goes into an ordinary power.
"""

from collections.abc import Mapping, Sequence

from fblmodel.errors import InputError
from fblmodel.expressions.atoms import RAISED
from fblmodel.expressions.facts import bounds, is_whole
from fblmodel.expressions.nodes import Constant, Node, fold, rebuilt, walk
from fblmodel.expressions.simplify import simplify
from fblmodel.expressions.text import excerpt


def data_exponents(nodes: Sequence[Node]) -> list[Node]:
    """Return the exponents whose values `with_plain_powers` needs."""
    powers = (node.operands for node in walk(nodes) if node.atom is RAISED and not node.is_data)
    needed = (exponent for base, exponent in powers if exponent.is_data and bounds(base)[0] <= 0)
    return list(dict.fromkeys(needed))


def with_plain_powers(nodes: Sequence[Node], values: Mapping[Node, float]) -> list[Node]:
    """Return the nodes with each such power as x^c for a number c, or else as exp(a log x)."""

    def rewrite(original: Node, parts: list[Node]) -> Node:
        if original.atom is not RAISED or original.is_data:
            return rebuilt(original, parts)
        base, exponent = parts
        if original.operands[1] in values:
            return base ** values[original.operands[1]]
        if isinstance(number := simplify(exponent).node, Constant):
            return base**number.number
        if is_whole(exponent) and bounds(simplify(base).node)[0] < 0:
            raise InputError(
                f"{excerpt(base)} is raised to the variable power {excerpt(exponent)}, so it must "
                "not be negative; give it a bound of low=0."
            )
        assert RAISED.definition
        return RAISED.definition(base, exponent)  # type: ignore[no-any-return]

    return fold(nodes, rewrite)

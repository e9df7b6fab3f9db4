"""Where an objective takes a logarithm or a root, or divides: what can make it run away."""

import numpy as np

from fblmodel.expressions.atoms import LOG, NONNEGATIVE
from fblmodel.expressions.nodes import Node, Point, exponent, walk
from fblmodel.expressions.tape import Tape
from fblmodel.expressions.text import excerpt
from fblmodel.model.model import Box, Model


def _arguments(model: Model) -> list[Node]:
    """The innermost first."""
    risky = (
        n for n in walk([model.objective]) if n.atom is LOG or exponent(n) % 1 or exponent(n) < 0
    )
    arguments = (node.operands[0] for node in risky)
    return [node.operands[0] if node.atom is NONNEGATIVE else node for node in arguments]


def culprit(model: Model, point: Point) -> str:
    arguments = _arguments(model)
    for argument, value in zip(arguments, Tape(arguments).values(point), strict=True):
        if not value > 0:
            return f"{excerpt(argument)} is {value:.4g} under a logarithm, a root or a division"
    return "it overflows"


def looming_pole(model: Model, box: Box) -> str:
    """A sentence on a pole within the box that could make the objective unbounded, or nothing."""
    if model.outlook(box).ceiling < np.inf:
        return ""
    arguments = _arguments(model)
    for argument, low, high in zip(arguments, *Tape(arguments).ranges(*box), strict=True):
        if low < 0 < high:
            return (
                f" The objective looks unbounded, since {excerpt(argument)} can reach 0 under a "
                "logarithm or a division; add a constraint that keeps it away."
            )
    return ""

"""Where an objective takes a logarithm or a root, or divides: what can make it run away."""

import numpy as np

from fblmodel.expressions.atoms import LOG, NONNEGATIVE
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import Node, Point, exponent, walk
from fblmodel.expressions.text import excerpt
from fblmodel.model.standard_form import OBJECTIVE, Box, StandardForm


def risky_arguments(model: StandardForm) -> list[Node]:
    """Return the objective's divisors, and what it takes a root or a logarithm of, inside out."""
    risky = (
        n for n in walk([model.objective]) if n.atom is LOG or exponent(n) % 1 or exponent(n) < 0
    )
    arguments = (node.operands[0] for node in risky)
    return [node.operands[0] if node.atom is NONNEGATIVE else node for node in arguments]


def _by_element(nodes: list[Node]) -> list[Node]:
    return [node for node in nodes for _ in range(node.length)]


def culprit(model: StandardForm, point: Point) -> str:
    arguments = risky_arguments(model)
    for argument, value in zip(_by_element(arguments), Tape(arguments).values(point), strict=True):
        if not value > 0:
            return f"{excerpt(argument)} is {value:.4g} under a logarithm, a root or a division"
    return "it overflows"


def has_two_sided_pole(model: StandardForm) -> bool:
    """Say whether the objective divides by something of either sign, which a solver may leap."""
    return any(c.owner == OBJECTIVE and c.is_two_sided for c in model.conditions)


def looming_pole(model: StandardForm, box: Box) -> str:
    """Return a sentence on a pole that interval arithmetic cannot rule out, or nothing."""
    if argument := _vanishing(model, box):
        return (
            f" The cause may be that {argument} comes near 0 under a logarithm or a division; a "
            "constraint can keep it away."
        )
    return ""


def pole_notes(model: StandardForm, box: Box) -> list[str]:
    """Return the note for an answer beside a two-sided pole, if there is one within the box."""
    if not (argument := _vanishing(model, box)):
        return []
    return [
        f"The objective has a pole where {argument} is 0. Unless your rules keep it away from 0, "
        "the objective is unbounded, and this optimum is only local."
    ]


def _vanishing(model: StandardForm, box: Box) -> str:
    if model.interval_bounds(box).upper_bound < np.inf:
        return ""
    arguments = risky_arguments(model)
    ends = zip(_by_element(arguments), *Tape(arguments).ranges(*box), strict=True)
    return next((excerpt(argument) for argument, low, high in ends if low < 0 < high), "")

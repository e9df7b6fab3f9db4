"""Explanations for an objective that is unbounded or undefined.

Every decision is bounded, so the cause is always a logarithm or a division that reaches 0.
"""

import numpy as np

from fblmodel.errors import InfeasibleError, InputError
from fblmodel.language import tree
from fblmodel.language.intervals import interval
from fblmodel.language.simplify import simplify
from fblmodel.language.tree import Node
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach

_LONGEST_CODE = 80


def _arguments(problem: Problem) -> list[Node]:
    """What the objective takes a logarithm or a root of, or divides by; the innermost first."""
    return [
        node[1]
        for node in tree.nodes(problem.objective)
        if node[0] == "log" or (node[0] == "**" and not (node[2] > 0 and node[2].is_integer()))
    ][::-1]


def _code(node: Node) -> str:
    code = tree.render(node)
    return code if len(code) <= _LONGEST_CODE else code[:_LONGEST_CODE] + "..."


def _culprit(problem: Problem, point: Allocation) -> str:
    values = problem.values(point)
    with np.errstate(all="ignore"):
        for argument in _arguments(problem):
            if not (value := tree.evaluate(argument, values)) > 0:
                return f"{_code(argument)} is {value:.4g} under a logarithm, a root or a division"
    return "it overflows"


def unbounded(problem: Problem, point: Allocation) -> InputError:
    return InputError(
        f"The objective is unbounded: at the feasible powers "
        f"{np.array2string(point.power, threshold=8, precision=4)}, {_culprit(problem, point)}. "
        "Add a constraint that keeps it from 0, such as MinBits or MinRate."
    )


def undefined(problem: Problem, point: Allocation) -> InfeasibleError:
    return InfeasibleError(
        f"The objective is undefined at this method's point: {_culprit(problem, point)}."
    )


def suspicion(problem: Problem) -> str:
    """A sentence on a pole within reach that could make the objective unbounded, or nothing."""
    if problem.is_tradeoff:
        return ""
    reach = Reach(problem)
    ranges = reach.ranges(reach.required, reach.able)
    if interval(problem.score, ranges)[1] == np.inf:
        for argument in _arguments(problem):
            low, high = interval(simplify(argument, problem.data).node, ranges)
            if low < 0 < high:
                return (
                    f" The objective looks unbounded, since {_code(argument)} can reach 0 under a "
                    "logarithm or a division; add a constraint that keeps it away."
                )
    return ""

"""Structure detection: the one place that recognises the paper's problem and its relatives.

A problem goes in. Each `..._unsupported_reason` returns a phrase that names what a shortcut cannot
take, such as "interference", or "" if it takes the problem.
"""

from enum import Enum, auto

import numpy as np

from fblmodel.cell.objectives import TRADEOFF
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import is_quantity, moved_by, quantity
from fblmodel.expressions.atoms import MAX
from fblmodel.expressions.facts import names
from fblmodel.expressions.nodes import call, walk
from fblmodel.model.relation import Relation, quoted_names


class Route(Enum):
    """How the default method solves a problem."""

    PAPER = auto()  # the two steps in turn, from starts that a cheap estimate ranks
    ALTERNATION = auto()  # the two steps in turn, in the served sets that reduced costs rank
    JOINT = auto()  # every decision at once, in those sets


def route(problem: Problem) -> Route:
    """Return the most specialised route of the default method that takes this problem."""
    if theorem_unsupported_reason(problem):
        return Route.JOINT
    return Route.ALTERNATION if paper_unsupported_reason(problem) else Route.PAPER


def has_papers_objective(problem: Problem) -> bool:
    """Say whether the objective is the paper's trade-off. No other module asks that by name."""
    return bool(problem.scenario.objective == TRADEOFF)


def objective_unsupported_reason(problem: Problem) -> str:
    """Say what stops a shortcut that takes the paper's objective alone."""
    if has_papers_objective(problem):
        return ""
    return f"the objective {problem.scenario.objective!r}"


def theorem_unsupported_reason(problem: Problem) -> str:
    """Say what stops Theorem 1.

    It takes the trade-off, at fixed lengths and under rules that errors cannot affect.
    """
    return (
        objective_unsupported_reason(problem)
        or _other_decisions(problem)
        or _constraints(moved_by("error", problem.relations))
    )


def paper_unsupported_reason(problem: Problem) -> str:
    """Say what stops Algorithm 1 and the ranking of starts, which take only the paper's problem."""
    return (
        objective_unsupported_reason(problem)
        or _beyond_the_paper(problem)
        or _constraints(problem.relations)
    )


def lagrangian_unsupported_reason(problem: Problem) -> str:
    """Say what stops the paper's power step, which takes rules on the errors alone."""
    return (
        objective_unsupported_reason(problem)
        or _beyond_the_paper(problem)
        or _constraints(moved_by("power", problem.relations))
    )


def allocation_unsupported_reason(problem: Problem) -> str:
    """Say what stops a user's function, which gives only powers, errors and blocklengths."""
    return _other_decisions(problem) if problem.formulation.user_variables else ""


def kernel_unsupported_reason(problem: Problem) -> str:
    """Say what stops the kernel.

    It takes the trade-off, with priorities, under rate floors and power limits.
    """
    return (
        objective_unsupported_reason(problem)
        or _dispersion(problem)
        or _interference(problem)
        or _other_decisions(problem)
        or ("blocklengths that differ" if np.ptp(problem.longest) else "")
        or _constraints(problem.bounds.others)
    )


def minmax_unsupported_reason(problem: Problem) -> str:
    """Say what stops "optimal-power-minmax", which runs the kernel without priorities."""
    return kernel_unsupported_reason(problem) or _priorities(problem)


def spends_all_or_nothing(problem: Problem) -> bool:
    """Say whether an optimum is known to spend either the whole budget or none of it."""
    return has_papers_objective(problem) and bool((problem.bounds.limit == problem.budget).all())


def grid_unsupported_reason(problem: Problem) -> str:
    """Say what stops a grid over power and z.

    It takes floors and limits, and errors that count only by the largest.
    """
    coupled = (
        _other_decisions(problem) or _interference(problem) or _constraints(problem.bounds.others)
    )
    return (
        coupled
        or _no_budget(problem)
        or ("" if _needs_only_z(problem) else objective_unsupported_reason(problem))
    )


def _needs_only_z(problem: Problem) -> bool:
    """Say whether ε_i = min(z, ε̄_i) loses nothing, and z is traded against something else."""
    if has_papers_objective(problem):
        return True
    score = problem.model.score
    largest = call(MAX, *(quantity("error", user) for user in range(problem.users)))
    beside_z = walk([score], lambda node: () if node is largest else node.operands)
    by_z = problem.users == 1 or not any(is_quantity(node, "error") for node in beside_z)
    return (
        by_z
        and not problem.formulation.helpful_moves.lower_rate.any()
        and names(score) != {"error"}
    )


def _beyond_the_paper(problem: Problem) -> str:
    return (
        _priorities(problem)
        or _dispersion(problem)
        or _interference(problem)
        or _other_decisions(problem)
    )


def _priorities(problem: Problem) -> str:
    return "" if problem.scenario.priorities is None else "priorities"


def _dispersion(problem: Problem) -> str:
    name = problem.scenario.dispersion
    return "" if name == "awgn" else f"the dispersion {name!r}"


def _interference(problem: Problem) -> str:
    is_noma = isinstance(problem.scenario.interference, str) and problem.users > 1
    return "interference" if is_noma or problem.coupling is not None else ""


def _other_decisions(problem: Problem) -> str:
    """Name a decision besides the powers and the errors, or return "" if there is none."""
    if declared := problem.formulation.user_variables.declared:
        return f"the variable {next(iter(declared))!r}"
    return "a chosen blocklength" if problem.chooses_lengths else ""


def _no_budget(problem: Problem) -> str:
    return "" if problem.has_budget else "an infinite power_budget"


def _constraints(relations: tuple[Relation, ...]) -> str:
    return f"the constraint {quoted_names(relations)}" if relations else ""

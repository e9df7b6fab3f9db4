"""Which problems each shortcut takes. An obstacle is in words, and empty where there is none."""

import numpy as np

from fblmodel.language import tree
from fblmodel.language.intervals import directions
from fblmodel.language.relation import Relation, on_error, on_power, quoted_names
from fblmodel.problem.problem import Problem


def theorem_obstacle(problem: Problem) -> str:
    """Theorem 1 takes the trade-off, at fixed lengths and under rules that errors cannot affect."""
    return _objective(problem) or _choice(problem) or _constraints(on_error(problem.relations))


def paper_obstacle(problem: Problem) -> str:
    """Algorithm 1 and the ranking of starts take the paper's problem and nothing more."""
    return _objective(problem) or _beyond_the_paper(problem) or _constraints(problem.relations)


def lagrangian_obstacle(problem: Problem) -> str:
    """The paper's power step takes rules on the errors alone."""
    return (
        _objective(problem)
        or _beyond_the_paper(problem)
        or _constraints(on_power(problem.relations))
    )


def baseline_obstacle(problem: Problem) -> str:
    return _choice(problem) or _constraints(problem.relations)


def kernel_obstacle(problem: Problem) -> str:
    """The kernel takes the trade-off, with priorities, under rate floors and power limits."""
    dispersion = problem.scenario.dispersion
    return (
        _objective(problem)
        or f"the dispersion {dispersion!r}" * (dispersion != "awgn")
        or _interference(problem)
        or _choice(problem)
        or "blocklengths that differ" * bool(np.ptp(problem.longest))
        or _constraints(problem.bounds.others)
    )


def grid_obstacle(problem: Problem) -> str:
    """A grid over power and z takes floors and limits, and errors that count by the largest."""
    tangled = _choice(problem) or _interference(problem) or _constraints(problem.bounds.others)
    return tangled or _objective(problem) * (not _needs_only_z(problem))


def _needs_only_z(problem: Problem) -> bool:
    """Whether ε_i = min(z, ε̄_i) loses nothing, and z is traded against something else."""
    if problem.is_tradeoff:
        return True
    smooth = problem.smooth
    largest = ("max", tuple(("error", user) for user in range(problem.users)))
    rest = [
        smooth.objective,
        *(a for other in smooth.auxiliaries if other != largest for a in other.arguments),
    ]
    by_z = problem.users == 1 or all("error" not in tree.quantities(node) for node in rest)
    ways = directions(problem.score)
    wants_rate = all(way == {1} for (kind, _), way in ways.items() if kind in ("rate", "bits"))
    return by_z and wants_rate and tree.quantities(problem.score) != {"error"}


def _objective(problem: Problem) -> str:
    return "" if problem.is_tradeoff else f"the objective {problem.scenario.objective!r}"


def _beyond_the_paper(problem: Problem) -> str:
    scenario = problem.scenario
    priorities = "priorities" * (scenario.priorities is not None)
    dispersion = f"the dispersion {scenario.dispersion!r}" * (scenario.dispersion != "awgn")
    return priorities or dispersion or _interference(problem) or _choice(problem)


def _interference(problem: Problem) -> str:
    is_noma = isinstance(problem.scenario.interference, str) and problem.users > 1
    return "interference" * (is_noma or problem.coupling is not None)


def _choice(problem: Problem) -> str:
    return "a chosen blocklength" * problem.chooses_lengths


def _constraints(relations: tuple[Relation, ...]) -> str:
    return f"the constraint {quoted_names(relations)}" if relations else ""

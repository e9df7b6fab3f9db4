"""Removal of solvers' rounding from a point, never at the cost of a constraint or the objective.

It takes a solver's allocation, lists rounded versions of it from the neatest to the rawest, and
returns the first that loses nothing.
"""

from collections.abc import Collection
from itertools import product

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import Route, route
from fblmodel.expressions.facts import names
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Evaluation
from fblmodel.tolerances import ERROR_FLOOR, HANDED_IN, SOLVER_NOISE, TRACE


def clean_up(
    problem: Problem, point: Allocation, free: Collection[str], snapped: Allocation | None = None
) -> tuple[Allocation, Evaluation]:
    """Return the neatest version of the `free` decisions that loses nothing, and its evaluation.

    `snapped` is the same point with each value that was near a bound put on that bound.
    """
    neat, problem_route = snapped or point, route(problem)
    powers = [point.power]
    if "power" in free:
        powers = [*_rounded_powers(problem, neat), _within_budget(problem, point.power)]
        powers = powers[:1] if problem_route is Route.PAPER else powers
    errors = [point.error]
    if "error" in free:
        errors = [*_rounded_errors(problem, neat.error, problem.snr(powers[0]) > 0), point.error]
        errors = errors[:1] if problem_route is not Route.JOINT else errors
    user_versions = [point.user_variables]
    if not np.array_equal(neat.user_variables, point.user_variables):
        user_versions.insert(0, neat.user_variables)
    power, error, user_values = map(
        np.array, zip(*product(powers, errors, user_versions), strict=True)
    )
    versions = Allocation(power, error, point.blocklength, user_values)
    evaluations = problem.evaluate(versions)
    best = evaluations.first_harmless()
    cleaned = Allocation(power[best], error[best], point.blocklength, user_values[best])
    return cleaned, evaluations.at(best)


def _within_budget(problem: Problem, power: Array) -> Array:
    """Return the powers with none below 0, scaled down if they exceed the budget."""
    power = np.maximum(power, 0.0)
    return power * (problem.budget / power.sum()) if power.sum() > problem.budget else power


def _rounded_powers(problem: Problem, point: Allocation) -> list[Array]:
    """Return rounded versions of the powers, the neatest first.

    Users with a trace of power and no rate fall silent. A budget that is nearly spent is met.
    """
    power = _within_budget(problem, point.power)
    if (is_trace := (power > 0) & (power < TRACE * power.sum())).any():
        has_rate = problem.rate(problem.snr(power), point.error, point.blocklength) > 0
        power = np.where(is_trace & ~has_rate, 0.0, power)
    spent = power.sum() / problem.budget
    return [power / spent, power] if spent > 1 - HANDED_IN else [power]


def _rounded_errors(problem: Problem, error: Array, active: Mask) -> list[Array]:
    """Return rounded versions of the errors, the neatest first.

    The neatest is min(z, ε̄_i), since a looser ε costs nothing wherever the problem allows it. A
    user without power whose ε is held down by a constraint gets 0.
    """
    caps, has_rule = problem.caps, problem.formulation.has_error_rule
    capped = np.where(active | (error > ERROR_FLOOR), np.minimum(error, caps), 0.0)
    errors_count = "error" in names(problem.model.score)
    z = capped.max(where=active, initial=0.0) if errors_count else caps.max()
    at_cap = np.abs(z - caps) < SOLVER_NOISE * caps
    loosest = np.minimum(caps[at_cap][0] if at_cap.any() else z, caps)
    snapped = np.where(capped > (1 - SOLVER_NOISE) * caps, caps, capped)
    of_the_active = np.where(active, snapped, 0.0)
    return [
        loosest,
        np.where(has_rule, of_the_active, loosest),
        np.where(active, snapped, loosest),
        of_the_active,
        np.where(has_rule, capped, loosest),
        capped,
    ]

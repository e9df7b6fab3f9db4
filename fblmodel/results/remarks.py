"""Describe a solution by notes in words, and by each relation's slack and shadow price.

The prices are Lagrange multipliers, fitted to the KKT conditions at the solution.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from fblmodel.cell import optimality
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import users_of
from fblmodel.expressions.facts import names
from fblmodel.expressions.nodes import leaves
from fblmodel.model.kkt import Fit
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import Evaluation
from fblmodel.results.tables import ConstraintRow
from fblmodel.tolerances import BINDING, ERROR_FLOOR

# A point has prices up to this KKT residual. A larger limit would price more of the points at which
# a method stopped early, but with multipliers that mean less.
_MAX_PRICED_RESIDUAL = 1e-2


def remarks(problem: Problem, point: Allocation) -> Iterator[str]:
    """Yield the notes that a reader needs to interpret this allocation correctly."""
    if not problem.is_normalised and problem.model.score.is_data:
        yield "No decision changes the objective, so this is only a feasible point."
    if (problem.relations or not problem.is_normalised) and problem.formulation.divisor_note:
        yield problem.formulation.divisor_note
    if problem.coupling is not None and problem.scenario.dispersion == "awgn":
        yield (
            "The dispersion 'awgn' assumes the best codes, and treats interference as Gaussian "
            "noise. If all users send with Gaussian codebooks, set dispersion='iid'."
        )
    if problem.formulation.mentions_fading:
        yield (
            "Fading counts only where you wrote it. The errors, rates and bits shown are those of "
            "a known channel at the same SNR."
        )
    if problem.scenario.gap_db:
        yield f"Rates and errors are those of an SNR {problem.scenario.gap_db:g} dB lower (gap_db)."
    if not point.power.any():
        reason = "no rule asks for a rate; add a floor or a payload, such as MinBits"
        if not problem.counts_rate:
            reason = "with weight 0 only the error probability counts"
        elif problem.has_weight or names(problem.model.score) & {"rate", "bits", "served"}:
            reason = "this method found no user with a worthwhile rate"
        yield f"The answer is silence, with no power for any user: {reason}."
    elif not problem.is_normalised and (point.error[point.power > 0] < ERROR_FLOOR).any():
        yield "An error is near 1e-300, where floats end. The true optimum may lie further down."


def constraint_rows(
    problem: Problem, point: Allocation, free: Collection[str]
) -> list[ConstraintRow]:
    """Return a row for each relation that the scenario states.

    The prices are fitted to the point, so they do not depend on the solver that found it.
    """
    relations = problem.formulation.stated_relations
    if not relations:
        return []
    states = slacks_and_prices(
        relations, problem.evaluate(point), lambda: optimality.fit(problem, point, free)
    )
    rows = []
    for relation, state in zip(relations, states, strict=True):
        users = ", ".join(problem.labels[user] for user in users_of(relation.body))
        rows.append(ConstraintRow(relation.name, users, *state))
    return rows


def slacks_and_prices(
    relations: Sequence[Relation], evaluation: Evaluation, fit: Callable[[], Fit]
) -> Iterator[tuple[float, bool, float]]:
    """Yield each relation's slack, whether it binds, and its shadow price.

    A binding relation has the price NaN if only integers move it, or the point is not stationary.
    """
    binds = evaluation.violations[: len(relations)] > -BINDING
    multipliers = np.full(len(relations), np.nan)
    # x ≥ 0 has no size but x, so only its multiplier tells a solver's 1e-9 from a real slack.
    lacks_size = evaluation.violations[: len(relations)] == -1
    if (binds | lacks_size).any() and (fitted := fit()).residual < _MAX_PRICED_RESIDUAL:
        multipliers = fitted.multipliers[: len(relations)]
        forgone = multipliers * evaluation.slacks[: len(relations)]
        binds |= lacks_size & (forgone > 0) & (forgone <= BINDING * evaluation.size)
    is_discrete = {
        relation: all(part.is_whole or part.is_data for part in leaves([relation.node]))
        for relation in dict.fromkeys(relations)
    }
    for relation, slack, is_binding, multiplier in zip(
        relations, evaluation.slacks, binds, multipliers, strict=False
    ):
        price = np.nan if is_discrete[relation] else float(multiplier)
        yield float(slack), bool(is_binding), price if is_binding else 0.0

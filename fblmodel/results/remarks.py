"""What a result says about itself: notes in words, and a row for each relation."""

from collections.abc import Collection, Iterator

import numpy as np

from fblmodel.cell import optimality
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import users_of
from fblmodel.expressions.facts import names
from fblmodel.results.tables import ConstraintRow
from fblmodel.tolerances import BINDING, ERROR_FLOOR

_NEAR_ENOUGH = 1e-2  # the KKT residual up to which a point has prices
_DISCRETE = {"served", "blocklength", "gain"}


def remarks(problem: Problem, point: Allocation) -> Iterator[str]:
    if not problem.is_tradeoff and problem.model.score.is_data:
        yield "No decision changes the objective, so this is only a feasible point."
    if problem.coupling is not None and problem.scenario.dispersion == "awgn":
        yield (
            "The dispersion 'awgn' takes interference for Gaussian noise, against the best codes. "
            "With Gaussian codebooks for all, 'iid' is the dispersion that applies."
        )
    if not point.power.any():
        reason = "no rule asks for a rate; add a floor or a payload, such as MinBits"
        if problem.is_tradeoff and problem.weight == 0:
            reason = "with weight 0 only the error probability counts"
        elif problem.is_tradeoff or names(problem.model.score) & {"rate", "bits", "served"}:
            reason = "this method found no user with a worthwhile rate"
        yield f"The answer is silence: {reason}."
    elif not problem.is_tradeoff and (point.error[point.power > 0] < ERROR_FLOOR).any():
        yield "An error is near 1e-300, where floats end. The true optimum may lie further down."


def constraint_rows(
    problem: Problem, point: Allocation, free: Collection[str]
) -> list[ConstraintRow]:
    """The prices are fitted to the point, so they do not depend on who found it."""
    relations = problem.formulation.stated_relations
    if not relations:
        return []
    verdict = problem.judge(point)
    binds = verdict.violations[: len(relations)] > -BINDING
    prices = np.full(len(relations), np.nan)
    if binds.any() and (fit := optimality.fit(problem, point, free)).residual < _NEAR_ENOUGH:
        prices = fit.multipliers
    rows = []
    for relation, slack, bound, price in zip(
        relations, verdict.slacks, binds, prices, strict=False
    ):
        users = ", ".join(problem.labels[user] for user in users_of(relation.body))
        price = np.nan if relation.names <= _DISCRETE else float(price)
        rows.append(
            ConstraintRow(relation.name, users, float(slack), bool(bound), price if bound else 0.0)
        )
    return rows

"""What a result says about itself: notes in words, and a row for each relation."""

from collections.abc import Collection, Iterator

import numpy as np

from fblmodel.language import tree
from fblmodel.language.relation import BINDING
from fblmodel.problem import kkt
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.scenario import traced
from fblmodel.results.tables import ConstraintRow

_NEAR_ENOUGH = 1e-2  # the KKT residual up to which a point has prices
_DISCRETE = {"served", "blocklength"}


def remarks(problem: Problem, point: Allocation) -> Iterator[str]:
    if not problem.is_tradeoff and not tree.quantities(problem.score):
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
        elif problem.is_tradeoff or tree.quantities(problem.score) & {"rate", "bits", "served"}:
            reason = "this method found no user with a worthwhile rate"
        yield f"The answer is silence: {reason}."
    elif not problem.is_tradeoff and (point.error[point.power > 0] < kkt.AT_THE_FLOOR).any():
        yield "An error is near 1e-300, where floats end. The true optimum may lie further down."


def constraint_rows(
    problem: Problem, point: Allocation, free: Collection[str]
) -> list[ConstraintRow]:
    """The prices are fitted to the point, so they do not depend on who found it."""
    relations, values = problem.stated_relations, problem.values(point)
    binds = [r.violation(values) > -BINDING or r.slack(values) == 0 for r in relations]
    prices = np.full(len(relations), np.nan)
    if any(binds) and (fit := kkt.fit(problem, point, free)).residual < _NEAR_ENOUGH:
        prices = fit.multipliers
    rows = []
    for written, relation, bound, price in zip(
        traced(problem.scenario), relations, binds, prices, strict=False
    ):
        users = ", ".join(problem.labels[user] for user in written.users)
        price = np.nan if relation.quantities <= _DISCRETE else price
        rows.append(
            ConstraintRow(
                relation.name, users, relation.slack(values), bound, float(price) if bound else 0.0
            )
        )
    return rows

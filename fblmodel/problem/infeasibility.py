"""Proofs that constraints cannot all hold. They use the loosest errors and no local solver."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import linprog

from fblmodel.errors import InfeasibleError
from fblmodel.inputs import Array
from fblmodel.language.relation import Relation, quoted_names
from fblmodel.problem.bounds import floor_power, simple_bounds
from fblmodel.problem.figures import point
from fblmodel.problem.problem import Problem

_MARGIN = 1e-9  # relative; a smaller shortfall may be rounding, and proves nothing


def infeasible(
    problem: Problem, relations: Sequence[Relation], reason: str, *, proven: bool
) -> InfeasibleError:
    users = [problem.labels[i] for i in sorted({i for r in relations for i in r.users})]
    listed = ", ".join(users[:12]) + (f" and {len(users) - 12} more" if len(users) > 12 else "")
    verdict = "Proven infeasible" if proven else "No feasible point found (one may still exist)"
    return InfeasibleError(
        f"{verdict}: {quoted_names(relations)} on user{'s' * (len(users) > 1)} {listed}: {reason}.",
        proven,
        list(dict.fromkeys(relation.name for relation in relations)),
        users,
    )


def refuse_if_infeasible(problem: Problem, error: Array | None = None) -> None:
    """Raise where infeasibility can be proven: at these errors, or else at any."""
    if not problem.relations:
        return
    bounds = simple_bounds(problem)
    loosest, tighteners = _loosest_errors(problem) if error is None else (error, [])
    need = floor_power(problem, bounds.floor, loosest)
    when = "even at the loosest errors" if error is None else "at these errors"

    def behind(users: Iterable[int], *kinds: str) -> list[Relation]:
        """The floors and limits of these users, and the rules that tighten their errors."""
        group = set(users)
        simple = [r for r in problem.relations if r.quantities <= set(kinds)]
        simple = [r for r in simple if r not in bounds.others]
        return [r for r in simple + tighteners if group.intersection(r.users)]

    if need.sum() > problem.budget * (1 + _MARGIN):
        reason = (
            f"these floors need {need.sum():.4g} of power {when}; "
            f"the budget is {problem.budget:.4g}"
        )
        raise infeasible(problem, behind(np.flatnonzero(need), "rate"), reason, proven=True)
    if over := np.flatnonzero(need > bounds.limit * (1 + _MARGIN)).tolist():
        reason = "; ".join(
            f"the floor of user {problem.labels[user]} needs {need[user]:.4g} of power {when}, "
            f"and its limit is {bounds.limit[user]:.4g}"
            for user in over[:3]
        )
        raise infeasible(problem, behind(over, "rate", "power"), reason, proven=True)

    top_rate = np.maximum(point(problem, bounds.limit, loosest)["rate"], 0)
    ranges = {
        "power": (need, bounds.limit),
        "error": (0 * loosest if error is None else error, loosest),
        "rate": (np.where(bounds.floor > 0, bounds.floor, -np.inf), top_rate),
    }
    for relation in bounds.others:
        if shortfall := _least_violation(relation, ranges):
            culprits = [relation, *behind(relation.users, "rate", "power")]
            reason = f"{relation.name!r} falls short by {shortfall:.4g} at best"
            raise infeasible(problem, culprits, reason, proven=True)
    if conflict := _conflict_in_power(problem, bounds.others, need, bounds.limit):
        culprits = conflict + behind(np.flatnonzero(need), "rate")
        reason = f"no powers within the budget of {problem.budget:.4g} meet them together"
        raise infeasible(problem, culprits, reason, proven=True)


def _loosest_errors(problem: Problem) -> tuple[Array, list[Relation]]:
    """The caps, lowered by each rule Σ w_i ε_i ≤ c with w > 0, and the rules that lower them."""
    loosest, tighteners = problem.caps.copy(), []
    for relation in problem.relations:
        constant, factors = relation.linear_form or (0.0, {})
        if relation.quantities == {"error"} and constant < 0 < min(factors.values(), default=0):
            before = loosest.copy()
            for (_, user), factor in factors.items():
                loosest[user] = min(loosest[user], -constant / factor)
            if (loosest < before).any():
                tighteners.append(relation)
    return loosest, tighteners


def _least_violation(relation: Relation, ranges: dict[str, tuple[Array, Array]]) -> float:
    """By how much a linear relation fails with every variable at its most helpful end."""
    if relation.linear_form is None:
        return 0.0
    constant, factors = relation.linear_form
    for sign in relation.signs:
        least = sign * constant + sum(
            min(sign * factor * end[user] for end in ranges[kind])
            for (kind, user), factor in factors.items()
        )
        if least > _MARGIN * abs(constant):
            return float(least)
    return 0.0


def _conflict_in_power(
    problem: Problem, relations: Iterable[Relation], lower: Array, upper: Array
) -> list[Relation]:
    """The linear power rules that clash, from the multipliers of a least-violation LP."""
    rows, sides, owners = [], [], []
    for relation in relations:
        constant, factors = relation.linear_form or (0.0, {})
        if relation.quantities == {"power"} and factors:
            row = np.zeros_like(lower)
            row[[user for _, user in factors]] = list(factors.values())
            size = np.abs(row).max()
            for sign in relation.signs:
                rows.append([*(sign * row / size), -1.0])
                sides.append(-sign * constant / size / problem.budget)
                owners.append(relation)
    if not rows:
        return []
    shares = np.column_stack([np.minimum(lower, upper), upper]) / problem.budget
    answer = linprog(
        c=[*(0 * lower), 1.0],
        A_ub=[*rows, [1.0] * len(lower) + [0.0]],
        b_ub=[*sides, 1.0],
        bounds=[*shares, (0, None)],
    )
    if not answer.success or answer.fun < 1e-6:  # well above the LP solver's tolerance
        return []
    return [r for r, price in zip(owners, answer.ineqlin.marginals, strict=False) if price]

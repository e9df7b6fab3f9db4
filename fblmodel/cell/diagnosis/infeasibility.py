"""Proofs that constraints cannot all hold, by bound propagation and a linear program.

A problem goes in, and an `InfeasibleError` is raised that names the rules and the users to blame.
The proofs use the loosest errors and no local solver.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import linprog

from fblmodel.cell.diagnosis import causes
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import users_of
from fblmodel.errors import InfeasibleError
from fblmodel.expressions.facts import is_linear, is_whole
from fblmodel.expressions.nodes import leaves
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model import relation as core
from fblmodel.model.relation import Relation
from fblmodel.tolerances import FEASIBLE

_DOMAIN = "What is under a logarithm or a root must be positive, and so must a divisor with a rate."


def infeasible(
    problem: Problem,
    relations: Sequence[Relation],
    reason: str,
    *,
    proven: bool,
    users: Mask | None = None,
) -> InfeasibleError:
    """Return the error that blames these relations and `users`, by default all that they name."""
    named = sorted({i for r in relations for i in users_of(r.body)})
    labels = [problem.labels[i] for i in (named if users is None else np.flatnonzero(users))]
    if note := problem.formulation.divisor_note:
        reason, proven = f"{reason} {note}", False
    elif any(r.name.startswith("the domain") for r in relations):
        reason = f"{reason} {_DOMAIN}"
    return core.infeasible(relations, reason, proven=proven, users=labels)


def refuse_if_infeasible(problem: Problem, ranges: QuantityRanges | None = None) -> None:
    """Raise where infeasibility can be proven. By default, that is at any errors."""
    if not problem.relations and not problem.domain:
        return
    ranges, bounds = ranges or QuantityRanges(problem), problem.bounds
    need = np.where(ranges.required, ranges.need, 0.0)
    when = "Even at the largest errors allowed" if ranges.error is None else "At these errors"

    def behind(users: Iterable[int], limits: bool = False) -> list[Relation]:
        """Return the rules that give these users floors or limits, or tighten their errors."""
        group = set(users)
        causes = [*bounds.floor_rules, *(bounds.limit_rules if limits else ()), *ranges.tighteners]
        return [relation for relation in causes if group.intersection(users_of(relation.body))]

    for prove in (causes.want_of_power, causes.interference, causes.frame):
        if cause := prove(problem, ranges, when):
            culprits = [*behind(np.flatnonzero(cause.users), cause.with_limits), *cause.rules]
            raise infeasible(problem, culprits, cause.reason, proven=True, users=cause.users)

    for relation in bounds.others:
        constant, varying = relation.form.constant, relation.form.varying.node
        is_off = abs(constant - np.rint(constant)) > 2 * FEASIBLE * max(abs(constant), 1)
        if relation.equality and is_whole(varying) and is_off:
            raise infeasible(problem, [relation], "No whole numbers meet it.", proven=True)
    if not bounds.others and not problem.domain:
        return
    shortfalls = ranges.interval_bounds(ranges.required, ranges.can_be_served).shortfalls
    bounded = [*problem.model.relations, *(part.relation for part in problem.model.conditions)]
    for relation, shortfall in zip(bounded, shortfalls, strict=True):
        if shortfall:
            how = f"falls short by {shortfall:.4g}" if shortfall < np.inf else "is undefined"
            culprits = [relation, *behind(users_of(relation.body), limits=True)]
            raise infeasible(
                problem, culprits, f"Even at best, {relation.name!r} {how}.", proven=True
            )
    if conflict := _conflict_in_power(problem, bounds.others, need, bounds.limit):
        culprits = conflict + behind(np.flatnonzero(need))
        reason = f"No powers within the budget of {problem.budget:.4g} meet all of them."
        raise infeasible(problem, culprits, reason, proven=True)


def _conflict_in_power(
    problem: Problem, relations: Iterable[Relation], lower: Array, upper: Array
) -> list[Relation]:
    """Return the linear power rules that clash, from the multipliers of a least-violation LP."""
    rows, sides, owners = [], [], []
    scale = min(problem.budget, upper.sum()) or 1.0
    for relation in relations:
        constant, factors = relation.form
        if relation.names == {"power"} and is_linear(relation.node):
            row = np.zeros_like(lower)
            row[[leaf.index for leaf in leaves(factors)]] = list(factors.values())
            size = np.abs(row).max()
            for sign in (-direction for direction in relation.monotonicity):
                rows.append([*(sign * row / size), -1.0])
                sides.append(-sign * constant / size / scale)
                owners.append(relation)
    if not rows:
        return []
    shares = np.column_stack([np.minimum(lower, upper), upper]) / scale
    answer = linprog(
        c=[*(0 * lower), 1.0],
        A_ub=[*rows, [1.0] * len(lower) + [0.0]],
        b_ub=[*sides, problem.budget / scale],
        bounds=[*shares, (0, None)],
    )
    if not answer.success or answer.fun < 1e-6:  # well above the LP solver's tolerance
        return []
    return [r for r, price in zip(owners, answer.ineqlin.marginals, strict=False) if price]

"""Proofs that constraints cannot all hold. They use the loosest errors and no local solver."""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.optimize import linprog

from fblmodel.errors import InfeasibleError
from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.language.relation import Relation, quoted_names
from fblmodel.problem import causes
from fblmodel.problem.problem import Problem
from fblmodel.problem.ranges import Reach

_DOMAIN = (
    " What is under a logarithm or a root must be positive, and so must a divisor with a rate."
)


def infeasible(
    problem: Problem,
    relations: Sequence[Relation],
    reason: str,
    *,
    proven: bool,
    users: Mask | None = None,
) -> InfeasibleError:
    """`users` are those to blame; by default, all that the relations name."""
    named = sorted({i for r in relations for i in r.users})
    labels = [problem.labels[i] for i in (named if users is None else np.flatnonzero(users))]
    listed = ", ".join(labels[:12]) + (f" and {len(labels) - 12} more" if len(labels) > 12 else "")
    whom = f" on user{'s' * (len(labels) > 1)} {listed}" if labels else ""
    hint = _DOMAIN * any(relation in problem.domain for relation in relations)
    verdict = "Proven infeasible" if proven else "No feasible point found (one may still exist)"
    return InfeasibleError(
        f"{verdict}: {quoted_names(relations) or 'the problem'}{whom}: {reason}.{hint}",
        proven,
        list(dict.fromkeys(relation.name for relation in relations)),
        labels,
    )


def refuse_if_infeasible(problem: Problem, error: Array | None = None) -> None:
    """Raise where infeasibility can be proven: at these errors, or else at any."""
    if not problem.relations and not problem.domain:
        return
    reach, bounds = Reach(problem, error), problem.bounds
    need = np.where(reach.required, reach.need, 0.0)
    when = "even at the loosest errors" if error is None else "at these errors"

    def behind(users: Iterable[int], limits: bool = False) -> list[Relation]:
        """What gives these users their floors or limits, and what tightens their errors."""
        group = set(users)
        causes = [*bounds.floor_rules, *bounds.limit_rules * limits, *reach.tighteners]
        return [relation for relation in causes if group.intersection(relation.users)]

    for prove in (causes.want_of_power, causes.interference, causes.frame):
        if cause := prove(problem, reach, when):
            culprits = [*behind(np.flatnonzero(cause.users), cause.with_limits), *cause.rules]
            raise infeasible(problem, culprits, cause.reason, proven=True, users=cause.users)

    for relation in bounds.others:
        constant, varying = relation.form.constant, relation.form.varying.node
        if relation.equality and tree.is_whole(varying) and not constant.is_integer():
            raise infeasible(problem, [relation], "no whole numbers meet it", proven=True)
    ranges = reach.ranges(reach.required, reach.able)
    for relation in (*bounds.others, *problem.domain):
        if shortfall := reach.shortfall(relation, ranges):
            how = (
                f"falls short by {shortfall:.4g} at best" if shortfall < np.inf else "is undefined"
            )
            culprits = [relation, *behind(relation.users, limits=True)]
            raise infeasible(problem, culprits, f"{relation.name!r} {how}", proven=True)
    if conflict := _conflict_in_power(problem, bounds.others, need, bounds.limit):
        culprits = conflict + behind(np.flatnonzero(need))
        reason = f"no powers within the budget of {problem.budget:.4g} meet them together"
        raise infeasible(problem, culprits, reason, proven=True)


def _conflict_in_power(
    problem: Problem, relations: Iterable[Relation], lower: Array, upper: Array
) -> list[Relation]:
    """The linear power rules that clash, from the multipliers of a least-violation LP."""
    rows, sides, owners = [], [], []
    for relation in relations:
        constant, factors = relation.form
        if relation.quantities == {"power"} and relation.is_linear:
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

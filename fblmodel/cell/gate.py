"""The gate: the one feasibility check that every method's point passes.

A problem and an allocation go in, for one draw or for a block of draws. What comes out says by how
much the point misses the caps, the budget, the bounds and the rules, and names what is broken.

A miss is a failure of an optimiser, which had to meet the rules. It is an outage of a baseline,
whose powers take no notice of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fblmodel.cell.diagnosis.infeasibility import infeasible
from fblmodel.cell.diagnosis.poles import undefined
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import SolverError
from fblmodel.model.relation import Relation, quoted_names
from fblmodel.tolerances import FEASIBLE
from fblsolvers.outcome import Status

_BREAKS_A_RULE = "it violates"
_UNDEFINED = "the objective is undefined there"


@dataclass(frozen=True)
class Inspection:
    """The violations of one point, or of a point for each draw of a block.

    Violations are relative, and infinite where a miss has no size. For a block, `row` is the draw.
    """

    problem: Problem
    point: Allocation
    tolerance: float
    # Each key is the phrase that reports a miss. The first that applies is the one reported.
    by_requirement: dict[str, Any]
    # The model's relations lie along the last axis. It is None if the model was not needed.
    by_relation: Any

    @property
    def largest(self) -> Any:
        """Return the largest violation of each draw, or 0."""
        return np.fmax.reduce(np.broadcast_arrays(0.0, *self.by_requirement.values()))

    def rejected_rows(self) -> list[int]:
        """Return the draws of a block whose points do not pass."""
        return list(np.flatnonzero(self.largest > self.tolerance).tolist())

    def broken_rules(self, row: Any = ()) -> list[Relation]:
        """Return the relations of the model that the point misses."""
        if self.by_relation is None:
            return []
        places = np.flatnonzero(self.by_relation[row] > self.tolerance)
        return [self.problem.model.relations[place] for place in places]

    def objection(self, row: Any = ()) -> str:
        """Return a phrase that names what is broken, or "" if the point passes."""
        for phrase, violations in self.by_requirement.items():
            # What all draws share, such as a fixed blocklength, has one violation for them all.
            violation = violations[row] if np.ndim(violations) else violations
            if violation > self.tolerance:
                if phrase == _BREAKS_A_RULE:
                    return f"{phrase} {quoted_names(self.broken_rules(row))}"
                return phrase
        return ""

    def raise_if_outage(self, rules: Iterable[Relation]) -> None:
        """Raise if a baseline's point misses one of these rules, or has no objective."""
        broken = self.broken_rules()
        if missed := [rule for rule in rules if rule in broken]:
            raise infeasible(self.problem, missed, outage_message(missed), proven=False)
        if self.by_requirement.get(_UNDEFINED, 0.0) > self.tolerance:
            raise undefined(self.problem, self.point)


@np.errstate(all="ignore")
def inspect(problem: Problem, point: Allocation, tolerance: float = FEASIBLE) -> Inspection:
    """Measure a point against everything that an answer must meet."""
    by_requirement = _bound_violations(problem, point)
    by_relation = None
    # A normalised objective is defined everywhere, so without rules no model need be built.
    if problem.relations or not problem.is_normalised:
        evaluation = problem.evaluate(point)
        by_relation = evaluation.violations
        by_requirement[_BREAKS_A_RULE] = evaluation.violation
        by_requirement[_UNDEFINED] = np.where(evaluation.score > -np.inf, 0.0, np.inf)
    return Inspection(problem, point, tolerance, by_requirement, by_relation)


def objection(problem: Problem, point: Allocation, tolerance: float = FEASIBLE) -> str:
    """Return a phrase that says why one point is no answer, or "" if it is one."""
    return inspect(problem, point, tolerance).objection()


def infeasibility(problem: Problem, point: Allocation) -> Any:
    """Return the largest relative violation of each draw, or 0."""
    return inspect(problem, point).largest


def outage_message(missed: Iterable[Relation]) -> str:
    """Return the sentence that reports the rules which a baseline misses."""
    return f"This baseline keeps its own powers, and they miss {quoted_names(missed)}."


def failure(reason: str) -> SolverError:
    """Return the error that reports an optimiser's point which does not pass."""
    message = f"The method's point is no answer: {reason}. Try method 'alternating' or 'global'."
    return SolverError(message, Status.VIOLATION)


def _bound_violations(problem: Problem, point: Allocation) -> dict[str, Any]:
    """Return the violations of the caps, the budget and the ranges of the decisions."""
    power, error, length, chosen = point
    variables = problem.formulation.user_variables
    over_cap = np.where(error < 0, np.inf, error / problem.caps - 1)
    bad_length = (length < problem.shortest) | (length > problem.longest) | (length % 1 != 0)
    is_outside = (chosen < variables.low) | (chosen > variables.high)
    bad_variable = is_outside | (variables.is_whole & (chosen % 1 != 0))
    return {
        "it holds numbers that are not finite": _infinite_if_any(~np.isfinite(power + error)),
        "a power is negative": _infinite_if_any(power < 0),
        "an error lies outside 0 and its cap": over_cap.max(axis=-1),
        "a blocklength is not a whole number within its range": _infinite_if_any(bad_length),
        "its powers sum to more than the budget": power.sum(axis=-1) / problem.budget - 1,
        "a variable is outside its bounds, or not whole": _infinite_if_any(bad_variable),
    }


def _infinite_if_any(is_wrong: Any) -> Any:
    return np.where(is_wrong.any(axis=-1), np.inf, 0.0)

"""What a method returns: for one problem, or for a block of draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.incumbent import Step
from fblmodel.model.relation import Relation
from fblmodel.tolerances import FEASIBLE
from fblsolvers.outcome import Status


class Check(NamedTuple):
    """A row of the cross-checks."""

    check: str
    outcome: str  # passed, failed, agrees, differs or not applicable
    found: float = np.nan
    expected: float = np.nan
    disagreement: float = np.nan
    tolerance: float = np.nan
    detail: str = ""

    @property
    def has_failed(self) -> bool:
        return self.outcome == "failed"


@dataclass(frozen=True)
class Solution:
    point: Allocation
    solvers: Mapping[str, str] = field(default_factory=dict)
    status: Status = Status.CONVERGED
    bound: float | None = None  # on the objective
    notes: tuple[str, ...] = ()
    steps: Sequence[Step] = ()
    checks: Sequence[Check] = ()
    free: tuple[str, ...] = EVERYTHING  # the decisions that were optimised
    tolerance: float = FEASIBLE  # to which the point is held


@dataclass
class Solutions:
    """A row for each draw. A draw that is "infeasible" or "failed" holds NaN."""

    points: Allocation
    status: Any  # an object array of strings
    bound: Array | None = None
    messages: dict[int, str] = field(default_factory=dict)  # why a row has no answer
    missed: dict[int, list[Relation]] = field(default_factory=dict)  # the rules, where known

    @classmethod
    def converged(cls, points: Allocation) -> "Solutions":
        return cls(points, np.full(len(points.power), Status.CONVERGED.value, dtype=object))

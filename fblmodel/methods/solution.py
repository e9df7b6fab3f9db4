"""The records that a method returns, for one draw or for a block of draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation
from fblmodel.helpers.validation import Array
from fblmodel.model.relation import Relation
from fblmodel.tolerances import FEASIBLE
from fblsolvers.outcome import Status


class Check(NamedTuple):
    """One cross-check of an answer against an independent calculation."""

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


class ModelStep(NamedTuple):
    """One row of the history of a Model's solve."""

    turn: int  # of the alternation, or else the number of the start
    step: str  # the block's variables, "start" or "descent"
    solver: str
    objective: float  # after this step


@dataclass(frozen=True)
class Solution:
    """A method's answer for one draw, with the record of how it was found."""

    # This is an Allocation for a cell, and flat arrays by key for a Model.
    point: Any
    # This names the solver of each step.
    solvers: Mapping[str, str] = field(default_factory=dict)
    status: Status = Status.CONVERGED
    # No feasible point has a better objective than this. It is None if nothing is proven.
    bound: float | None = None
    # These sentences are shown to the user with the result.
    notes: tuple[str, ...] = ()
    steps: Sequence[Any] = ()  # each a Step of a cell, or a ModelStep
    checks: Sequence[Check] = ()
    # These decisions were optimised, so the KKT conditions and the prices concern them alone.
    free: tuple[str, ...] = EVERYTHING
    # The gate allows the point this relative violation.
    tolerance: float = FEASIBLE
    # The point was chosen without regard to the rules, so a miss is an outage and no failure.
    ignores_rules: bool = False
    # For a Model: the starts that were tried, and the distinct ones that reached this optimum.
    starts: int = 0
    agreeing: int = 0
    # These sentences join the notes and are raised as warnings, since the numbers may mislead.
    cautions: tuple[str, ...] = ()


@dataclass
class Solutions:
    """A method's answers for a block of draws, with a row for each draw.

    A draw that is "infeasible" or "failed" holds NaN.
    """

    points: Allocation
    # This is an object array that holds each draw's status as a string.
    status: Any
    # No feasible point of a draw has a better objective than its entry here.
    bound: Array | None = None
    # For each row without an answer, this says why.
    messages: dict[int, str] = field(default_factory=dict)
    # For each outage, these are the rules that the point missed.
    missed: dict[int, list[Relation]] = field(default_factory=dict)
    # The points were chosen without regard to the rules, so a miss is an outage and no failure.
    ignores_rules: bool = False

    @classmethod
    def converged(cls, points: Allocation, ignores_rules: bool = False) -> "Solutions":
        """Return these points, each with the status "converged"."""
        status = np.full(len(points.power), Status.CONVERGED.value, dtype=object)
        return cls(points, status, ignores_rules=ignores_rules)

    def discard(self, row: int, status: Status, message: str) -> None:
        """Replace a draw's point by NaN, and record why it has no answer."""
        self.status[row] = status.value
        self.messages[row] = message
        self.points.power[row] = self.points.error[row] = np.nan

"""The incumbent of a search: the best feasible point so far, and how it was reached.

Steps offer it their points. It keeps the best one, and a row of history for each offer.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fblmodel.cell.diagnosis.poles import unbounded
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import SolverError
from fblmodel.model.standard_form import Evaluation
from fblsolvers.outcome import Status


class Step(NamedTuple):
    """This is one row of the history."""

    start: int  # which starting point
    step: str  # error, power, joint or silence
    solver: str
    objective: float  # of the point that the method holds after this step
    trial_objective: float  # of the point that this step proposed
    max_error: float  # of the proposed point


@dataclass
class Incumbent:
    """This holds the best feasible point that has been offered, with the history and notes."""

    problem: Problem
    best: Allocation | None = None
    score: float = -np.inf
    objective: float = np.nan
    steps: list[Step] = field(default_factory=list)
    start: int = 0  # the number of the current starting point
    solved: bool = False  # whether a solver has proposed a point with power, good or bad
    notes: list[str] = field(default_factory=list)

    def offer(
        self,
        point: Allocation,
        evaluation: Evaluation,
        step: str,
        solver: str,
        eligible: bool = True,
    ) -> float:
        """Keep an eligible, feasible point that is no worse than the best. Return its score."""
        self.solved |= eligible and bool(point.power.any())
        if eligible and evaluation.is_feasible and evaluation.score >= self.score:
            if evaluation.score == np.inf:
                raise unbounded(self.problem, point)
            self.best = point
            self.score = evaluation.score
            self.objective = float(evaluation.objective)
        if self.best is not None:
            trial = float(evaluation.objective), float(point.error.max())
            self.steps.append(Step(self.start, step, solver, self.objective, *trial))
        return float(evaluation.score)

    def offer_silence(self, point: Allocation) -> None:
        """Offer the point with every power at 0, if that is feasible."""
        silence = point._replace(power=np.zeros(self.problem.users))
        if (evaluation := self.problem.evaluate(silence)).is_feasible:
            self.offer(silence, evaluation, "silence", "none")

    def outlasts(self, failure: SolverError) -> bool:
        """Say whether the best point still stands: a solver answered, and only the time ran out."""
        return failure.status == Status.TIME_LIMIT and self.solved and self.best is not None

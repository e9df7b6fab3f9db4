"""The best feasible point so far, and the history of how it was reached."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fblmodel.cell.diagnosis.poles import unbounded
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import SolverError
from fblmodel.model.standard_form import Evaluation
from fblsolvers.outcome import Status


class Step(NamedTuple):
    """A row of the history."""

    start: int  # which starting point
    step: str  # error, power, joint or silence
    solver: str
    objective: float  # of the point that the method holds after this step
    trial_objective: float  # of the point that this step proposed
    max_error: float  # of the proposed point


@dataclass
class Incumbent:
    problem: Problem
    best: Allocation | None = None
    score: float = -np.inf
    objective: float = np.nan
    steps: list[Step] = field(default_factory=list)
    start: int = 0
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
        """Keep the point if it is feasible and no worse than the best. Returns its score."""
        self.solved |= eligible and bool(point.power.any())
        if eligible and evaluation.is_feasible and evaluation.score >= self.score:
            if evaluation.score == np.inf:
                raise unbounded(self.problem, point)
            self.best, self.score, self.objective = (
                point,
                evaluation.score,
                float(evaluation.objective),
            )
        if self.best is not None:
            trial = float(evaluation.objective), float(point.error.max())
            self.steps.append(Step(self.start, step, solver, self.objective, *trial))
        return float(evaluation.score)

    def offer_silence(self, point: Allocation) -> None:
        silence = point._replace(power=np.zeros(self.problem.users))
        if (evaluation := self.problem.evaluate(silence)).is_feasible:
            self.offer(silence, evaluation, "silence", "none")

    def outlasts(self, failure: SolverError) -> bool:
        """Whether the best point still stands: only the time ran out, and a solver had answered."""
        return failure.status == Status.TIME_LIMIT and self.solved and self.best is not None

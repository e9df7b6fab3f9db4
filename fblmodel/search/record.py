"""The best feasible point so far, and the history of how it was reached."""

from dataclasses import dataclass, field

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.problem.figures import is_feasible, score
from fblmodel.problem.poles import unbounded
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.steps.answers import Step


@dataclass
class Record:
    problem: Problem
    best: Allocation | None = None
    score: float = -np.inf
    steps: list[Step] = field(default_factory=list)
    start: int = 0
    solved: bool = False  # whether a solver has proposed a point with power, good or bad
    notes: list[str] = field(default_factory=list)

    def offer(self, point: Allocation, step: str, solver: str, eligible: bool = True) -> float:
        """Keep the point if it is no worse than the best, and return its score."""
        value = score(self.problem, point)
        if eligible and value == np.inf:
            raise unbounded(self.problem, point)
        self.solved |= eligible and bool(point.power.any())
        if eligible and value >= self.score and value > -np.inf:
            self.best, self.score = point, value
        if self.best is not None:
            largest = float(point.error.max())
            held, trial = (
                self.problem.sense * (self.problem.goal.constant + np.array([self.score, value]))
                + 0.0
            )
            self.steps.append(Step(self.start, step, solver, float(held), float(trial), largest))
        return value

    def offer_silence(self, point: Allocation) -> None:
        silence = point._replace(power=np.zeros(self.problem.users))
        if is_feasible(self.problem, silence):
            self.offer(silence, "silence", "none")

    def outlasts(self, failure: SolverError) -> bool:
        """Whether the best point still stands: only the time ran out, and a solver had answered."""
        return failure.status == "time_limit" and self.solved and self.best is not None

"""The search over served sets that both the alternation and a lone power step run."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.inputs import Array, Mask
from fblmodel.problem.bounds import floor_power, simple_bounds, spread_power
from fblmodel.problem.figures import is_feasible, objective, point
from fblmodel.problem.infeasibility import infeasible
from fblmodel.problem.problem import Problem
from fblmodel.search import starts
from fblmodel.steps.answers import Step
from fblmodel.steps.base import Proposal

Descend = Callable[[Array, Array], None]  # from powers and errors, offering its points

_ESTIMATE_ERROR = 1e-4
_ALL_SETS_UP_TO = 5  # users, where each set costs a solve
_NO_POINT = ("infeasible", "locally_infeasible")


@dataclass
class Record:
    """The best feasible point so far, and the history of how it was reached."""

    problem: Problem
    best: Proposal | None = None
    value: float = -np.inf
    steps: list[Step] = field(default_factory=list)
    start: int = 0
    solved: bool = False  # whether a solver has proposed a point with power, good or bad
    notes: list[str] = field(default_factory=list)

    def offer(self, proposal: Proposal, step: str, solver: str, eligible: bool = True) -> float:
        """Keep the point if it is no worse than the best, and return its objective."""
        value = objective(self.problem, proposal.power, proposal.error)
        self.solved |= eligible and bool(proposal.power.any())
        if eligible and value >= self.value:
            self.best, self.value = proposal, value
        if self.best is not None:
            largest = float(proposal.error.max())
            self.steps.append(Step(self.start, step, solver, self.value, value, largest))
        return value

    def offer_silence(self, error: Array) -> None:
        power = np.zeros_like(error)
        if is_feasible(self.problem, power, error):
            self.offer(Proposal(power, error), "silence", "none")

    def outlasts(self, failure: SolverError) -> bool:
        """Whether the best point still stands: only the time ran out, and a solver had answered."""
        return failure.status == "time_limit" and self.solved and self.best is not None


def search(record: Record, descend: Descend, error: Array | None = None) -> None:
    """Descend from the promising sets: at these errors, or with the errors free."""
    problem = record.problem
    if problem.relations:
        _ConstrainedSearch(record, descend, error).run()
    else:
        for start in starts.ranked_starts(problem, error):
            # At fixed errors the estimate is in other units, and a solve is cheap.
            hopeless = error is None and start.estimate < record.value - _ESTIMATE_ERROR
            if hopeless and record.solved:
                break
            record.start += 1
            descend(start.power, start.error)


class _ConstrainedSearch:
    """Estimates know no constraints, so here every set that is tried goes to the solver.

    A user with a floor has power in every set. Membership gives it more than its floor needs.
    """

    def __init__(self, record: Record, descend: Descend, error: Array | None) -> None:
        self.record, self.descend, self.fixed_error = record, descend, error
        self.problem = problem = record.problem
        self.error = problem.caps if error is None else error
        self.bounds = simple_bounds(problem)
        self.need = floor_power(problem, self.bounds.floor, self.error)
        self.able = (self.bounds.limit > 0) & (self.error > 0)
        self.tried: set[bytes] = set()
        self.failures: list[SolverError] = []
        self.succeeded = False  # from a start with power; silence needs no solver

    def run(self) -> None:
        problem, users = self.problem, len(self.need)
        free = starts.ranked_starts(problem, self.fixed_error) if problem.weight > 0 else []
        for start in free:
            if is_feasible(problem, start.power, start.error):
                self._descend(start.power, start.error)
        if users <= _ALL_SETS_UP_TO:
            seeds = [*starts.all_sets(users)]
        else:
            worth = starts.merit(problem, self.error)
            seeds = [start.power > 0 for start in free[:1]]
            seeds += [*starts.prefixes(worth, np.append(0, np.geomspace(1, users, 8)))]
        for members in seeds:
            self._try(members)
        while users > _ALL_SETS_UP_TO and self._climb():
            pass
        self._report()

    def _climb(self) -> bool:
        best, before = self.record.best, self.record.value
        if best is None:
            return False
        spare = point(self.problem, best.power, best.error)["rate"] - self.bounds.floor
        members = (best.power > 0) & ((self.bounds.floor == 0) | (spare > 1e-6))
        worth = starts.merit(self.problem, np.where(best.error > 0, best.error, self.error))
        worth = np.where(members, spare / np.where(members, best.power, 1), worth * self.able)
        for neighbour in starts.neighbours(members, worth, swaps=3):
            self._try(neighbour)
            if self.record.value > before + 1e-9:
                return True
        return False

    def _try(self, members: Mask) -> None:
        members = members & self.able
        if members.tobytes() not in self.tried:
            self.tried.add(members.tobytes())
            power = spread_power(self.problem, self.need, self.bounds.limit, members)
            self._descend(power, self.error)

    def _descend(self, power: Array, error: Array) -> None:
        self.record.start += 1
        try:
            self.descend(power, error)
            self.succeeded |= bool(power.any())
        except SolverError as failure:
            if failure.status == "time_limit":
                raise
            self.failures.append(failure)

    def _report(self) -> None:
        """A start that leads nowhere is normal. A solver that fails from them all is not."""
        record = self.record
        dead_ends = [failure for failure in self.failures if failure.status in _NO_POINT]
        faults = [f for f in self.failures if f.status not in (*_NO_POINT, "violation")]
        if record.best is None and dead_ends:
            reason = f"none of {record.start} starts reached one. First: {dead_ends[0]}"
            relations = self.problem.relations
            raise infeasible(self.problem, relations, reason.rstrip("."), proven=False)
        if self.failures and not self.succeeded and (record.best is None or self.able.any()):
            raise (faults or self.failures)[0]
        if faults:
            record.notes.append(
                f"{len(faults)} of {record.start} starts failed. First: {faults[0]}"
            )

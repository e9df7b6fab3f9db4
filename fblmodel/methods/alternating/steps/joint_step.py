"""The joint step: every decision at once by IPOPT, and whole blocklengths by branch and bound."""

from functools import partial

from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation
from fblmodel.methods.alternating.incumbent import Record
from fblmodel.methods.alternating.local_solve import CellDescent
from fblmodel.methods.registry import unavailable
from fblmodel.model.standard_form import Verdict
from fblmodel.search.clock import Clock
from fblmodel.search.integers import BranchAndBound
from fblmodel.search.local import Found
from fblmodel.search.nlp_solvers import engine


class JointStep:
    name = "ipopt"

    def __init__(self, record: Record, clock: Clock) -> None:
        self._record, self._problem = record, record.problem
        run = engine(self.name, {}, partial(unavailable, "power", self.name))
        self._descent = CellDescent(self._problem, EVERYTHING, self.name, run, clock)
        model = self._problem.formulation.joint_program.model
        self._integers = BranchAndBound(model, self._descent.within, self._keep)

    def descend(self, start: Allocation, is_first: bool) -> tuple[Allocation, Verdict]:
        """Offers the best whole points, and returns the relaxed optimum."""
        found, box = self._descent.run(start, tries_picks=is_first)
        self._integers.run(found, box, self._record.score)
        return self._problem.allocation_at(found.point), found.verdict

    def _keep(self, found: Found) -> None:
        point = self._problem.allocation_at(found.point)
        self._record.offer(point, found.verdict, "joint", self.name)

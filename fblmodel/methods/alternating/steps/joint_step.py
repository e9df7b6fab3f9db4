"""The joint step: all decisions at once by one solver, and whole lengths by branch and bound."""

from functools import partial

from fblmodel.cell.optimality import EVERYTHING
from fblmodel.cell.problem import Allocation
from fblmodel.methods.alternating.incumbent import Incumbent
from fblmodel.methods.alternating.local_solve import LocalSolve
from fblmodel.methods.settings import Options
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.integers.branching import BranchAndBound
from fblmodel.search.local import LocalSolution
from fblmodel.search.nlp_solvers import nlp_solver, unknown_solver


class JointStep:
    """This optimises every decision from a start, and offers what it finds to the incumbent."""

    def __init__(self, incumbent: Incumbent, clock: Clock, solver: str, options: Options) -> None:
        self._incumbent, self._problem, self.name = incumbent, incumbent.problem, solver
        run = nlp_solver(solver, options, partial(unknown_solver, solver))
        self._descent = LocalSolve(self._problem, EVERYTHING, self.name, run, clock)
        model = self._problem.formulation.joint_program.model
        self._integers = BranchAndBound(model, self._descent.within, self._keep)

    def descend(self, start: Allocation, is_first: bool) -> tuple[Allocation, Evaluation]:
        """Offer the best points with whole lengths, and return the optimum with real ones."""
        solution, box = self._descent.run(start, tries_other_arguments=is_first)
        self._integers.run(solution, box, self._incumbent.score)
        return self._problem.allocation_at(solution.point), solution.evaluation

    def _keep(self, solution: LocalSolution) -> None:
        """Offer a point with whole lengths to the incumbent."""
        point = self._problem.allocation_at(solution.point)
        self._incumbent.offer(point, solution.evaluation, "joint", self.name)

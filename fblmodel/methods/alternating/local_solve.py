"""A local solve of the nonlinear program, within one set of served users.

It takes a starting allocation, and bounds the decisions by what is known about cells. It returns
the local optimum and those bounds. The "dip" is the range of low SNRs where the rate f is below 0.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fblmodel.cell.presolve.bound_propagation import floor_power
from fblmodel.cell.presolve.floors_and_limits import ANY_RATE
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import Route, route
from fblmodel.errors import SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.clean_up import clean_up
from fblmodel.model.program import LARGEST_T
from fblmodel.model.standard_form import Box, Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.local import Descent, LocalSolution, NlpSolver, passed_over
from fblmodel.theory import rates

# The bounds on a power are these multiples of what its floor needs and of the budget. They lie just
# outside of the rules, which they only guard.
_BELOW_NEED, _ABOVE_BUDGET = 0.98, 1.21
_SILENT_ERROR = float(rates.q_function(LARGEST_T))


@dataclass(frozen=True)
class LocalSolve:
    """This moves the powers, and the other decisions too if "error" is `free`.

    Silent users stay silent.
    """

    problem: Problem
    free: Collection[str]
    name: str
    nlp_solver: NlpSolver
    clock: Clock
    is_global: bool = False

    def run(
        self, start: Allocation, tries_other_arguments: bool = True
    ) -> tuple[LocalSolution, Box]:
        """Return the local optimum, with chosen lengths as real numbers, and the box it lies in."""
        problem = self.problem
        floor = problem.bounds.floor if self.is_global else problem.bounds.served_floor
        need = floor_power(problem, floor, problem.caps)
        # A long first step could throw a user into the dip of f, from which it only falls silent.
        guarded = np.zeros(problem.users, bool)
        if not self.is_global and route(problem) is not Route.PAPER and not floor.all():
            guarded = (problem.values(start)["rate"] > 0) & (floor == 0)
        point = problem.point(start)
        if guarded.any():
            clear = floor_power(problem, np.where(guarded, ANY_RATE, 0.0), start.error)
            box = self._box(start, np.maximum(need, clear))
            try:
                solution = self.within(point, box, tries_other_arguments)
                if (solution.point["power"] >= clear).all():
                    return solution, box
                point = {**solution.point, "served": point["served"]}
            except SolverError as failure:
                # If power only ever costs, a user without a rate is better left out.
                if passed_over(failure) and problem.formulation.is_monotone:
                    raise
        box = self._box(start, need)
        return self.within(point, box, tries_other_arguments), box

    def within(self, start: Point, box: Box, tries_other_arguments: bool = False) -> LocalSolution:
        """Return the local optimum that a descent from `start` reaches inside the box."""
        formulation = self.problem.formulation
        program = formulation.joint_program if "error" in self.free else formulation.power_program
        descent = Descent(
            self.name, self.nlp_solver, program, partial(self._evaluate, start), self.clock
        )
        solution = descent.run(self._for_solver(start), box, tries_other_arguments)
        kept = {} if "error" in self.free else {"error": start["error"]}
        return solution._replace(point={**solution.point, **kept})

    def _for_solver(self, point: Point) -> Point:
        """Raise fixed errors above 0, where a silent user's rate would be 0 · ∞."""
        if "error" in self.free:
            return point
        return {**point, "error": np.maximum(point["error"], rates.LEAST_ERROR)}

    def _evaluate(self, start: Point, versions: Sequence[Point]) -> tuple[Point, Evaluation]:
        """Clean up the solver's point, and return it with its evaluation."""
        kept = {} if "error" in self.free else {"error": start["error"]}
        raw = self.problem.allocation_at({**versions[-1], **kept})
        snapped = self.problem.allocation_at({**versions[0], **kept})
        cleaned, evaluation = clean_up(self.problem, raw, self.free, snapped)
        point = {**self.problem.point(cleaned), "served": start["served"]}
        return self._for_solver(point), evaluation

    def _box(self, start: Allocation, need: Array) -> Box:
        """Return the bounds on the decisions, where `need` is each user's least power.

        A decision that can help in only one direction is fixed at that end.
        """
        problem, members, caps = self.problem, start.power > 0, self.problem.caps
        low = {"power": np.where(members, _BELOW_NEED * np.minimum(need, problem.budget), 0.0)}
        high = {"power": np.where(members, _ABOVE_BUDGET * problem.budget, 0.0)}
        if "error" in self.free:
            helpful_moves = problem.formulation.helpful_moves
            least = np.minimum(np.where(members, rates.LEAST_ERROR, _SILENT_ERROR), caps / 50)
            may_fall = helpful_moves.smaller_error | (members & helpful_moves.lower_rate)
            low["error"] = np.where(may_fall, least, caps)
            high["error"] = np.where(members | helpful_moves.larger_error, caps, low["error"])
            may_shrink = members | helpful_moves.shorter
            low["blocklength"] = np.where(may_shrink, problem.shortest, problem.longest)
            may_grow = members | helpful_moves.longer
            high["blocklength"] = np.where(may_grow, problem.longest, low["blocklength"])
            user_variables = problem.formulation.user_variables
            low |= user_variables.named(user_variables.low)
            high |= user_variables.named(user_variables.high)
        return Box(low, high)

"""A local solve within one set of served users, with what we know of cells as its bounds."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fblmodel.cell.bound_propagation import floor_power
from fblmodel.cell.floors_and_limits import ANY_RATE
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.routes import Route, route
from fblmodel.errors import SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.clean_up import tidy
from fblmodel.model.program import LARGEST_T
from fblmodel.model.standard_form import Box, Verdict
from fblmodel.search.clock import Clock
from fblmodel.search.local import Descent, Engine, Found, passed_over
from fblmodel.theory import rates

_BELOW, _ABOVE = 0.98, 1.21  # bounds on power lie just outside of the rules, which they only guard
_SILENT_ERROR = float(rates.q_function(LARGEST_T))


@dataclass(frozen=True)
class CellDescent:
    """Moves the powers, and the other decisions too if "error" is `free`. Silent users stay so."""

    problem: Problem
    free: Collection[str]
    name: str
    engine: Engine
    clock: Clock
    is_global: bool = False

    def run(self, start: Allocation, tries_picks: bool = True) -> tuple[Found, Box]:
        """The point, with any chosen lengths as real numbers, and the box that it was found in."""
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
                found = self.within(point, box, tries_picks)
                if (found.point["power"] >= clear).all():
                    return found, box
                point = {**found.point, "served": point["served"]}
            except SolverError as failure:
                # If power only ever costs, a user without a rate is better left out.
                if passed_over(failure) and problem.formulation.is_natural:
                    raise
        box = self._box(start, need)
        return self.within(point, box, tries_picks), box

    def within(self, start: Point, box: Box, tries_picks: bool = False) -> Found:
        formulation = self.problem.formulation
        program = formulation.joint_program if "error" in self.free else formulation.power_program
        descent = Descent(self.name, self.engine, program, partial(self._judge, start), self.clock)
        found = descent.run(self._for_solver(start), box, tries_picks)
        kept = {} if "error" in self.free else {"error": start["error"]}
        return found._replace(point={**found.point, **kept})

    def _for_solver(self, point: Point) -> Point:
        """An error that is kept at 0 would make a silent user's rate 0 · ∞."""
        if "error" in self.free:
            return point
        return {**point, "error": np.maximum(point["error"], rates.LEAST_ERROR)}

    def _judge(self, start: Point, versions: Sequence[Point]) -> tuple[Point, Verdict]:
        kept = {} if "error" in self.free else {"error": start["error"]}
        ends = (self.problem.allocation_at({**versions[k], **kept}) for k in (-1, 0))
        point, verdict = tidy(self.problem, next(ends), self.free, next(ends))
        return self._for_solver({**self.problem.point(point), "served": start["served"]}), verdict

    def _box(self, start: Allocation, need: Array) -> Box:
        """A decision that can only help one way is fixed at that end."""
        problem, members, caps = self.problem, start.power > 0, self.problem.caps
        low = {"power": np.where(members, _BELOW * np.minimum(need, problem.budget), 0.0)}
        high = {"power": np.where(members, _ABOVE * problem.budget, 0.0)}
        if "error" in self.free:
            pushes = problem.formulation.pushes
            least = np.minimum(np.where(members, rates.LEAST_ERROR, _SILENT_ERROR), caps / 50)
            may_fall = pushes.smaller_error | (members & pushes.lower_rate)
            low["error"] = np.where(may_fall, least, caps)
            high["error"] = np.where(members | pushes.larger_error, caps, low["error"])
            may_shrink = members | pushes.shorter
            low["blocklength"] = np.where(may_shrink, problem.shortest, problem.longest)
            may_grow = members | pushes.longer
            high["blocklength"] = np.where(may_grow, problem.longest, low["blocklength"])
            own = problem.formulation.own
            low, high = low | own.named(own.low), high | own.named(own.high)
        return Box(low, high)

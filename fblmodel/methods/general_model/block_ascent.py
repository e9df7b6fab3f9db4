"""The method "alternating" for a Model: block coordinate ascent, by solvers or by formulas.

An instance and its blocks go in. The blocks take turns from a feasible start, until a whole turn
gains nothing. A formula's step is checked against a solver's on the same block. At the end, a solve
over all variables tells an optimum of the whole model from a point where the turns only stalled.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fblmodel.errors import CrossCheckError, InfeasibleError, SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.methods.general_model import searches, user_function
from fblmodel.methods.general_model.blocks import VariableBlock, blocks_of
from fblmodel.methods.settings import Settings, solver_name
from fblmodel.methods.solution import Check, ModelStep, Solution
from fblmodel.model.instance import Instance
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.clock import Clock
from fblmodel.search.local import passed_over
from fblmodel.tolerances import PROOF_GAP
from fblsolvers.outcome import Status

_TURNS = 100  # blocks that are still gaining after so many turns are too closely coupled
_WHOLE = "the whole model"


def solve(instance: Instance, settings: Settings) -> Solution:
    """Alternate over the blocks, and say whether the end is an optimum."""
    return _BlockAscent(instance, settings).run()


class _BlockAscent:
    """One run, with the point that it holds and the best one so far."""

    def __init__(self, instance: Instance, settings: Settings) -> None:
        self.instance, self.settings = instance, settings
        self.blocks = blocks_of(instance, settings)
        self.clock = Clock(settings.time_limit)
        self.point = self.best = searches.feasible_start(instance, self._settings())
        self.steps = [ModelStep(0, "start", "none", self._objective(self.point))]
        self.checks: list[Check] = []
        self.notes: list[str] = []

    def run(self) -> Solution:
        """Return the best point of all turns."""
        try:
            status = self._outcome(self._take_turns())
        except SolverError as failure:
            if failure.status != Status.TIME_LIMIT:
                raise
            status = Status.TIME_LIMIT
            self.notes.append(f"{failure} This is the best feasible point found by then.")
        return Solution(
            self.best,
            {f"block {block.label}": solver_name(block.solver) for block in self.blocks},
            status,
            notes=tuple(dict.fromkeys(self.notes)),
            steps=self.steps,
            checks=self.checks,
            free=tuple(variable.key for variable in self.instance.free),
            starts=1,
            agreeing=1,
        )

    def _take_turns(self) -> bool:
        """Take turns until one gains nothing, and say whether that happened within the limit.

        The first and the last turn search each block from many starts. The others start where
        they are, which is far quicker.
        """
        is_thorough = True
        for turn in range(1, (self.settings.max_iterations or _TURNS) + 1):
            before = self._evaluate(self.point)
            for block in self.blocks:
                self._step(turn, block, is_thorough)
            after = self._evaluate(self.point)
            has_settled = not after.beats(before.score) and not before.beats(after.score)
            if has_settled and is_thorough:
                return True
            is_thorough = has_settled
        return False

    def _step(self, turn: int, block: VariableBlock, is_thorough: bool) -> None:
        others = (x.key for x in self.instance.free if x not in block.variables)
        part = self.instance.holding({key: self.point[key] for key in others})
        part.starts = {x.key: self.point[x.key] for x in block.variables}
        settings = self._settings(block.solver if isinstance(block.solver, str) else None)
        by_solver = self._solver_step(
            part, settings if is_thorough else replace(settings, starts=1)
        )
        if isinstance(block.solver, str):
            self.point = by_solver
        else:
            self.point = self._formula_step(block, part, by_solver)
        if self._evaluate(self.point).score >= self._evaluate(self.best).score:
            self.best = self.point
        name = solver_name(block.solver)
        self.steps.append(ModelStep(turn, block.label, name, self._objective(self.point)))

    def _solver_step(self, part: Instance, settings: Settings) -> Point:
        """Return the block's best point by a solver, or the present one if that is no worse."""
        try:
            found = searches.by_solver(part, settings).point
        except InfeasibleError:  # the present point may be the only one that fits
            return self.point
        except SolverError as failure:
            self.notes.append(f"A solver's step failed, and was left out. {passed_over(failure)}")
            return self.point
        gains = self._evaluate(found).score > self._evaluate(self.point).score
        return found if gains else self.point

    def _formula_step(self, block: VariableBlock, part: Instance, by_solver: Point) -> Point:
        """Return the formula's point, after checking it against the solver's."""
        name, expected = solver_name(block.solver), self._objective(by_solver)
        title = f"{name}, for {block.label}"
        try:
            point = self._formula_point(block, part)
        except InfeasibleError as outage:
            check = Check(title, "failed", np.nan, expected, np.inf, PROOF_GAP, str(outage))
            point = self.point
        else:
            found = self._evaluate(point)
            gap = self.instance.stated.gap(found, expected)
            check = Check(title, "passed", float(found.objective), expected, gap, PROOF_GAP)
            if gap > PROOF_GAP:
                detail = f"It gives {check.found:.10g}, where a solver reaches {expected:.10g}."
                check = check._replace(outcome="failed", detail=detail)
        self.checks.append(check)
        if check.has_failed and self.settings.cross_check is not False:
            held = self.instance.values(part.held)
            raise CrossCheckError(
                f"The step by {name} for {block.label} fails its cross-check. {check.detail} The "
                f"other variables were {held}. To go on with the formula, pass cross_check=False.",
                check.found,
                expected,
            )
        return point

    def _formula_point(self, block: VariableBlock, part: Instance) -> Point:
        assert callable(block.solver)
        name = solver_name(block.solver)
        returned = user_function.call(block.solver, user_function.KnownNumbers(part, self.point))
        if len(block.names) == 1 and not isinstance(returned, Mapping | None):
            returned = {block.names[0]: returned}
        numbers = user_function.checked(name, part, returned)
        for other in (x.name for x in part.declared.values() if x.key in numbers):
            if other not in block.names:
                raise SolverError(f"{name} returned {other!r}, which is not in its block.")
        moved = {x.key: numbers[x.key] for x in block.variables if x.key in numbers}
        found = user_function.completed(name, part, moved, self._settings(), searches.by_solver)
        return dict(found.point)

    def _outcome(self, has_settled: bool) -> Status:
        """Check the best point against a solve over all variables that starts from it."""
        here = self._evaluate(self.best)
        joint = searches.descent_from(self.instance, self.best, self._settings())
        if self.instance.free and self.instance.program.plateau.holds_at(self.best):
            self.notes.append(searches.PLATEAU)
            return Status.STALLED
        if joint is None:
            self.checks.append(searches.optimality_check(self.instance, self.best))
            is_optimum = not self.checks[-1].has_failed
            evidence = "The KKT conditions do not hold here."
        else:
            reached = self._objective(joint)
            gap = self.instance.stated.gap(here, reached)
            is_optimum = gap <= PROOF_GAP
            outcome = "passed" if is_optimum else "differs"
            self.checks.append(Check(_WHOLE, outcome, here.objective, reached, gap, PROOF_GAP))
            evidence = f"Moving all variables together from here reaches {reached:.8g}."
        if is_optimum:
            self.notes.append("The turns reached a local optimum of the whole model.")
            return Status.CONVERGED
        ending = "stalled" if has_settled else "reached max_iterations"
        self.notes.append(f"The turns {ending}, at no optimum of the whole model. {evidence}")
        return Status.STALLED if has_settled else Status.ITERATION_LIMIT

    def _settings(self, solver: str | None = None) -> Settings:
        """Return the settings of one solve, in the time that is left."""
        default = self.settings.solver or "ipopt"
        options = self.settings.options if solver in (None, default) else None
        limit = self.clock.remaining()
        return replace(
            self.settings,
            solver=solver or default,
            options=options,
            time_limit=limit,
            cross_check=False,
        )

    def _evaluate(self, point: Point) -> Evaluation:
        """Evaluate a point that has passed the gate, at the tolerance of values handed in."""
        evaluation = self.instance.stated.evaluate(point)
        return evaluation._replace(violations=np.minimum(evaluation.violations, 0.0))

    def _objective(self, point: Point) -> float:
        return float(self._evaluate(point).objective)

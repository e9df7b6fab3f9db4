"""method="global" beyond the kernel: SCIP gives the bound, and the default route the points."""

from dataclasses import replace

import numpy as np

from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.formulations.global_model import GlobalModel
from fblmodel.language import tree
from fblmodel.language.intervals import interval
from fblmodel.methods import alternating
from fblmodel.problem.figures import gap, objective, score
from fblmodel.problem.infeasibility import infeasible
from fblmodel.problem.poles import suspicion
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach
from fblmodel.search.first_points import FirstPoints
from fblmodel.steps.answers import Answer
from fblmodel.steps.settings import Clock, Settings
from fblsolvers.outcome import Outcome, Status
from fblsolvers.pyomo_adapter import PyomoSolver

TOLERANCE = 1e-5
TIME_LIMIT = 60.0  # seconds
_MIN_TOLERANCE = 1e-7
_MAX_ROUNDS = 8
_AIM = 0.9  # of the tolerance
_WHOLE_STEP = 0.99
_SCIP = {
    "display/verblevel": 0,
    # Else the LP solver complains at length, into a pipe that nobody can empty meanwhile.
    "constraints/nonlinear/tightenlpfeastol": False,
}
# Tightening bounds at every node is several times faster, and the default route finds the points.
_HEURISTICS = ("subnlp", "multistart", "mpec", "nlpdiving", "undercover")
_FAST = {"propagating/obbt/freq": 1, **{f"heuristics/{name}/freq": -1 for name in _HEURISTICS}}
_FEASIBILITY = 1e-2  # SCIP's tolerance on a row, as a part of ours
_CUTOFF = 20  # margins below the best point


def solve(problem: Problem, settings: Settings) -> Answer:
    return _Proof(problem, settings).run()


class _Proof:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.node_limit = problem, settings.node_limit
        self.tolerance = settings.tolerance or TOLERANCE
        if self.tolerance < _MIN_TOLERANCE:
            raise InputError(
                f"tolerance is {self.tolerance:g}; for this problem it must be at least "
                f"{_MIN_TOLERANCE:g}, below which SCIP's own tolerances decide."
            )
        self.clock = Clock(settings.time_limit or TIME_LIMIT)
        self.reach = reach = Reach(problem)
        self.best: Answer | None = None
        self.failure: SolverError | None = None
        self.is_fast = True
        self.knots: list[float] = []
        # The bound on sense · objective.
        ceiling = interval(problem.goal.node, reach.ranges(reach.required, reach.able))[1]
        self.ceiling = float(np.nan_to_num(ceiling, nan=np.inf, posinf=np.inf))

    def run(self) -> Answer:
        problem, status = self.problem, "iteration_limit"
        notes: tuple[str, ...] = ()
        self._descend(problem, None)
        try:
            for _ in range(_MAX_ROUNDS):
                if self._is_proven() or not self._round():
                    break
        except SolverError as failure:
            if self.best is None:
                raise
            status = "time_limit" if failure.status == "time_limit" else "converged"
            notes = (str(failure),)
        if self.best is None and self.failure and suspicion(problem):
            raise SolverError(f"No optimum was found.{suspicion(problem)}") from self.failure
        if self.best is None:
            reason = "SCIP neither found a point nor ruled one out"
            raise infeasible(problem, (*problem.relations, *problem.domain), reason, proven=False)
        if self._is_proven():
            status, notes = "optimal", ()
        elif pole := suspicion(problem):
            notes = (*notes, pole.strip())
        bound = problem.sense * max(
            self.ceiling, problem.sense * objective(problem, self.best.point)
        )
        solvers = {"global": "scip", **self.best.solvers}
        return replace(self.best, solvers=solvers, status=status, bound=bound + 0.0, notes=notes)

    def _is_proven(self) -> bool:
        bound = self.problem.sense * self.ceiling
        return self.best is not None and gap(self.problem, self.best.point, bound) <= self.tolerance

    def _descend(self, problem: Problem, start: Allocation | None) -> None:
        """Keep the default route's answer if it is the best. It gets half of the time left."""
        try:
            settings = Settings(time_limit=(self.clock.remaining() or 0) / 2, cross_check=False)
            found = alternating.solve(problem, settings, start)
        except InfeasibleError as error:
            if error.proven and start is None:
                raise
        except SolverError as failure:
            self.failure = failure  # SCIP may give another start
        else:
            if self.best is None or score(problem, found.point) > score(problem, self.best.point):
                self.best = found

    def _round(self) -> bool:
        """One run of SCIP, and a descent from its point. Returns whether another may help."""
        problem, best = self.problem, self.best
        usual = FirstPoints(problem, self.reach, errors_free=True).of(self.reach.able)
        model = GlobalModel(problem, best.point if best else usual, usual, self.knots)
        options = {**_SCIP, "limits/nodes": self.node_limit or -1, "limits/gap": self.tolerance}
        options |= _FAST if self.is_fast and best else {}
        options["numerics/feastol"] = min(self.tolerance, TOLERANCE) * _FEASIBILITY
        if best:
            margin = self._margin(model, best.point)
            # The best point stays inside, so a search that loses it is found out.
            model.require(model.at_reference - _CUTOFF * margin)
            options |= {
                "limits/dual": model.at_reference + margin,
                "limits/gap": 0.0,
                "limits/absgap": margin / 2,
            }
        outcome = PyomoSolver("scip_direct").solve(model.model, options, self.clock.remaining())
        try:
            self._take_bound(model, outcome)
        except SolverError:
            if not self.is_fast:
                raise
            self.is_fast = False  # SCIP's own settings round less
            return True
        if outcome.has_point and not self._is_proven():
            start, knots = model.solution()
            self.knots += knots
            self._descend(problem.within(start.blocklength, start.blocklength), start)
        if outcome.status is Status.TIME_LIMIT:
            raise SolverError(f"The time limit of {self.clock.limit:g} s ran out.", "time_limit")
        return outcome.has_point and outcome.status is not Status.ITERATION_LIMIT

    def _take_bound(self, model: GlobalModel, outcome: Outcome) -> None:
        problem, best = self.problem, self.best
        if outcome.status is Status.INFEASIBLE and best is None:
            reason = "SCIP shows that no allocation meets them"
            raise infeasible(problem, (*problem.relations, *problem.domain), reason, proven=True)
        if outcome.bound is None and outcome.status in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
            return
        if outcome.bound is None:
            raise SolverError(f"scip gave no bound: {outcome.status} ({outcome.message}).")
        if best and outcome.bound < model.at_reference - self._margin(model, best.point) / 2:
            raise SolverError("scip's bound excludes a feasible point, so it was not used.")
        ceiling = problem.sense * model.objective_at(outcome.bound)
        if tree.is_whole(problem.score):
            offset = problem.goal.constant
            ceiling = offset + np.floor(ceiling - offset + (1 - _WHOLE_STEP) / 2)
        self.ceiling = min(self.ceiling, float(ceiling))

    def _margin(self, model: GlobalModel, point: Allocation) -> float:
        """How far the model's objective may lie above the point's, within the tolerance."""
        problem, own = self.problem, objective(self.problem, point)

        def is_close(margin: float) -> bool:
            value = model.objective_at(model.at_reference + margin)
            same_whole = tree.is_whole(problem.score) and abs(value - own) < _WHOLE_STEP
            return same_whole or gap(problem, point, value) <= _AIM * self.tolerance

        margins = np.geomspace(1, 1e-12, 300).tolist()
        return float(next(filter(is_close, margins), margins[-1]))

"""The proof of optimality: SCIP bounds a relaxation, and a local search gives the points.

It takes a `StandardForm` and the best known point, and returns a `ProofResult`. Each round tightens
the relaxation around SCIP's last point, until the gap is within the tolerance.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fblmodel.errors import InputError, SolverError
from fblmodel.expressions.facts import bounds, is_whole
from fblmodel.expressions.nodes import Point
from fblmodel.expressions.stable import stable_forms
from fblmodel.expressions.text import excerpt
from fblmodel.model.ranges import declared_box, tightened, within
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import StandardForm
from fblmodel.search.clock import Clock
from fblmodel.search.local import LocalSolution
from fblmodel.search.scip.builder import unprovable
from fblmodel.search.scip.relaxation import Relaxation, refuse_without_form
from fblmodel.tolerances import FEASIBLE, LEAST_PROOF_GAP, PROOF_GAP
from fblsolvers.catalog import SOUND_SCIP
from fblsolvers.outcome import Outcome, Status
from fblsolvers.pyomo_adapter import PyomoSolver

TIME_LIMIT = 60.0  # seconds
# Each round is a run of SCIP with more tangents. More rounds would delay giving up on a gap.
_MAX_ROUNDS = 10
# SCIP may stop at this part of the tolerance. Less takes longer, but leaves more room for rounding.
_AIM = 0.8
_PADDING = 0.05  # of that aim, added to SCIP's bound for its rounding
# A whole objective is proven by a bound that leads by less than 1. The rest is for rounding.
_WHOLE_STEP = 0.9
_SCIP = {
    **SOUND_SCIP,
    "display/verblevel": 0,
    # Else the LP solver is asked for more digits than it has, and complains at length.
    "constraints/nonlinear/tightenlpfeastol": False,
}
# Tightening bounds at every node is several times faster, and the local search finds the points.
_HEURISTICS = ("subnlp", "multistart", "mpec", "nlpdiving", "undercover")
_FAST = {"propagating/obbt/freq": 1, **{f"heuristics/{name}/freq": -1 for name in _HEURISTICS}}
_CAREFUL = {"presolving/maxrounds": 0, "propagating/obbt/freq": -1}
_ANY_POINT = {"limits/primal": -1e15}
_FEASIBILITY = 1e-2  # SCIP's tolerance on a row, as a part of ours
_SCIPS_SHARE = 0.95  # of the time left; the rest is for a descent from its point
# The relaxation leaves out what lies this many margins below the best point. Fewer would prune
# more, but rounding might then cut off the best point itself.
_CUTOFF = 20
# A variable's bounds are tightened if they span this many times its known values. Less would spend
# that work on more variables.
_LOOSE = 100.0
_VANISHING = 1e-20  # of a variable's larger bound; above this, a small value may be its true scale
_FAINT = 1e-6  # the same, once SCIP has failed with those scales
_FAR = 100  # tolerances; a bound whose scales were taken this far from the answer is found anew


class ProofResult(NamedTuple):
    """This is the outcome of a proof. Without a point, the status INFEASIBLE is proven."""

    best: LocalSolution | None
    status: Status
    bound: float | None  # on the objective
    notes: tuple[str, ...] = ()


def checked_tolerance(tolerance: float | None) -> float:
    """Return the tolerance or its default, and refuse one that SCIP cannot reach."""
    if tolerance is not None and tolerance < LEAST_PROOF_GAP:
        raise InputError(
            f"tolerance is {tolerance:g}; for this problem it must be at least "
            f"{LEAST_PROOF_GAP:g}, since SCIP is no more accurate than that."
        )
    return tolerance or PROOF_GAP


@dataclass
class Proof:
    """This proves the optimum of a model that holds no data.

    `improve` descends from a start, if it can. `nominal_point` is a point at which no variable
    vanishes. It need not be feasible, but it holds the values of whatever the model has fixed.
    """

    model: StandardForm
    nominal_point: Point
    improve: Callable[[Point], LocalSolution | None]
    best: LocalSolution | None
    tolerance: float
    clock: Clock
    node_limit: int | None = None

    def run(self) -> ProofResult:
        """Run rounds until the gap closes or a limit is reached. Return the point and the bound."""
        self._knots: list[float] = []
        self._nominal_size = 0.0  # of the objective
        self._failed_runs = 0  # runs of SCIP that a point refuted
        self._is_empty = False
        self._may_be_poor = True  # until a descent has failed to gain
        # Bounds on the goal, each with the goal of the point that gave its scales.
        self._upper_bounds: list[tuple[float, float]] = []
        status: Status = Status.ITERATION_LIMIT
        notes: tuple[str, ...] = ()
        try:
            refuse_without_form(self.model)
            self._tighten()
            self._raise_scales(_VANISHING)
            self._nominal_size = float(self.model.evaluate(self.nominal_point).size)
            for _ in range(_MAX_ROUNDS):
                if self._is_proven(near=True) or not self._round():
                    break
        except SolverError as failure:
            is_late = failure.status == Status.TIME_LIMIT
            status, notes = Status.TIME_LIMIT if is_late else Status.CONVERGED, (str(failure),)
        if self.best is None:
            return ProofResult(None, Status.INFEASIBLE if self._is_empty else status, None, notes)
        if self._is_proven():
            status, notes = Status.OPTIMAL, ()
        elif not notes:
            limit = "node_limit was reached" if self.node_limit else "SCIP's runs left a gap"
            notes = (f"There is no proof, since {limit}. A larger tolerance may give one.",)
        return ProofResult(self.best, status, self.model.sense * self._upper_bound() + 0.0, notes)

    @property
    def _goal(self) -> float:
        """Return the best point's objective, with the sign that makes more better."""
        return self.model.sense * self.best.evaluation.objective if self.best else -np.inf

    def _upper_bound(self, near: bool = False) -> float:
        """Return the least upper bound on the goal, from intervals and from SCIP's runs.

        With `near`, a run counts only if its scales were taken near the best point.
        """
        stable_goal = stable_forms([self.model.goal.node])[0]
        by_intervals = float(np.nan_to_num(bounds(stable_goal)[1], nan=np.inf, posinf=np.inf))
        if not is_whole(self.model.score):
            by_intervals += FEASIBLE * abs(by_intervals)
        upper_bounds = [by_intervals if by_intervals >= self._goal else np.inf]
        for upper_bound, goal in self._upper_bounds:
            lead = self.model.lead(self.model.sense * self._goal, self.model.sense * goal)
            if not near or lead <= _FAR * self.tolerance:
                upper_bounds.append(upper_bound)
        return min(upper_bounds)

    def _gap(self, upper_bound: float) -> float:
        if self.best is None:
            return np.inf
        return self.model.gap(
            self.best.evaluation, self.model.sense * upper_bound, self._nominal_size
        )

    def _is_proven(self, near: bool = False) -> bool:
        return self._gap(self._upper_bound(near)) <= self.tolerance

    def _tighten(self) -> None:
        """Bound the variables that range far beyond the known point, by what would beat it."""
        layout, best = self.model.variables, self.best
        box = declared_box(self.model, self.nominal_point)
        low, high = layout.gather(box.low), layout.gather(box.high)
        reference = best.point if best else self.nominal_point
        sizes = np.abs([layout.gather(self.nominal_point), layout.gather(reference)])
        is_loose = high - low > _LOOSE * sizes.max(axis=0)
        is_loose &= np.array([not leaf.is_error for leaf in layout.leaves], bool)
        if not is_loose.any():
            return
        least = self._goal - _FAR * self.tolerance * best.evaluation.size if best else -np.inf
        box = tightened(self.model, box, least - self.model.goal.constant, is_loose)
        self.model = within(self.model, box)
        for leaf in self.model.variables.leaves:
            if not np.isfinite(leaf.high - leaf.low):
                end = "low" if leaf.low == -np.inf else "high"
                raise unprovable(f"{excerpt(leaf)} has no bound; give its Variable a `{end}`")
        self.nominal_point = {
            **self.nominal_point,
            **{k: np.clip(self.nominal_point[k], box.low[k], box.high[k]) for k in box.low},
        }

    def _round(self) -> bool:
        """Run SCIP once, and descend from its point. Say whether another round may help."""
        best, goal = self.best, self._goal
        relaxation = self._relaxed(self.model)
        options: dict[str, Any] = {}
        if self._failed_runs > 1:
            options |= _CAREFUL
        elif best and not self._failed_runs:
            options |= _FAST
        margin = self._margin(relaxation) if best else self.tolerance
        if best:
            # The best point stays inside, so a search that loses it is found out.
            relaxation.require(relaxation.at_reference - _CUTOFF * margin)
            options |= {
                "limits/dual": relaxation.at_reference + margin,
                "limits/absgap": margin / 2,
            }
            if self._may_be_poor:  # then a descent from a far better point saves most of the work
                options |= {"limits/primal": relaxation.at_reference + _FAR * 10 * margin}
        else:
            options |= _ANY_POINT if self._may_be_poor else {"limits/gap": self.tolerance}
        outcome = self._solve(relaxation, options)
        if outcome.status is Status.INFEASIBLE and best is None:
            relaxation = self._relaxed(_loosened(self.model))
            outcome = self._solve(relaxation, _CAREFUL | _ANY_POINT)
            self._is_empty = outcome.status is Status.INFEASIBLE
        elif outcome.bound is not None:
            self._upper_bounds.append((self._goal_bound(relaxation, outcome.bound, margin), goal))
        elif outcome.status not in (Status.TIME_LIMIT, Status.ITERATION_LIMIT):
            return self._retry_carefully(f"SCIP ended as {outcome.status} ({outcome.message})")
        try:
            if outcome.has_point and not self._is_proven(near=True):
                self._descend(relaxation)
        finally:
            is_refuted = any(upper_bound < self._goal for upper_bound, _ in self._upper_bounds)
            self._upper_bounds = [] if is_refuted else self._upper_bounds
        if is_refuted:
            return self._retry_carefully("SCIP's bound excludes a feasible point")
        if outcome.status is Status.TIME_LIMIT:
            raise self.clock.expiry()
        is_out_of_nodes = outcome.status is Status.ITERATION_LIMIT and bool(self.node_limit)
        return outcome.has_point and not is_out_of_nodes

    def _relaxed(self, model: StandardForm) -> Relaxation:
        """Return the model's relaxation around the best point, or else the nominal one."""
        reference = self.best.point if self.best else self.nominal_point
        try:
            return Relaxation(model, reference, self.nominal_point, self._knots)
        except (ArithmeticError, RecursionError):
            raise unprovable("its numbers or its nesting are beyond what SCIP can take") from None

    def _solve(self, relaxation: Relaxation, options: dict[str, Any]) -> Outcome:
        """Run SCIP on the relaxation, within the time that is left."""
        feasibility = min(self.tolerance, PROOF_GAP) * _FEASIBILITY
        options = {**_SCIP, "limits/nodes": self.node_limit or -1, **options}
        options["numerics/feastol"] = feasibility
        seconds = _SCIPS_SHARE * (self.clock.remaining() or TIME_LIMIT)
        return PyomoSolver("scip_direct").solve(relaxation.model, options, seconds)

    def _descend(self, relaxation: Relaxation) -> None:
        """Descend from SCIP's point, keep any gain, and note where to add tangents."""
        start, knots = relaxation.solution(self.nominal_point)
        self._knots += knots
        solution = self.improve(start)
        score = self.best.evaluation.score if self.best else -np.inf
        self._may_be_poor = solution is not None and solution.evaluation.beats(score)
        if solution and solution.evaluation.score > score:
            self.best = solution

    def _retry_carefully(self, reason: str) -> bool:
        """Prepare another round with more careful settings, or raise if none are left."""
        self._failed_runs += 1
        if self._failed_runs > 2:
            raise unprovable(reason)
        self._raise_scales(_FAINT)
        return True

    def _raise_scales(self, least: float) -> None:
        """Move each nominal value that is below this part of its larger bound halfway there.

        A first start may shrink towards a local optimum at 0. In so small a unit, the variable's
        bounds are beyond SCIP, and the relaxation is unbounded.
        """
        layout = self.model.variables
        x = layout.gather(self.nominal_point)
        known = np.abs([x, layout.gather(self.best.point) if self.best else x]).max(axis=0)
        ends = np.array([0.0 if v.is_error else max(v.low, v.high, key=abs) for v in layout.leaves])
        vanishes = (known < least * np.abs(ends)) & np.isfinite(ends)
        self.nominal_point = layout.scatter(np.where(vanishes, ends / 2, x), self.nominal_point)

    def _goal_bound(self, relaxation: Relaxation, level: float, margin: float) -> float:
        """Turn SCIP's bound into one on the goal: padded, and rounded down if the goal is whole."""
        upper_bound = float(relaxation.goal_at(level + _PADDING * margin))
        if np.isfinite(upper_bound) and is_whole(self.model.score):
            offset = self.model.goal.constant
            return float(offset + np.floor(upper_bound - offset + 1e-3))
        return np.inf if np.isnan(upper_bound) else upper_bound

    def _margin(self, relaxation: Relaxation) -> float:
        """Return how far the relaxed objective may lie above the point's, within the tolerance."""
        margins = np.geomspace(1, 1e-12, 300)
        upper_bounds = relaxation.goal_at(relaxation.at_reference + margins)

        def is_close(upper_bound: float) -> bool:
            same_whole = is_whole(self.model.score) and upper_bound - self._goal < _WHOLE_STEP
            return same_whole or self._gap(upper_bound) <= _AIM * self.tolerance

        first_close = bisect_left(upper_bounds, True, key=is_close)
        return float(margins[min(first_close, len(margins) - 1)])


def _loosened(model: StandardForm) -> StandardForm:
    """Return the model with the tolerance that answers get, so that if empty it has no answer."""

    def sides(relation: Relation) -> list[Relation]:
        room = 2 * FEASIBLE * abs(relation.form.constant)
        bodies = [relation.body, -relation.body] if relation.equality and room else [relation.body]
        is_equality = relation.equality and not room
        return [replace(relation, body=body - room, equality=is_equality) for body in bodies]

    loosened = [side for relation in model.relations for side in sides(relation)]
    return StandardForm(model.sense, model.objective, loosened)

"""The error step by sequential quadratic programming with a trust region, in CVXPY.

It takes an allocation, and returns the best errors at its powers. The convex model of `error_model`
is solved around each iterate until the iterate stays put. Where the model has no feasible point, a
restoration step reduces the violation instead.
"""

import warnings

import numpy as np

from fblmodel.cell import optimality
from fblmodel.cell.evaluation import silence
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.cell.routes import theorem_unsupported_reason
from fblmodel.errors import Caution, SolverError
from fblmodel.helpers.validation import Array, Mask
from fblmodel.methods.alternating.clean_up import clean_up
from fblmodel.methods.alternating.steps.base import StepResult
from fblmodel.methods.alternating.steps.error_model import MAX_RADIUS, ErrorModel, usable_iterate
from fblmodel.methods.settings import Options
from fblmodel.search.clock import Clock, failure
from fblmodel.theory.rates import LEAST_ERROR
from fblmodel.tolerances import STATIONARY
from fblsolvers import cvxpy_adapter
from fblsolvers.outcome import NO_POINT, Outcome, Status

_MIN_RADIUS = 1e-4  # a small last radius magnifies the model, and so the solver's accuracy
# This is the first radius where the model is exact to second order. A larger one reaches further in
# one solve, but less accurately.
_FIRST_RADIUS = 0.1
_LAST_STEP = 1e-5  # Newton's error after a step is about its square
_LAST_SLOW_STEP = 1e-7  # where the steps shrink more slowly
_NO_GAIN = 1e-12  # relative; a smaller change of the score counts as rounding
# These end a step that does not settle. Higher limits would make a failure take longer.
_MAX_SOLVES = 400
_MAX_RESTORATIONS = 40
# A full move is repeated at most this often. More crosses decades faster, but overshoots further.
_MAX_REPEATS = 64.0
_ALLOWANCE = 1e-10  # a start from another solver may miss a rule by rounding


def solve(
    solver: str, options: Options, problem: Problem, start: Allocation, clock: Clock
) -> StepResult:
    """Return the best errors at the start's powers, by this solver of CVXPY's."""
    if clock.remaining() and not cvxpy_adapter.takes_time_limit(solver):
        message = f"{solver} cannot take a time limit; it is checked only between its solves."
        warnings.warn(message, Caution, stacklevel=1)
    relations = moved_by("error", problem.relations)
    active = problem.snr(start.power) > 0
    if not problem.counts_rate or not active.any():
        plain = start._replace(error=silence(problem).error)
        evaluation = problem.evaluate(plain)
        is_no_worse = evaluation.score >= problem.evaluate(start).score
        if is_no_worse and not problem.broken(evaluation, relations):
            return StepResult(plain, evaluation)

    def breaks_a_rule(point: Allocation) -> bool:
        return bool(relations and problem.broken(problem.evaluate(point), relations))

    def attempt(program: object) -> Outcome:
        return cvxpy_adapter.solve(program, solver, options, clock.remaining())

    iterate, region = usable_iterate(problem, start), _TrustRegion(problem)
    counted = active | bool(relations) | (not problem.has_weight)
    multipliers, restorations, stuck = None, 0, 0
    for _ in range(_MAX_SOLVES):
        model = ErrorModel(problem, iterate, region.radius, region.limit, multipliers, _ALLOWANCE)
        outcome = attempt(model.problem())
        restoring = relations and outcome.status in NO_POINT
        if restoring:
            restorations += 1
            if restorations > _MAX_RESTORATIONS:
                raise failure(solver, outcome)
            if not region.is_loose():
                region = _TrustRegion(problem, MAX_RADIUS)
                continue
            outcome = attempt(model.restoration())
        if not outcome.has_point:
            raise failure(solver, outcome)
        moved = iterate._replace(error=np.where(counted, model.solution(), 0.0))
        if not restoring:
            multipliers = model.multipliers()
            settled = model.is_flat or region.has_settled(model)
            if not moved.error.any() or (settled and not breaks_a_rule(moved)):
                moved, evaluation = clean_up(problem, moved, ["error"])
                inaccurate = outcome.status is Status.INACCURATE
                if inaccurate and optimality.residual(problem, moved, ["error"]) > STATIONARY:
                    raise failure(solver, outcome)
                return StepResult(moved, evaluation)
            stuck = stuck + 1 if settled else 0
            if stuck > _MAX_RESTORATIONS:
                raise SolverError(f"{solver} finds no errors that fit.", Status.LOCALLY_INFEASIBLE)
            if region.may_drift and _is_setback(problem, iterate, moved):
                region.retreat(model)
                continue
        further = region.extend(iterate.error, moved.error, problem.caps)
        iterate = usable_iterate(problem, moved._replace(error=further))
        if not restoring:
            region.follow(model)
    raise SolverError(f"{solver} did not settle in {_MAX_SOLVES} solves.", Status.UNSETTLED)


class _TrustRegion:
    """This says how far the next solve may move the errors, relatively.

    `radius` holds for all of them, and `limit` for each one.
    """

    def __init__(self, problem: Problem, radius: float | None = None) -> None:
        users = problem.users
        # Outside of Theorem 1, the best errors need not be unique.
        self.may_drift = bool(theorem_unsupported_reason(problem))
        # A start is often the answer already, and then one short solve shows it.
        self.radius = radius or (_MIN_RADIUS if self.may_drift else _FIRST_RADIUS)
        self.limit = np.full(users, MAX_RADIUS)
        self._last = np.zeros(users)
        self._last_move = 0.0  # one move alone cannot show that the steps shrink like Newton's
        self._repeats, self._most_repeats, self._direction = 1.0, _MAX_REPEATS, 0.0

    def is_loose(self) -> bool:
        """Say whether the radius and every limit are at their largest."""
        return bool(self.radius == self.limit.min() == MAX_RADIUS)

    def has_settled(self, model: ErrorModel) -> bool:
        """Say whether the model's step is small enough to be the last."""
        move = _sensitive_move(model)
        like_newton = move <= _LAST_STEP and move <= self._last_move / 100
        small = (like_newton or move <= _LAST_SLOW_STEP) and not self._pressing_on_limit(
            model
        ).any()
        if self.may_drift:
            return self.radius == _MIN_RADIUS and (small or self._drifts(model))
        return small

    def follow(self, model: ErrorModel) -> None:
        """Fit the radius to the move. An error that swings to and fro gets a shorter limit."""
        step, move = model.step()[: len(self.limit)], _sensitive_move(model)
        if self.may_drift:  # else the model is exact to second order
            large = np.abs(step) > np.maximum(np.abs(self._last) / 4, move / 10)
            swings = large & (step * self._last < 0)
            growth = np.where(self._pressing_on_limit(model), 1.5, 1.0)
            limit = np.where(swings, np.abs(step) / 2, growth * self.limit)
            self.limit = np.clip(limit, _LAST_SLOW_STEP / 2, MAX_RADIUS)
        if self._drifts(model):
            move = 0.0
        longer = 30 * self.radius if self._last.any() else MAX_RADIUS
        radius = longer if move > self.radius / 2 else 10 * move**2
        self.radius = float(np.clip(radius, _MIN_RADIUS, MAX_RADIUS))
        self._last, self._last_move = step, move

    def retreat(self, model: ErrorModel) -> None:
        """Shrink the region, after a move that was too long for the model's tangents."""
        shorter = np.abs(model.step()).max() / 4
        self.limit = np.clip(self.limit, _LAST_SLOW_STEP / 2, max(shorter, _LAST_SLOW_STEP / 2))
        self.radius = max(min(self.radius, shorter), _MIN_RADIUS)

    def _pressing_on_limit(self, model: ErrorModel) -> Mask:
        """Say which errors have twice moved in one direction, and now by their whole limit."""
        users = len(self.limit)
        step, is_sensitive = model.step()[:users], model.is_sensitive[:users]
        keeps_direction = step * self._last > 0
        is_at_limit = np.abs(step) > 0.99 * self.limit
        return np.asarray(is_sensitive & keeps_direction & is_at_limit)

    def _drifts(self, model: ErrorModel) -> bool:
        """Say whether the step only moves among errors that are equally good."""
        return self.may_drift and abs(model.gain()) <= _NO_GAIN

    def extend(self, old: Array, new: Array, caps: Array) -> Array:
        """Return the new errors, with each move by the whole radius carried further.

        One solve moves an error tenfold at most, and errors span 300 decades. So such a move is
        repeated: twice as often each time, until it overshoots.
        """
        ratio = np.divide(new, old, out=np.ones_like(new), where=(old > 0) & (new > 0))
        full = np.abs(ratio - 1) > 0.99 * MAX_RADIUS
        direction = np.sign((ratio - 1)[full].sum())
        if direction * self._direction < 0:
            self._most_repeats = max(self._repeats / 2, 1.0)
        self._repeats = min(2 * self._repeats if self._direction else 1.0, self._most_repeats)
        self._direction = direction
        further = old * np.clip(ratio, 1 - MAX_RADIUS, 1 + MAX_RADIUS) ** self._repeats
        return np.where(full, np.minimum(np.maximum(further, LEAST_ERROR), caps), new)


def _is_setback(problem: Problem, old: Allocation, new: Allocation) -> bool:
    """Say whether the move lost score, from a point that met the rules."""
    before, relations = problem.evaluate(old), moved_by("error", problem.relations)
    lost = before.score - problem.evaluate(new).score > _NO_GAIN * before.size
    return bool(lost and not problem.broken(before, relations, _ALLOWANCE))


def _sensitive_move(model: ErrorModel) -> float:
    """Return the largest relative move among the variables that the problem is sensitive to."""
    return float(np.abs(model.step()).max(where=model.is_sensitive, initial=0.0))

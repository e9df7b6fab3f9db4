"""Exhaustive search of a grid over the powers and z, the largest error.

A problem goes in, and the best feasible point of the grid comes out. It shares no search code with
any other method, so it can check them.

A split deals the budget's equal steps out to the users, and each error is min(z, its cap). Dynamic
programming finds the best split if the score is a sum over users. Otherwise every split is scored.
"""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np
from numpy.typing import NDArray

from fblmodel.cell.diagnosis.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.cell.diagnosis.poles import unbounded
from fblmodel.cell.evaluation import silence
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import users_of
from fblmodel.cell.routes import spends_all_or_nothing
from fblmodel.errors import InputError
from fblmodel.expressions.combination import LinearCombination
from fblmodel.expressions.evaluation.tape import Tape, value
from fblmodel.expressions.facts import names
from fblmodel.expressions.nodes import Node, with_numbers
from fblmodel.expressions.simplify import simplify
from fblmodel.helpers.validation import Array
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solution
from fblmodel.search.clock import Clock

# z runs this far below the loosest cap. Each further decade adds as much work as the first.
_Z_DECADES = 8
_Z_PER_DECADE = 20
# The default steps of power, by the parts that share the budget. The number of splits grows as
# steps ** (parts − 1), so more parts get a coarser grid.
_POWER_STEPS = {1: 1000, 2: 1000, 3: 200, 4: 50}
_FEWEST_POWER_STEPS = 20
_MAX_WORK = 5e9  # rates summed: some ten seconds
_MAX_TABLE = 2e7  # rates stored
_TABULATED = ("power", "error", "snr", "rate", "bits")
# This many grid points are scored at once. More would save calls to NumPy, and take more memory.
_BLOCK = 200_000


def solve(problem: Problem, settings: Settings) -> Solution:
    """Return the best feasible point of the grid, with a note on the grid's resolution."""
    users, caps = problem.users, problem.caps
    # Where power may be left over, a last part holds the rest of the budget.
    parts = users if spends_all_or_nothing(problem) else users + 1
    steps = settings.power_steps or _POWER_STEPS.get(parts, _FEWEST_POWER_STEPS)
    per_decade = settings.z_steps or _Z_PER_DECADE
    depends_on_z = problem.has_weight or "error" in names(problem.model.score)
    z_points = (_Z_DECADES * per_decade + 1 + len(set(caps))) if depends_on_z else 1
    _refuse_if_too_large(users, parts, steps, z_points)
    refuse_if_infeasible(problem)
    clock = Clock(settings.time_limit)

    z = np.union1d(caps.max() * np.logspace(-_Z_DECADES, 0, _Z_DECADES * per_decade + 1), caps)
    z = z[::-1] if depends_on_z else z[-1:]  # so that a tie goes to the loosest
    levels = problem.budget * (np.arange(steps + 1) / steps)
    grid = _Grid(problem, levels, z)
    point = silence(problem)
    evaluation = problem.evaluate(point)
    best = problem.sense * evaluation.objective if evaluation.is_feasible else -np.inf
    if grid.is_separable:
        candidates = grid.best_split(may_underspend=parts > users)
    else:
        candidates = _splits(steps, parts, max(_BLOCK // len(z), 1))
    for splits in candidates:
        clock.remaining()
        values = grid.scores(splits)
        row, column = np.unravel_index(values.argmax(), values.shape)
        trial = problem.allocation(levels[splits[row, :users]], np.minimum(z[column], caps))
        if values[row, column] > best and problem.evaluate(trial).is_feasible:
            best, point = values[row, column], trial
    resolution = f"power in steps of 1/{steps} of the budget"
    if depends_on_z:
        resolution += (
            f"; z at each cap and at {per_decade} points a decade, over {_Z_DECADES} decades "
            "below the loosest cap"
        )
    if best == np.inf:
        raise unbounded(problem, point)
    if best == -np.inf:
        reason = f"The rules hold at no point of the grid, which has {resolution}."
        raise infeasible(problem, (*problem.relations, *problem.domain), reason, proven=False)
    return Solution(point, notes=(f"Resolution: {resolution}.",))


class _Grid:
    """This scores power levels × z. It tabulates the terms of one user, and computes the rest."""

    def __init__(self, problem: Problem, levels: Array, z: Array) -> None:
        power = np.broadcast_to(levels[:, None, None], (len(levels), 1, problem.users))
        values = problem.values(
            problem.allocation(power, np.minimum(z[:, None], problem.caps)[None])
        )
        # Each is level × z × user.
        self._tables = dict(
            zip(_TABULATED, np.broadcast_arrays(*(values[k] for k in _TABULATED)), strict=True)
        )
        rate, bounds = self._tables["rate"], problem.bounds
        has_no_floor = (bounds.served_floor == 0) | ((power == 0) & (bounds.floor == 0))
        within_bounds = (power <= bounds.limit) & ((rate >= bounds.served_floor) | has_no_floor)
        goal = simplify(with_numbers([problem.model.goal.node], problem.data)[0])
        # The key None holds the terms of several users. A term in z alone is booked to user 0.
        terms_by_user: dict[int | None, dict[Node, float]] = {0: {}}
        for term, factor in goal.terms.items():
            owners = (0,) if names(term) == {"error"} else users_of(term)
            terms_by_user.setdefault(owners[0] if len(owners) == 1 else None, {})[term] = factor
        self._shared = Tape([LinearCombination(0.0, terms_by_user.pop(None, {})).node])
        self._user_scores = np.moveaxis(np.where(within_bounds, 0.0, -np.inf), -1, 0).copy()
        with np.errstate(all="ignore"):
            for user, terms in terms_by_user.items():
                constant = 0.0 if user else goal.constant
                user_score = LinearCombination(constant, terms).node
                self._user_scores[user] += value(user_score, self._tables)
        self._user_scores[np.isnan(self._user_scores)] = -np.inf
        self.is_separable = len(self._shared) == 1 and not (self._user_scores == np.inf).any()

    def best_split(self, may_underspend: bool) -> Iterator[NDArray[np.int64]]:
        """Yield the best split of a score that is a sum over the users, by dynamic programming.

        `may_underspend` says whether part of the budget may stay unspent.
        """
        # Table k holds the best score of the users up to k, by the steps spent and by z.
        tables = [self._user_scores[0]]
        for scores in self._user_scores[1:]:
            before, after = tables[-1], np.full_like(scores, -np.inf)
            for level, score in enumerate(scores):
                np.fmax(after[level:], before[: len(scores) - level] + score, out=after[level:])
            tables.append(after)
        first = 0 if may_underspend else len(tables[0]) - 1
        left, column = np.unravel_index(tables[-1][first:].argmax(), tables[-1][first:].shape)
        # Walk back from the last user, to recover the steps that each was given.
        left, split = left + first, []
        for scores, before in zip(self._user_scores[:0:-1], tables[-2::-1], strict=True):
            split.append(np.argmax(scores[: left + 1, column] + before[left::-1, column]))
            left -= split[-1]
        yield np.array([[left, *split[::-1]]])

    def scores(self, splits: NDArray[np.int64]) -> Array:
        """Return the score as splits × z, with −∞ where a point is infeasible."""
        users = range(len(self._user_scores))
        with np.errstate(all="ignore"):
            total = self._user_scores[0][splits[:, 0]]
            for user in users[1:]:
                total += self._user_scores[user][splits[:, user]]
            needed = {leaf.name for leaf in self._shared.variables.leaves}
            levels = splits[:, None, : len(users)], np.arange(total.shape[1])[:, None], users
            total += self._shared.values({k: self._tables[k][levels] for k in needed})[..., 0]
        return np.where(np.isnan(total), -np.inf, total)


def _refuse_if_too_large(users: int, parts: int, steps: int, z_points: int) -> None:
    too_wide = users * steps * z_points > _MAX_TABLE
    if too_wide or math.comb(steps + parts - 1, parts - 1) * z_points * users > _MAX_WORK:
        raise InputError(
            f"exhaustive search over {users} users, {steps} power steps and {z_points} values of "
            f"z is too large to finish (the limit is {_MAX_WORK:.0e} rates summed and "
            f"{_MAX_TABLE:.0e} stored). Lower power_steps or z_steps, or use method='global'."
        )


def _splits(steps: int, parts: int, block: int) -> Iterator[NDArray[np.int64]]:
    """Yield every split of `steps` into `parts`, in blocks of rows, by "stars and bars"."""
    placings = combinations(range(steps + parts - 1), parts - 1)
    while rows := list(islice(placings, block)):
        bars = np.fromiter(chain.from_iterable(rows), np.int64).reshape(len(rows), parts - 1)
        yield np.diff(bars, axis=1, prepend=-1, append=steps + parts - 1) - 1

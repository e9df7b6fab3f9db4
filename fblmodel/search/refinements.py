"""Moves from a known point that a descent does not make by itself.

The subproblems of a search go in. Each better point comes out through a callback.
"""

from collections.abc import Callable

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.model.ranges import with_fixings
from fblmodel.model.standard_form import Box
from fblmodel.search.local import LocalSolution
from fblmodel.search.subproblems import Subproblems
from fblmodel.tolerances import BINDING

_NEAR_BOUND = 1e-3  # of the typical size; a wrong guess costs one evaluation
_SWITCHES = 60  # descents with one more variable at 0, or one fewer; enough for dozens of users
_SWITCHING_WORK = 600_000  # descents times elements; a large model gets fewer
_MUTATIONS, _MUTATION_WORK = 64, 100_000  # points, and the same times elements
_TRUST_STEPS = 20  # each costs a solve or two, and lets the region double or shrink fourfold
_TRUST_STALLS = 2  # runs that use all their iterations, as they do at the edge of a domain
_FIRST_RADIUS = 0.1  # of each variable's size


def switch_roots(solves: Subproblems, offer: Callable[[LocalSolution, Box], None]) -> None:
    """Move each variable under a root to 0, or away from it: either is a local optimum."""
    layout, places = solves.layout, np.flatnonzero(solves.is_rooted).tolist()
    turns = min(_SWITCHES, _SWITCHING_WORK // len(solves.model.tape)) if places else 0
    idle = 0
    for turn in range(turns):
        assert solves.best
        place, before = places[turn % len(places)], solves.score
        x, high = layout.gather(solves.best.point), layout.gather(solves.box.high)
        if x[place] > 0:
            x[place] = high[place] = 0.0
        else:
            x[place] = max(solves.typical()[place], x[places].mean())
        box = with_fixings(solves.model, Box(solves.box.low, layout.scatter(high, solves.box.high)))
        if box and (found := solves.attempt(solves.point(x), box)):
            offer(found, box)
        idle = 0 if solves.best.evaluation.beats(before) else idle + 1
        if idle >= len(places):
            break


def snapped_to_bounds(solves: Subproblems, best: LocalSolution) -> LocalSolution | None:
    """Try the variables that are next to a bound at it, where a guard kept the solver away."""
    x = snapped = solves.layout.gather(best.point)
    for end in map(solves.layout.gather, solves.box):
        snapped = np.where(np.abs(x - end) < _NEAR_BOUND * np.abs(solves.typical()), end, snapped)
    if np.array_equal(x, snapped):
        return None
    point, evaluation = solves.evaluate([solves.point(snapped)])
    return LocalSolution(point, evaluation) if evaluation.beats(solves.score) else None


def better_mutation(solves: Subproblems, best: LocalSolution, seed: int) -> Array | None:
    """Return a random change of the best point that beats it, if one evaluation finds any.

    Variables go to a bound, or trade values with a sibling, which keeps a budget. Under
    interference the optima lie at such corners, and few starts may all miss the best one.
    """
    layout, rng = solves.layout, np.random.default_rng(seed)
    x, low, high = map(layout.gather, (best.point, *solves.box))
    shape = min(_MUTATIONS, _MUTATION_WORK // solves.program.work), len(x)
    names = np.unique([leaf.name for leaf in layout.leaves], return_inverse=True)[1]
    traded = np.empty(shape)
    traded[:, names.argsort(kind="stable")] = x[(names + rng.random(shape)).argsort(axis=1)]
    ends = np.where(rng.random(shape) < 0.5, low, high)
    cornered = np.where(
        (rng.random(shape) < rng.random((shape[0], 1))) & np.isfinite(ends), ends, x
    )
    rows = np.clip(np.vstack([traded[::4], cornered]), low, high)
    if not len(rows):
        return None
    evaluations = solves.model.evaluate(solves.point(rows))
    top = evaluations.ranking()[0]
    is_better = evaluations.at(top).beats(best.evaluation.score + BINDING * best.evaluation.size)
    return rows[top] if is_better else None


def climbed(solves: Subproblems, start: LocalSolution) -> LocalSolution:
    """Return a point that is no worse than a feasible start, by descents in a trust region.

    A solver's long steps can leave a narrow basin for a poorer one. The whole numbers stay.
    """
    layout, radius, best = solves.layout, _FIRST_RADIUS, start
    low, high = map(layout.gather, solves.box)
    most_stalls = len(solves.descent.stalls) + _TRUST_STALLS
    for _ in range(_TRUST_STEPS):
        if len(solves.descent.stalls) >= most_stalls:
            break
        x = layout.gather(best.point)
        reach = np.where(layout.is_whole, 0.0, radius * np.abs(np.where(x, x, solves.typical())))
        ends = np.maximum(x - reach, low), np.minimum(x + reach, high)
        found = solves.attempt(best.point, Box(*map(solves.point, ends)))
        if found is None or best.evaluation.beats(found.evaluation.score):
            radius /= 4
        elif (np.abs(layout.gather(found.point) - x) <= reach / 2).all():
            return found
        else:
            best, radius = found._replace(status=start.status), 2 * radius
    return best

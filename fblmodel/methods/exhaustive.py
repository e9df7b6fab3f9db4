"""Every point of a grid over power and z. It shares no search code with any other method."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np
from numpy.typing import NDArray

from fblmodel.errors import InputError
from fblmodel.problem.bounds import simple_bounds
from fblmodel.problem.figures import rate_price, silent_errors
from fblmodel.problem.infeasibility import infeasible, refuse_if_infeasible
from fblmodel.problem.problem import Problem
from fblmodel.steps.answers import Answer
from fblmodel.steps.settings import Clock, Settings
from fblmodel.theory import rates

_Z_DECADES = 8
_MAX_WORK = 5e9  # rates summed: some ten seconds
_MAX_TABLE = 2e7  # rates stored
_BLOCK = 200_000  # grid points scored at once


def solve(problem: Problem, settings: Settings) -> Answer:
    users, caps = problem.users, problem.caps
    bounds = simple_bounds(problem)
    # Without limits an optimum spends all or nothing. With them, a last part holds the rest.
    parts = users + bool((bounds.limit < problem.budget).any())
    steps = settings.power_steps or {1: 1000, 2: 1000, 3: 200, 4: 50}.get(parts, 20)
    per_decade = settings.z_steps or 20
    _refuse_if_too_large(users, parts, steps, _Z_DECADES * per_decade + 1 + len(set(caps)))
    refuse_if_infeasible(problem)
    clock = Clock(settings.time_limit)

    z = np.union1d(caps.max() * np.logspace(-_Z_DECADES, 0, _Z_DECADES * per_decade + 1), caps)
    z = z[::-1]  # so that a tie goes to the loosest
    levels = problem.budget * (np.arange(steps + 1) / steps)
    q = rates.backoff(np.minimum(z, caps[:, None, None]), problem.blocklength)
    rate = rates.two_term(problem.snr(levels[:, None]).T[:, :, None], q)  # user × level × z
    floor, limit = bounds.floor[:, None, None], bounds.limit[:, None, None]
    fits = (levels[:, None] <= limit) & ((rate >= floor) | (floor == 0))
    worth = np.where(fits, rate_price(problem) * rate, -np.inf)
    reliability = (1 - problem.weight) * (1 - z / caps.max())

    best = -np.inf if bounds.floor.any() else 1 - problem.weight
    power, error = np.zeros(users), silent_errors(problem)
    for splits in _splits(steps, parts, max(_BLOCK // len(z), 1)):
        clock.remaining()
        values = reliability + worth[0][splits[:, 0]]
        for user in range(1, users):
            values += worth[user][splits[:, user]]
        row, column = np.unravel_index(values.argmax(), values.shape)
        if values[row, column] > best:
            best = values[row, column]
            power, error = levels[splits[row, :users]], np.minimum(z[column], caps)
    resolution = (
        f"power in steps of 1/{steps} of the budget; z at each cap and at {per_decade} points a "
        f"decade, over {_Z_DECADES} decades below the loosest cap"
    )
    if best == -np.inf:
        reason = f"no point of the grid fits ({resolution})"
        raise infeasible(problem, problem.relations, reason, proven=False)
    return Answer(power, error, {}, notes=(f"Resolution: {resolution}.",))


def _refuse_if_too_large(users: int, parts: int, steps: int, z_points: int) -> None:
    too_wide = users * steps * z_points > _MAX_TABLE
    if too_wide or math.comb(steps + parts - 1, parts - 1) * z_points * users > _MAX_WORK:
        raise InputError(
            f"exhaustive search over {users} users, {steps} power steps and {z_points} values of "
            f"z is too large to finish (the limit is {_MAX_WORK:.0e} rates summed and "
            f"{_MAX_TABLE:.0e} stored). Lower power_steps or z_steps, or use method='global'."
        )


def _splits(steps: int, parts: int, block: int) -> Iterator[NDArray[np.int64]]:
    """Every way to split `steps` into `parts`, by placing parts − 1 bars, in blocks of rows."""
    placings = combinations(range(steps + parts - 1), parts - 1)
    while rows := list(islice(placings, block)):
        bars = np.fromiter(chain.from_iterable(rows), np.int64).reshape(len(rows), parts - 1)
        yield np.diff(bars, axis=1, prepend=-1, append=steps + parts - 1) - 1

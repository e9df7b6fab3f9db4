"""Slopes and second derivatives of a function of numbers, by finite differences.

A function goes in, with points and the range of each argument. Each step is relative to its
argument, and stays within that range. Where the value keeps its sign and bends less in logarithms,
as a small probability does, the differences are taken of its logarithm.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from fblmodel.helpers.validation import Array, Mask
from fblmodel.tolerances import ERROR_FLOOR

Function = Callable[[Array], Array]  # from argument × point to result × point

_STEP = 2e-5  # relative; a longer one is less exact, and a shorter one magnifies the rounding
_LOST = 1e-9  # of the value; a smaller change is mostly rounding, as at an argument next to 0
_BENT = 1e-5  # of the value; a larger second difference shows a step that is too long
_STEEPEST = 3.0  # the change of a logarithm over one step; more shows a zero nearby
_TRIES = 4  # for a step that the function takes, and whose change is not lost
_WIDE = 10  # steps, for the test of smoothness, which must reach past a nearby kink
_KINK = 1e-3  # the part by which the slopes on the two sides may differ
_FAR_STEPS = (0.03, 0.3)  # relative, for a function that is flat where it is tested


class Points(NamedTuple):
    """Arguments × points. An argument whose ends are equal is data, and has no slope."""

    x: Array
    low: Array
    high: Array


class Expansion(NamedTuple):
    """A function to second order. The last two axes are the result's elements and the points."""

    value: Array
    slopes: Array  # by argument
    bends: Array  # by argument and argument
    steps: Array  # that were taken, as arguments × points


@np.errstate(all="ignore")
def expansion(function: Function, points: Points, value: Array, with_bends: bool) -> Expansion:
    """Return the derivatives at points with these values. One that cannot be found is 0."""
    x, low, high = points
    count = len(x)
    slopes, own_bends, stepped = np.zeros((3, count, *value.shape))
    steps, longest = _steps(points, _STEP)
    sides = np.select([x - steps < low, x + steps > high], [1.0, -1.0], 0.0)
    taken = np.zeros(x.shape)
    pending = (low < high) & np.isfinite(value).all(axis=0)
    for _ in range(_TRIES):
        arguments, places = at = np.nonzero(pending)
        if not len(places):
            break
        near = np.where(sides[at] == 0, steps[at], sides[at] * steps[at])
        far = np.where(sides[at] == 0, -near, 2 * near)
        near, far = (x[at] + near) - x[at], (x[at] + far) - x[at]  # as floats can hold them
        here, (first, second) = value[:, places], _stepped(function, x, at, [near, far])
        slope, bend = _through_three(here, first, second, near, far)
        slopes[arguments, :, places], own_bends[arguments, :, places] = slope.T, bend.T
        stepped[arguments, :, places], taken[at] = first.T, near
        fails = [~np.isfinite(side).all(axis=0) for side in (first, second)]
        turns = (sides[at] == 0) & (fails[0] != fails[1])
        sides[at] = np.where(turns, np.where(fails[0], -1.0, 1.0), sides[at])
        is_lost = (np.abs(first - here) + np.abs(second - here) <= _LOST * np.abs(here)).all(axis=0)
        grows = is_lost & (steps[at] < longest[at])
        steps[at] = np.where(grows, np.minimum(1e3 * steps[at], longest[at]), steps[at])
        # A narrow feature far from 0, such as a band in hertz, bends within the step.
        bending = (np.abs(bend) * near**2 / np.abs([here, first, second]).max(axis=0)).max(axis=0)
        shrinks = (bending > _BENT) & np.isfinite(bending) & (steps[at] > _LOST * np.abs(x[at]))
        steps[at] *= np.where(shrinks, np.sqrt(_BENT / bending) / 10, 1.0)
        sides[at] = np.select(
            [x[at] - steps[at] < low[at], x[at] + steps[at] > high[at]], [1.0, -1.0], sides[at]
        )
        pending[at] = turns | grows | shrinks
    bends = np.zeros((count, count, *value.shape) if with_bends else 0)
    if with_bends:
        _fill_bends(function, x, taken, value, stepped, bends)
        bends[np.arange(count), np.arange(count)] = own_bends
    return Expansion(value, _finite(slopes), _finite(bends), np.abs(taken))


@np.errstate(all="ignore")
def is_rough(function: Function, points: Points, value: Array) -> Mask:
    """Say for each argument at each point whether a kink, a jump or noise lies there."""
    x, low, high = points
    close = expansion(function, points, value, with_bends=False)
    steps = _WIDE * close.steps
    at = np.nonzero((x - 2 * steps >= low) & (x + 2 * steps <= high) & (steps > 0))
    here, step = value[:, at[1]], steps[at]
    ahead, further, behind, before = _stepped(function, x, at, [step, 2 * step, -step, -2 * step])
    right, right_bend = _through_three(here, ahead, further, step, 2 * step)
    left, left_bend = _through_three(here, behind, before, -step, -2 * step)
    allowed = _KINK * (np.abs(left) + np.abs(right)) + _LOST / 10 * np.abs(here) / step
    allowed += step / 10 * np.minimum(np.abs(left_bend), np.abs(right_bend))
    rough = np.zeros(x.shape, bool)
    spread = np.ptp([left, close.slopes[at[0], :, at[1]].T, right], axis=0)
    rough[at] = (spread > allowed + ERROR_FLOOR / step).any(axis=0)
    # A staircase is flat on each of its steps.
    is_flat = ((ahead == here) & (behind == here)).all(axis=0)
    at, here = (at[0][is_flat], at[1][is_flat]), here[:, is_flat]
    ends = [x[at] * (1 + side * part) for part in _FAR_STEPS for side in (1, -1)]
    afar = _stepped(function, x, at, [np.clip(end, low[at], high[at]) - x[at] for end in ends])
    rough[at] |= (
        np.abs(afar - here) > _KINK * np.where(np.abs(here) > ERROR_FLOOR, np.abs(here), 1.0)
    ).any(axis=(0, 1))
    return rough


def surroundings(points: Points) -> Array:
    """Return the points, and each with one argument moved a little either way within its range."""
    x, low, high = points
    steps = _steps(points, 2 * _WIDE * _STEP)[0]
    at = np.nonzero(low < high)
    ends = (np.clip(x + side * steps, np.minimum(low, x), np.maximum(high, x)) for side in (1, -1))
    return np.hstack([x, *(_moved(x, at, (end - x)[at]) for end in ends)])


def _steps(points: Points, relative: float) -> tuple[Array, Array]:
    """Return the step of each argument, and the longest one that it may take next to 0."""
    x, low, high = points
    unit, room = np.minimum(high - low, 1.0), (high - low) / 4
    steps = relative * np.where(x != 0, np.abs(x), unit)
    return np.minimum(steps, room), np.minimum(np.maximum(steps, relative * unit), room)


def _moved(x: Array, at: Any, offsets: Array) -> Array:
    """Return a point for each pair of an argument and a place, with that argument moved."""
    moved = x[:, at[1]]
    moved[at[0], np.arange(len(offsets))] += offsets
    return moved


def _stepped(function: Function, x: Array, at: Any, offsets: list[Array]) -> Array:
    """Return the values at each of these offsets, from one call."""
    values = function(np.hstack([_moved(x, at, offset) for offset in offsets]))
    return np.array(np.split(values, len(offsets), axis=1))


def _through_three(
    here: Array, first: Array, second: Array, a: Array, b: Array
) -> tuple[Array, Array]:
    """Return the slope and the second derivative at 0, from the values at 0, a and b."""

    def parabola(rise: Array, other: Array) -> tuple[Array, Array]:
        return (rise / a * b - other / b * a) / (b - a), 2 * (rise / a - other / b) / (a - b)

    slope, bend = parabola(first - here, second - here)
    rises = np.log(first / here), np.log(second / here)
    rate, rate_bend = parabola(*rises)
    in_logarithms = (np.abs(here * rate_bend) < np.abs(bend)) & (np.abs(rises[0]) < _STEEPEST)
    return (
        np.where(in_logarithms, here * rate, slope),
        np.where(in_logarithms, here * (rate_bend + rate**2), bend),
    )


def _fill_bends(
    function: Function, x: Array, steps: Array, value: Array, stepped: Array, bends: Array
) -> None:
    """Fill in the mixed derivatives, from one more point for each pair of arguments."""
    pairs = list(combinations(np.flatnonzero(steps.any(axis=1)).tolist(), 2))
    if not pairs:
        return
    corners = [x + steps * np.isin(np.arange(len(x)), pair)[:, None] for pair in pairs]
    at_corners = np.split(function(np.hstack(corners)), len(pairs), axis=1)
    for (i, j), corner in zip(pairs, at_corners, strict=True):
        twist = corner - stepped[i] - stepped[j] + value
        bends[i, j] = bends[j, i] = twist / steps[i] / steps[j]


def _finite(numbers: Array) -> Array:
    return np.where(np.isfinite(numbers), numbers, 0.0)

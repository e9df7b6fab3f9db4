"""Bound propagation for any model, by shaving: a slice of a box is cut off if it is infeasible."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.nodes import Leaf, Node, Point, constant, substitute
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.tolerances import FEASIBLE

Cuts = Callable[[float, float], Array]  # between the end that stays and the one that may go

_WORK = 4_000_000  # nodes × boxes, in one go
_MOST_WORK = 200_000_000
_PER_NODE = 2500  # elements × boxes that take as long as preparing one node for a solver
_PASSES = 4
_THIN = 1e-12  # of its own ends; a range this thin leaves its variable fixed
_NEXT_TO_ZERO = 1e-60  # the same for an end at 0: far below any unit, and its cube is still a float
# Distances of a cut from the end that stays: as parts of a finite range, and else as they are.
_PARTS = np.concatenate([np.geomspace(_THIN, 0.3, 36), [0.5, 0.7, 0.9]])
_DISTANCES = np.geomspace(1e-36, 1e36, 73)


def declared_box(model: StandardForm, around: Point) -> Box:
    """Return the bounds of the model's leaves. `around` has the data, and each variable's shape."""
    ends = np.array([(leaf.low, leaf.high) for leaf in model.variables.leaves]).reshape(-1, 2)
    return Box(*(model.variables.scatter(end, around) for end in ends.T))


def within(model: StandardForm, box: Box) -> StandardForm:
    """Return the model with these bounds on its leaves."""
    return model.rewritten(lambda nodes: substitute(nodes, lambda leaf: bounded(leaf, box)))


def bounded(leaf: Leaf, box: Box) -> Node:
    """Return the leaf with its bounds, or as a number if those fix it."""
    low, high = (float(end[leaf.name][leaf.index]) for end in box)
    return constant(high) if low >= high else leaf.changed(low=low, high=high, is_data=False)


def tightened(
    model: StandardForm, box: Box, score: float = -np.inf, which: Mask | None = None
) -> Box:
    """Return a box that still holds every point that is feasible and reaches this score."""
    chosen = np.ones(len(model.variables.leaves), bool) if which is None else which
    return _shaved(model, box, score, chosen, _graded_cuts, FEASIBLE)


def roughly_tightened(model: StandardForm, box: Box) -> Box:
    """Return such a box for the starts, if that is quick."""
    is_quick = len(model.variables.leaves) * len(model.tape) * 4 * len(_DISTANCES) < _WORK
    return tightened(model, box) if is_quick else box


def with_fixings(model: StandardForm, box: Box) -> Box | None:
    """Fix the variables that have no room. None means that the box is infeasible, without proof."""
    layout = model.variables
    before = layout.gather(box.low), layout.gather(box.high)
    is_quick = len(layout.leaves) * len(model.tape) < _PER_NODE * model.tape.node_count
    may_move = (before[0] < before[1]) & is_quick
    shaved = _shaved(model, box, -np.inf, may_move, _thinnest_cut, _THIN / 100)
    if model.interval_bounds(shaved).is_infeasible:
        return None
    low, high = layout.gather(shaved.low), layout.gather(shaved.high)
    is_fixed = high - low <= 2 * _thinness(np.minimum(np.abs(low), np.abs(high)))
    is_fixed &= np.isfinite(high - low)
    at = np.where(low == before[0], low, high)
    ends = (np.where(is_fixed, at, end) for end in before)
    return Box(*(layout.scatter(end, whole) for end, whole in zip(ends, box, strict=True)))


@np.errstate(all="ignore")
def _shaved(
    model: StandardForm, box: Box, score: float, chosen: Mask, cuts: Cuts, slack: float
) -> Box:
    layout = model.variables
    ends = np.array([layout.gather(box.low), layout.gather(box.high)])
    is_whole = layout.is_whole
    for _ in range(_PASSES):
        before = ends.copy()
        slices = list(_slices(ends, is_whole, chosen, cuts))
        if not slices or len(slices) * len(model.tape) > _MOST_WORK:
            break
        size = max(_WORK // len(model.tape), 1)
        for first in range(0, len(slices), size):
            batch = slices[first : first + size]
            interval_bounds = model.interval_bounds(_boxes(layout, box, ends, batch), slack)
            is_empty = interval_bounds.is_infeasible | (interval_bounds.upper_bound < score)
            for side, place, cut in (batch[k] for k in np.flatnonzero(is_empty)):
                outwards = 2 * side - 1
                end = cut - outwards if is_whole[place] else cut
                ends[side, place] = outwards * min(outwards * end, outwards * ends[side, place])
        ends[1] = np.maximum(*ends)
        if np.array_equal(before, ends):
            break
    return Box(layout.scatter(ends[0], box.low), layout.scatter(ends[1], box.high))


def _slices(
    ends: Array, is_whole: Mask, chosen: Mask, cuts_between: Cuts
) -> Iterator[tuple[int, int, float]]:
    """Yield each slice from a cut to a variable's end, as that end, the variable and the cut."""
    for place in np.flatnonzero(chosen & (ends[0] < ends[1])).tolist():
        for side, outwards in ((0, -1), (1, 1)):
            near, far = outwards * ends[1 - side, place], outwards * ends[side, place]
            cuts = cuts_between(near, far)
            cuts = np.unique(np.floor(cuts) + 1) if is_whole[place] else cuts
            inside = cuts[(cuts > near) & (cuts <= far) & np.isfinite(cuts)]
            yield from ((side, place, outwards * cut) for cut in inside.tolist())


def _graded_cuts(near: float, far: float) -> Array:
    """Return cuts at every scale, from the end that stays and from 0."""
    if not np.isfinite(far - near):
        return np.asarray(np.clip(0.0, near, far) + np.concatenate([-_DISTANCES, [0], _DISTANCES]))
    around_zero = [near * _PARTS, far * _PARTS] if near < 0 < far else []
    return np.concatenate([near + (far - near) * _PARTS, *around_zero])


def _thinnest_cut(near: float, _far: float) -> Array:
    return np.array([near + _thinness(near)])


def _thinness(end: Any) -> Any:
    return np.maximum(_THIN * np.abs(end), _NEXT_TO_ZERO)


def _boxes(layout: Layout, box: Box, ends: Array, slices: list[tuple[int, int, float]]) -> Box:
    sides, places, cuts = map(np.array, zip(*slices, strict=True))
    many = np.repeat(ends[:, None], len(slices), axis=1)
    many[1 - sides, np.arange(len(slices)), places] = cuts
    return Box(layout.scatter(many[0], box.low), layout.scatter(many[1], box.high))

"""Roundings and neighbours keep the rows that tie the whole numbers."""

from itertools import permutations

import numpy as np

import fblmodel as fbl
from fblmodel.model.instance import Instance
from fblmodel.search.clock import Clock
from fblmodel.search.integers.rows import IntegerRows


def rows_of(x, *rules):
    instance = Instance(fbl.Model(fbl.Minimize(np.exp(x).sum()), list(rules)))
    rows = IntegerRows(instance.program.model, instance.box)
    order = [leaf.index for leaf in rows.layout.leaves]
    return rows, lambda table: np.ravel(table)[order] + 0.0


def as_set(points):
    return {tuple(point) for point in points}


def test_the_nearest_matching_is_that_of_enumeration():
    x = fbl.Variable("x", (4, 4), low=0, high=1, kind="integer")
    rows, flat = rows_of(x, x.sum(axis=0) == 1, x.sum(axis=1) == 1)
    values = flat(np.random.default_rng(0).random((4, 4)))
    matchings = [flat(np.eye(4)[list(order)]) for order in permutations(range(4))]
    nearest = min(matchings, key=lambda z: np.abs(z - values).sum())
    assert rows.nearest(values, Clock()).tolist() == nearest.tolist()


def test_the_neighbours_of_a_matching_are_its_swaps():
    x = fbl.Variable("x", 16, low=0, kind="integer")  # the rows alone make them switches
    table = x.reshape(4, 4)
    rows, flat = rows_of(x, table.sum(axis=0) == 1, table.sum(axis=1) == 1)
    swaps = [p for p in permutations(range(4)) if (np.array(p) != np.arange(4)).sum() == 2]
    assert rows.is_switch.all()
    assert as_set(rows.neighbours(flat(np.eye(4)))) == {tuple(flat(np.eye(4)[[*p]])) for p in swaps}


def test_an_owner_changes_by_a_move_or_a_swap():
    x = fbl.Variable("x", (2, 2), low=0, high=1, kind="integer")
    rows, flat = rows_of(x, x.sum(axis=0) == 1)
    expected = [[1, 1], [0, 0]], [[0, 0], [1, 1]], [[0, 1], [1, 0]]
    assert as_set(rows.neighbours(flat(np.eye(2)))) == as_set(map(flat, expected))


def test_rows_that_no_whole_point_meets_have_no_nearest():
    x = fbl.Variable("x", 2, low=0, high=5, kind="integer")
    rows, flat = rows_of(x, 2 * x.sum() == 5)
    assert rows.nearest(flat([1.2, 1.3]), Clock()) is None

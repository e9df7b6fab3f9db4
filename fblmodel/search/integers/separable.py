"""A mixed-integer linear model of a program around a point, by separable programming.

Each group of variables has options: its switch off or on, and its other variables at some level.
The parts that depend on one group are computed exactly for each option, and what joins them is
linearised. HiGHS then mixes each group's options so that the switches are whole:

    minimise −Σ gain_o λ_o + penalty · Σ miss_r,   Σ_{o in group} λ_o = 1,   Σ value_o λ_o = z.

This sees what a relaxed switch hides, such as that a subcarrier's power belongs to one user. The
rules may be missed at a penalty, so there is a best choice even where none is feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array, eye_array, hstack

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.change_of_variables import NAME
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.model.standard_form import Box
from fblmodel.search.clock import Clock
from fblmodel.search.integers.groups import MIXED, Groups, groups_of
from fblmodel.search.integers.rows import IntegerRows
from fblmodel.tolerances import BINDING
from fblsolvers import highs

# The levels, as multiples of a variable's size. Between two that differ by a quarter, a rate is
# about half a percent below its chord.
_LEVELS = np.sort([0.0, 0.9, 0.96, 1.04, 1.1, *1.25 ** np.arange(-16, 17), 100, 1e3])
_IDLE = 0.05  # of its siblings' size; a variable below this has no size of its own
# Options that HiGHS chooses among. Beyond this number, those with the best reduced costs are kept.
_MOST_OPTIONS, _LEAST_KEPT = 800, 4
_PENALTY = 1e3  # for a row that is missed by its own size, against the objective's
_FAR = 1e4  # in units of a row or an auxiliary; larger numbers only trouble HiGHS
# A proof of the best choice would take far longer than its first nodes, and seldom change it.
_HIGHS = {"mip_max_nodes": 20, "mip_rel_gap": 0.0, "mip_abs_gap": 1e-4, "mip_allow_restart": False}


class Proposal(NamedTuple):
    """A start with whole numbers."""

    point: Point
    gain: float  # that is expected over the centre, relative to the objective's size


class SeparableModel:
    """The model around `centre`, whose whole numbers may be relaxed."""

    def __init__(
        self, program: SmoothProgram, rows: IntegerRows, centre: Point, box: Box, clock: Clock
    ) -> None:
        self._groups, self._layout = groups_of(program, rows), program.coordinates.layout
        self._rows, self._centre, self._clock = rows, centre, clock
        self._scaled = ScaledProgram(program, centre, box, keeps_integers=True)
        self._points = _option_points(self._groups, centre, box)
        places = {leaf: place for place, leaf in enumerate(self._layout.leaves)}
        self._integers = np.array([places[leaf] for leaf in rows.layout.leaves], int)
        self._linearise()
        self._drop_dear_options()

    def best(self, excluded: list[Array], radius: float = np.inf) -> Proposal | None:
        """Return the best choice of switches but these, with at most `radius` of them changed."""
        rows = self._rows
        around = np.rint(rows.layout.gather(self._centre))
        points = np.array([*excluded, around])
        # Each row counts the switches that differ from one of the points.
        signs = np.where(points > rows.low, -1.0, 1.0) * rows.is_switch
        offsets = (signs * points).sum(axis=1)
        least = offsets + np.append(np.ones(len(excluded)), 0.0)
        most = offsets + np.append(np.full(len(excluded), np.inf), radius)
        program = self._program(csr_array(signs), least, most)
        found = highs.solve(program, self._clock.remaining(), **_HIGHS)
        if found is None:
            return None
        weights = np.zeros(self._points.shape)
        weights[self._options] = found.x[len(self._integers) :][: len(self._options[0])]
        x = (weights[:, self._groups.of_variable] * self._points).sum(axis=0)
        x[self._integers] = np.rint(found.x[: len(self._integers)])
        return Proposal(self._layout.scatter(x + 0.0, self._centre), -found.cost)

    def gain_at(self, point: Point) -> float:
        """Return the true gain of a point over the centre, in the unit of a proposal's."""
        program = self._scaled.program
        objective = program.epigraph.tape.values({**point, NAME: program.coordinates.of(point)})[-1]
        return float((objective - self._objective) / self._objective_unit)

    def losses(self, choices: list[Array]) -> Array:
        """Return the Lagrangian's estimate of each choice's loss, up to a constant."""
        is_on = np.array(choices) > self._rows.low
        by_switch = np.where(is_on, *self._least_costs[::-1, self._integers])
        return np.asarray(np.where(self._rows.is_switch, by_switch, 0.0).sum(axis=1))

    def _linearise(self) -> None:
        """Find the rows at the centre, and how each option and each auxiliary moves them."""
        groups, scaled, program = self._groups, self._scaled, self._scaled.program
        centre, count = {**self._centre, NAME: scaled.x}, self._layout.size
        tape = groups.joined
        slopes = tape.slopes(centre, np.zeros(tape.variables.size))
        terms = np.where(slopes.position[tape.columns] != 0, np.abs(slopes.entries), 0.0)
        units = np.abs(slopes.values) + np.bincount(tape.rows, terms, len(slopes.values))
        units = np.where((units > 0) & np.isfinite(units), units, 1.0)
        self._objective, self._objective_unit = slopes.values[-1], units[-1]
        self._values = _tamed(slopes.values / units)
        entries = _tamed(slopes.entries / units[tape.rows])
        shape = len(units), len(groups.of_part)
        jacobian = coo_array((entries, (tape.rows, tape.columns - tape.variables.size)), shape)
        at, sizes = (part[tape.variables.size :] for part in (slopes.position, slopes.units))
        options = self._layout.scatter(self._points, self._centre)
        changes = (
            groups.parts.values({**centre, NAME: program.coordinates.of(options)}) - at
        ) / sizes

        owners, is_own = groups.of_part, groups.of_part == MIXED
        # Option number level · count + group has its changes in the parts of that group.
        levels, parts = np.nonzero((changes != 0) & ~is_own)
        places = parts, levels * count + owners[parts]
        moved = coo_array((changes[levels, parts], places), (len(owners), self._points.size))
        effects = (jacobian.tocsr() @ moved.tocsc()).tocoo()
        at_most, at_least = program.epigraph.sides(scaled.active_arguments)
        self._row_low = np.where(at_least, -self._values[:-1], -np.inf)
        self._row_high = np.where(at_most, -self._values[:-1], np.inf)
        self._options = np.nonzero(self._allowed(effects))
        effects.data = _tamed(effects.data)
        self._effects = effects.tocsc()[:, np.ravel_multi_index(self._options, self._points.shape)]
        self._by_auxiliary = jacobian.tocsc()[:, is_own]
        self._is_shared = (groups.of_row[:-1] == MIXED) & (at_most | at_least)

    def _allowed(self, effects: Any) -> Any:
        """Return a mask of the options that differ, are defined and meet their group's own rows."""
        groups, points = self._groups, self._points
        count = points.shape[1]
        is_new = np.zeros(points.shape, bool)
        is_new[0, groups.of_variable] = True
        levels, variables = np.nonzero(points[1:] != points[:-1])
        is_new[levels + 1, groups.of_variable[variables]] = True
        is_new[len(_LEVELS) :] &= groups.is_switch
        is_new.flat[effects.col[np.isnan(effects.data)]] = False
        own = np.flatnonzero(groups.of_row[:-1] != MIXED)
        places = np.arange(len(points))[:, None] * count + groups.of_row[own]
        moves = effects.tocsr()[np.broadcast_to(own, places.shape).ravel(), places.ravel()]
        moves = np.reshape(moves, places.shape) if len(own) else np.zeros(places.shape)
        is_missed = (moves > self._row_high[own] + BINDING) | (moves < self._row_low[own] - BINDING)
        is_new.flat[places[is_missed]] = False
        return is_new

    def _drop_dear_options(self) -> None:
        """Price the options in the linear relaxation, and keep the best for each switch's value."""
        count, first = self._layout.size, len(self._integers)
        self._least_costs = np.zeros((2, count))
        program = self._program(csr_array((0, first)), np.zeros(0), np.zeros(0))
        relaxed = program._replace(is_whole=np.zeros_like(program.is_whole))
        if (found := highs.solve(relaxed, self._clock.remaining())) is None:
            return
        levels, groups = self._options
        costs = found.reduced_costs[first:][: len(levels)].copy()
        is_on = levels >= len(_LEVELS)
        sides = is_on * count + groups
        # A switch at its bound holds a part of its options' price.
        at_bound = np.zeros(count)
        at_bound[self._integers] = found.reduced_costs[:first]
        self._least_costs[:] = _FAR
        np.minimum.at(self._least_costs.reshape(-1), sides, costs + is_on * at_bound[groups])
        order = np.lexsort((costs, sides))
        ranks = np.empty(len(order), int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(sides[order], sides[order])
        last = (
            np.sort(ranks)[: _MOST_OPTIONS + 1][-1] if len(ranks) > _MOST_OPTIONS else len(_LEVELS)
        )
        kept = (ranks < max(last, _LEAST_KEPT)) | ~self._groups.is_switch[groups]
        self._options, self._effects = (levels[kept], groups[kept]), self._effects[:, kept]

    def _program(self, cuts: Any, least: Array, most: Array) -> highs.LinearProgram:
        """Return the program in the whole numbers, the options, the auxiliaries and the misses."""
        rows, (levels, groups) = self._rows, self._options
        shared = np.flatnonzero(self._is_shared)
        integers, options = len(self._integers), len(groups)
        auxiliaries, misses = self._by_auxiliary.shape[1], 2 * len(shared)
        members = coo_array(
            (np.ones(options), (groups, np.arange(options))), (self._layout.size, options)
        ).tocsr()
        values = members[self._integers] @ diags_array(self._points[levels, groups])
        mixes = members[np.unique(self._groups.of_variable)]
        elastic = hstack([eye_array(len(shared)), -eye_array(len(shared))])
        matrix = block_array(
            [
                [rows.matrix, None, None, None],
                [cuts, None, None, None],
                [-eye_array(integers), values, None, None],
                [None, mixes, None, None],
                [None, self._effects.tocsr()[shared], self._by_auxiliary.tocsr()[shared], elastic],
            ]
        )
        equal = np.append(np.zeros(integers), np.ones(mixes.shape[0]))
        gains = [part.tocsr()[[-1]].toarray()[0] for part in (self._effects, self._by_auxiliary)]
        return highs.LinearProgram(
            np.concatenate([np.zeros(integers), -gains[0], -gains[1], np.full(misses, _PENALTY)]),
            np.concatenate(
                [rows.low, np.zeros(options), np.full(auxiliaries, -_FAR), np.zeros(misses)]
            ),
            np.concatenate(
                [rows.high, np.ones(options), np.full(auxiliaries, _FAR), np.full(misses, np.inf)]
            ),
            matrix,
            np.concatenate([rows.row_low, least, equal, self._row_low[shared]]),
            np.concatenate([rows.row_high, most, equal, self._row_high[shared]]),
            np.arange(matrix.shape[1]) < integers,
        )


def typical_values(groups: Groups, point: Point, box: Box) -> Array:
    """Return the variables' values, with one that is idle at the size of its active siblings."""
    layout = groups.layout
    x, low, high = map(layout.gather, (point, *box))
    names = np.unique([leaf.name for leaf in layout.leaves], return_inverse=True)[1]
    is_on = ~groups.is_switch[groups.of_variable] | (x > low + 1e-3)[groups.of_variable]

    def mean(weights: Any) -> Array:
        totals, counts = np.bincount(names, weights * x), np.bincount(names, weights)
        return np.asarray((totals / np.maximum(counts, 1))[names])

    is_active = is_on & (np.abs(x) > _IDLE * np.abs(mean(is_on)))
    fallback = np.where(x != 0, x, np.minimum(high - low, 2.0) / 2)
    sizes = np.where(mean(is_active) != 0, mean(is_active), fallback)
    return np.clip(np.where(is_active | layout.is_whole & (x != 0), x, sizes), low, high)


def _option_points(groups: Groups, centre: Point, box: Box) -> Array:
    """Return a row of all variables for each level: with the switches off, and then on."""
    layout, is_switch = groups.layout, groups.is_switch
    low, high = map(layout.gather, box)
    levels = np.clip(typical_values(groups, centre, box) * _LEVELS[:, None], low, high)
    return np.vstack([np.where(is_switch, end, levels) for end in (low, high)])


def _tamed(numbers: Array) -> Array:
    return np.clip(np.nan_to_num(numbers), -_FAR, _FAR)

"""A mixed-integer linear model of a program around a point, by separable programming.

HiGHS mixes each group's options o with weights λ, so that the whole numbers z are whole:

    minimise −Σ gain_o λ_o + penalty · Σ miss_r,   Σ_{o in group} λ_o = 1,   Σ value_o λ_o = z.

This sees what a relaxed switch hides, such as that a subcarrier's power belongs to one user. The
rules r may be missed at a penalty, so there is a best choice even where none is feasible.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, eye_array, hstack

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.standard_form import Box
from fblmodel.search.clock import Clock
from fblmodel.search.integers.groups import groups_of
from fblmodel.search.integers.options import FAR, Options
from fblmodel.search.integers.rows import IntegerRows
from fblsolvers import highs

# Options that HiGHS chooses among. Beyond this number, those with the best reduced costs are kept.
_MOST_OPTIONS, _LEAST_KEPT = 800, 4
_PENALTY = 1e3  # for a row that is missed by its own size, against the objective's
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
        self._groups, self._rows = groups_of(program, rows), rows
        self._centre, self._clock = centre, clock
        self.options = Options(program, self._groups, centre, box)
        places = {leaf: place for place, leaf in enumerate(self._groups.layout.leaves)}
        self._integers = np.array([places[leaf] for leaf in rows.layout.leaves], int)
        self._costs_of_switching = np.zeros(len(self._integers))
        self._price_options()

    def best(self, excluded: list[Array], radius: float = np.inf) -> Proposal | None:
        """Return the best choice of switches but these, with at most `radius` of them changed."""
        rows, count = self._rows, len(self._integers)
        points = np.array([*excluded, np.rint(rows.layout.gather(self._centre))])
        # Each cut counts the switches that differ from one of the points.
        signs = np.where(points > rows.low, -1.0, 1.0) * rows.is_switch
        offsets = (signs * points).sum(axis=1)
        least = offsets + np.append(np.ones(len(excluded)), 0.0)
        most = offsets + np.append(np.full(len(excluded), np.inf), radius)
        program = self._program(csr_array(signs), least, most)
        if (found := highs.solve(program, self._clock.remaining(), **_HIGHS)) is None:
            return None
        x = self.options.mixed(found.x[count:][: len(self.options.owners)])
        x[self._integers] = np.rint(found.x[:count])
        return Proposal(self._groups.layout.scatter(x, self._centre), -found.cost)

    def losses(self, choices: list[Array]) -> Array:
        """Return the Lagrangian's estimate of each choice's loss, up to a constant."""
        return np.asarray(np.array(choices) @ self._costs_of_switching)

    def _price_options(self) -> None:
        """Price the options in the linear relaxation, and keep the best ones of each state."""
        groups, options, count = self._groups, self.options, len(self._integers)
        program = self._program(csr_array((0, count)), np.zeros(0), np.zeros(0))
        relaxed = program._replace(is_whole=np.zeros_like(program.is_whole))
        if (found := highs.solve(relaxed, self._clock.remaining())) is None:
            return
        costs = found.reduced_costs[count:][: len(options.owners)]
        least = np.full((len(options.points), groups.layout.size), FAR)
        np.minimum.at(least, (options.states, options.owners), costs)
        states, owners = groups.state[self._integers], groups.of_variable[self._integers]
        by_options = least[states, owners] - least[0, owners]
        # A switch at its bound holds the rest of its price.
        self._costs_of_switching = (by_options + found.reduced_costs[:count]) * self._rows.is_switch
        if len(costs) > _MOST_OPTIONS:
            ranks = _ranks(options.states * groups.layout.size + options.owners, costs)
            kept = max(np.sort(ranks)[_MOST_OPTIONS], _LEAST_KEPT)
            options.keep((ranks < kept) | ~groups.is_switch[options.owners])

    def _program(self, cuts: Any, least: Array, most: Array) -> highs.LinearProgram:
        """Return the program in the whole numbers, the options, the auxiliaries and the misses."""
        rows, options, shared = self._rows, self.options, np.flatnonzero(self.options.is_shared)
        effects, by_auxiliary = options.effects.tocsr(), options.by_auxiliary.tocsr()
        integers, count = len(self._integers), len(options.owners)
        owners, places = np.unique(options.owners, return_inverse=True)
        members = coo_array((np.ones(count), (places, np.arange(count))))
        misses = hstack([eye_array(len(shared)), -eye_array(len(shared))])
        zeros, ones = np.zeros(integers), np.ones(len(owners))
        # Each block of rows has its matrices, its lower ends and its upper ends.
        blocks = [
            ([rows.matrix, None, None, None], rows.row_low, rows.row_high),
            ([cuts, None, None, None], least, most),
            ([-eye_array(integers), options.values(self._integers), None, None], zeros, zeros),
            ([None, members, None, None], ones, ones),
            (
                [None, effects[shared], by_auxiliary[shared], misses],
                options.row_low[shared],
                options.row_high[shared],
            ),
        ]
        # Each kind of column has its costs, its lower ends and its upper ends.
        kinds: list[tuple[Any, Any, Any]] = [
            (zeros, rows.low, rows.high),
            (-effects[[-1]].toarray()[0], 0.0, 1.0),
            (-by_auxiliary[[-1]].toarray()[0], -FAR, FAR),
            (np.full(misses.shape[1], _PENALTY), 0.0, np.inf),
        ]
        cost, low, high = np.hstack([np.broadcast_arrays(*kind) for kind in kinds])
        matrices, row_low, row_high = zip(*blocks, strict=True)
        ends = np.concatenate(row_low), np.concatenate(row_high)
        is_whole = np.arange(len(cost)) < integers
        return highs.LinearProgram(cost, low, high, block_array(matrices), *ends, is_whole)


def _ranks(kinds: Any, costs: Array) -> Any:
    """Return the number of cheaper items of each one's kind."""
    order = np.lexsort((costs, kinds))
    ranks = np.empty(len(order), int)
    ranks[order] = np.arange(len(order)) - np.searchsorted(kinds[order], kinds[order])
    return ranks

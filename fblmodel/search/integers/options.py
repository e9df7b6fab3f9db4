"""What each group of variables could do to a program's rows, around one point.

An option is a state of a group's switches, with its other variables at some level. The parts that
depend on one group are computed exactly for each option, and what joins them is linearised.
"""

from typing import Any

import numpy as np
from scipy.sparse import coo_array

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.change_of_variables import NAME
from fblmodel.model.standard_form import Box
from fblmodel.search.integers.groups import MIXED, Groups
from fblmodel.tolerances import BINDING

FAR = 1e4  # in units of a row or an auxiliary; larger numbers only trouble HiGHS
# The levels, as multiples of a variable's size. Between two that differ by a quarter, a rate is
# about half a percent above its chord.
_LEVELS = np.sort([0.0, 0.9, 0.96, 1.04, 1.1, *1.25 ** np.arange(-16, 17), 100, 1e3])
_IDLE = 0.05  # of its siblings' size; a variable below this has no size of its own
_OFF = 1e-3  # a relaxed switch that is nearer to its lower end is off


class Options:
    """Each row is measured by the size of its terms, and the objective is the last.

    `points` holds all variables by state and level. A column of `mixes` makes one option from the
    levels of a state, and `effects` has what that adds to each row.
    """

    mixes: Any
    states: Any  # of each option
    owners: Any  # the group of each option

    def __init__(self, program: SmoothProgram, groups: Groups, centre: Point, box: Box) -> None:
        self._groups, self._coordinates = groups, program.coordinates
        self.points = _points(groups, centre, box)
        at, sizes, jacobian = self._linearise(centre)
        is_own = groups.of_part == MIXED
        self.by_auxiliary = jacobian.tocsc()[:, is_own]
        rows = groups.layout.scatter(self.points.reshape(-1, groups.layout.size), centre)
        changes = (groups.parts.values(self._encoded(rows)) - at) / sizes
        # The flat place of a group's option in `points` is also its column here.
        places, parts = np.nonzero((changes != 0) & ~is_own)
        indices = parts, places * groups.layout.size + groups.of_part[parts]
        moved = coo_array((changes[places, parts], indices), (len(is_own), self.points.size))
        effects = (jacobian.tocsr() @ moved.tocsc()).tocoo()
        is_defined = np.ones(self.points.shape, bool)
        is_defined.flat[effects.col[np.isnan(effects.data)]] = False
        effects.data = _tamed(effects.data)
        self._choose(is_defined & self._distinct(), self._excess(effects))
        self.effects = effects.tocsc() @ self.mixes

    def keep(self, is_kept: Any) -> None:
        """Drop the other options."""
        self.states, self.owners = self.states[is_kept], self.owners[is_kept]
        self.mixes, self.effects = self.mixes[:, is_kept], self.effects[:, is_kept]

    def values(self, variables: Any) -> Any:
        """Return the value of each of these variables in each option of its group."""
        count = self._groups.layout.size
        rows = np.arange(self.points.size // count)[:, None]
        columns = rows * count + self._groups.of_variable[variables]
        entries = self.points.reshape(-1, count)[:, variables]
        owners = np.broadcast_to(np.arange(len(variables)), columns.shape)
        shape = len(variables), self.points.size
        return coo_array((entries.ravel(), (owners.ravel(), columns.ravel())), shape) @ self.mixes

    def mixed(self, weights: Array) -> Array:
        """Return the variables for these weights of the options."""
        by_group = (self.mixes @ weights).reshape(self.points.shape)
        return np.asarray((by_group[..., self._groups.of_variable] * self.points).sum(axis=(0, 1)))

    def gain_at(self, point: Point) -> float:
        """Return the true gain of a point over the centre."""
        objective = self._groups.epigraph.tape.values(self._encoded(point))[-1]
        return float((objective - self._objective) / self._objective_unit)

    def _encoded(self, point: Point) -> Point:
        return {**point, NAME: self._coordinates.of(point)}

    def _linearise(self, centre: Point) -> tuple[Array, Array, Any]:
        """Set the room of each row. Return each part's value and unit, and the rows' slopes."""
        groups, tape = self._groups, self._groups.joined
        slopes = tape.slopes(self._encoded(centre), np.zeros(first := tape.variables.size))
        terms = np.where(slopes.position[tape.columns] != 0, np.abs(slopes.entries), 0.0)
        units = np.abs(slopes.values) + np.bincount(tape.rows, terms, len(slopes.values))
        units = np.where((units > 0) & np.isfinite(units), units, 1.0)
        self._objective, self._objective_unit = slopes.values[-1], units[-1]
        at_most, at_least = groups.epigraph.sides(groups.epigraph.largest_arguments(slopes))
        room = -_tamed(slopes.values / units)[:-1]
        self.row_low, self.row_high = (
            np.where(at_least, room, -np.inf),
            np.where(at_most, room, np.inf),
        )
        # An inequality on one group is met by its options alone. The others are shared.
        self._is_own = (groups.of_row[:-1] != MIXED) & (at_most != at_least)
        self.is_shared = (at_most | at_least) & ~self._is_own
        entries = _tamed(slopes.entries / units[tape.rows]), (tape.rows, tape.columns - first)
        jacobian = coo_array(entries, (len(units), len(groups.of_part)))
        return slopes.position[first:], slopes.units[first:], jacobian

    def _distinct(self) -> Any:
        """Return a mask of the states that each group has, and of the levels that differ."""
        groups, points = self._groups, self.points
        is_new = np.zeros(points.shape, bool)
        is_new[:, 0, groups.of_variable] = True
        states, levels, variables = np.nonzero(points[:, 1:] != points[:, :-1])
        is_new[states, levels + 1, groups.of_variable[variables]] = True
        last_states = np.zeros(groups.layout.size, int)
        np.maximum.at(last_states, groups.of_variable, groups.state)
        return is_new & (np.arange(len(points))[:, None, None] <= last_states)

    def _excess(self, effects: Any) -> Array:
        """Return by how much each option misses the worst of its group's own rows."""
        own, count = np.flatnonzero(self._is_own), self._groups.layout.size
        excess = np.full(self.points.size, -FAR)
        if len(own):
            places = np.arange(0, self.points.size, count)[:, None] + self._groups.of_row[own]
            moves = effects.tocsr()[np.tile(own, len(places)), places.ravel()].reshape(places.shape)
            misses = np.maximum(moves - self.row_high[own], self.row_low[own] - moves)
            np.maximum.at(excess, places, misses)
        return excess.reshape(self.points.shape)

    def _choose(self, is_usable: Any, excess: Array) -> None:
        """Take the levels that meet their own rows, and the mixes of two that just meet them."""
        fits = excess <= BINDING
        crosses = (fits[:, :-1] != fits[:, 1:]) & is_usable[:, 1:]
        crosses &= np.minimum(excess[:, :-1], excess[:, 1:]) < -BINDING
        plain = np.flatnonzero(is_usable & fits)
        before = np.ravel_multi_index(np.nonzero(crosses), excess.shape)
        after = before + excess.shape[-1]
        share = excess.flat[before] / (excess.flat[before] - excess.flat[after])
        firsts = np.append(plain, before)
        columns = np.arange(len(firsts))
        weights = np.concatenate([np.ones(len(plain)), 1 - share, share])
        indices = np.append(firsts, after), np.append(columns, columns[len(plain) :])
        self.mixes = coo_array((weights, indices), (excess.size, len(firsts))).tocsc()
        self.states, _, self.owners = np.unravel_index(firsts, excess.shape)


def typical_values(groups: Groups, point: Point, box: Box) -> Array:
    """Return the variables' values, with one that is idle at the size of its active siblings."""
    layout = groups.layout
    x, low, high = map(layout.gather, (point, *box))
    names = np.unique([leaf.name for leaf in layout.leaves], return_inverse=True)[1]
    is_on = (groups.switch_of == MIXED) | (x > low + _OFF)[groups.switch_of]

    def mean(weights: Any) -> Array:
        totals, counts = np.bincount(names, weights * x), np.bincount(names, weights)
        return np.asarray((totals / np.maximum(counts, 1))[names])

    is_active = is_on & (np.abs(x) > _IDLE * np.abs(mean(is_on)))
    fallback = np.where(x != 0, x, np.minimum(high - low, 2.0) / 2)
    sizes = np.where(mean(is_active) != 0, mean(is_active), fallback)
    return np.clip(np.where(is_active | layout.is_whole & (x != 0), x, sizes), low, high)


def _points(groups: Groups, centre: Point, box: Box) -> Array:
    """Return all variables for each state and level. What follows a rival that is off is at 0."""
    low, high = map(groups.layout.gather, box)
    levels = typical_values(groups, centre, box) * _LEVELS[:, None]
    is_on = groups.state == np.arange(groups.state.max() + 1)[:, None, None]
    follows_rival = (groups.switch_of != MIXED) & groups.has_rivals[groups.switch_of]
    levels = np.where(follows_rival & ~is_on[..., groups.switch_of], 0.0, levels)
    return np.where(groups.is_switch, np.where(is_on, high, low), np.clip(levels, low, high))


def _tamed(numbers: Array) -> Array:
    return np.clip(np.nan_to_num(numbers), -FAR, FAR)

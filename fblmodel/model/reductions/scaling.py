"""A smooth program at a starting point, with every variable and every row of a size near 1."""

import numpy as np

from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import Array
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.change_of_variables import NAME
from fblmodel.model.reductions.epigraph import ActiveArguments
from fblmodel.model.standard_form import Box
from fblmodel.tolerances import NARROW

_ALLOWANCE = 1e-11  # it gives a rule that holds only just an interior
_CLEARANCE = 1e-10  # of a guard from 0, so that its argument is positive despite rounding
_LEEWAY = 1e-2  # of an auxiliary beyond its range, so that the range's end has an interior
_THROUGH_ZERO = 1e-3  # of its last unit
_SHRINKAGE, _GROWTH = 10.0, 100.0  # after which scales no longer fit


class ScaledProgram:
    """A solver sees each column, each row and the objective divided by its unit.

    The columns are the coordinates of the epigraph's tape, and then its auxiliaries. A row that
    nothing can move is set free, since it has no interior. It is judged with the answer.
    `typical` gives a unit to coordinates that start at 0.
    """

    def __init__(
        self,
        program: SmoothProgram,
        start: Point,
        box: Box,
        active_arguments: ActiveArguments | None = None,
        typical: Array | None = None,
        keeps_integers: bool = False,
    ) -> None:
        self.program, self.start_point, self.box = program, start, box
        epigraph, coordinates = program.epigraph, program.coordinates
        self.bounds = low, high = coordinates.bounds(box)
        self.x = x = np.minimum(np.maximum(coordinates.of(start), low), high)
        self.typical = np.where(x != 0, np.abs(x), _typical(x, low, high, typical))
        if (has_both_signs := (low < 0) & (high > 0)).any():  # such a one may just pass through 0
            siblings = np.maximum(
                coordinates.spread(x), 0 if typical is None else _THROUGH_ZERO * typical
            )
            self.typical = np.where(
                has_both_signs, np.maximum(self.typical, siblings), self.typical
            )
        is_narrow = (low < high) & (high - low < NARROW * self.typical)
        self.typical = np.where(is_narrow, high - low, self.typical)
        if keeps_integers:
            self.typical[coordinates.is_whole] = 1.0
        if coordinates.is_quantile.any():  # by the step that changes ε by a factor e
            self.typical[coordinates.is_quantile] = 1 / np.maximum(x[coordinates.is_quantile], 1)
        self.free_units = np.where(low < high, self.typical, 0.0)
        self.used = used = np.array([leaf.index for leaf in epigraph.tape.variables.leaves], int)
        self.linearisation = linearisation = epigraph.at({**start, NAME: x}, self.free_units[used])
        self.active_arguments = (
            epigraph.largest_arguments(linearisation.slopes)
            if active_arguments is None
            else active_arguments
        )

        self.units = np.where(linearisation.moves, linearisation.slopes.units, 1.0)
        self.start = np.nan_to_num(linearisation.slopes.position) / self.units
        least, most = self._auxiliary_ends(self.units[len(used) :])
        self.low = np.where(
            linearisation.moves, np.append(low[used], least) / self.units, self.start
        )
        self.high = np.where(
            linearisation.moves, np.append(high[used], most) / self.units, self.start
        )

        at_most, at_least = epigraph.sides(self.active_arguments)
        is_switched_off = program.switched_off(start)
        is_switched_off |= (
            np.isneginf(linearisation.values) & ~at_least
        )  # as log(on · error) can be
        self.is_held = (linearisation.row_norms > 0) & (at_most | at_least) & ~is_switched_off
        size = (
            np.where(np.isfinite(linearisation.values), np.abs(linearisation.values), 0.0)
            + linearisation.row_norms
        )
        self.row_units = np.where(self.is_held, size, 1.0)
        allowance = np.where(program.is_strict, -_CLEARANCE, _ALLOWANCE)
        allowance[at_most & at_least] = 0.0
        self.row_low = np.where(self.is_held & at_least, -allowance, -np.inf)
        self.row_high = np.where(self.is_held & at_most, allowance, np.inf)
        self.objective_unit = linearisation.steepness or 1.0

    def coordinates(self, solution: Array) -> Array:
        """Return the coordinates of all the variables, from a solver's columns."""
        x = self.x.copy()
        x[self.used] = (solution * self.units)[: len(self.used)]
        return x

    def still_fits(self, end: "ScaledProgram") -> bool:
        """Say whether the scales, taken at the start, hold at the end."""
        rows_fit = self.is_held & (end.row_units * _SHRINKAGE > self.row_units)
        return bool(
            end.objective_unit * _SHRINKAGE > self.objective_unit
            and (rows_fit | ~end.is_held).all()
            and (end.typical <= _GROWTH * self.typical).all()  # 0 for what is fixed at 0
        )

    def _auxiliary_ends(self, units: Array) -> tuple[Array, Array]:
        low, high, is_guard = self.program.auxiliary_bounds
        least = np.where(low > 0, np.maximum(low - _LEEWAY * units, low / 2), low - _LEEWAY * units)
        return np.where(is_guard, _CLEARANCE * units, least), high + _LEEWAY * units


def _typical(x: Array, low: Array, high: Array, given: Array | None) -> Array:
    if given is not None:
        return given
    return np.minimum(np.abs(x).max(initial=0.0) or 1.0, high - low)

"""The KKT residual, computed from a point alone, with no solver's slopes or multipliers."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linprog, nnls
from scipy.sparse import coo_array, eye_array, hstack

from fblmodel.expressions.arrangements import take
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import BOTH, UP, bounds, monotonicities_under
from fblmodel.expressions.nodes import Point, exponent
from fblmodel.helpers.validation import Array
from fblmodel.model.reductions.epigraph import Epigraph, EpigraphRow, Linearisation, norm_terms
from fblmodel.model.shadow_prices import least_multipliers
from fblmodel.model.standard_form import Box
from fblmodel.tolerances import STATIONARY

_NEAR = 1e-3  # a constraint with more relative slack than this gets no multiplier
_THRIFT = 1e-9  # the cost of a multiplier, so that the least is chosen where several fit
_SMALL = 20_000  # entries of a matrix that is quicker to take dense
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_AT_THE_TIP = 1e-5  # of the size of a norm's terms
_SENSIBLE = 1e-3  # of a row's slopes: the part that a variable at 0 is given


class Fit(NamedTuple):
    """The multipliers that best explain a point."""

    residual: float  # relative to the objective's own slopes
    multipliers: Array  # for each row, the score that is gained by a unit of slack


@np.errstate(all="ignore")
def fit(epigraph: Epigraph, point: Point, box: Box, units: Point, quick: bool = False) -> Fit:
    """Minimise ‖gradient − Σ λ_j normal_j‖₁ + Σ λ_j slack_j over λ ≥ 0.

    Each variable is measured in its unit, and a unit of 0 fixes it. With `quick`, any multipliers
    will do that show the point to be stationary.
    """
    found = _fit(epigraph, point, box, units, quick)
    if found.residual <= STATIONARY:
        return found
    # Where something is 0 there may be no slope to fit, or no size to measure it by.
    tips = _tips(epigraph, point)
    pinned = replace(epigraph, rows=(*epigraph.rows, *tips)) if tips else epigraph
    wider = _units_at_zero(pinned, point, units)
    if not tips and wider is units:
        return found
    residual, multipliers = _fit(pinned, point, box, wider, quick)
    return Fit(residual, multipliers[: len(epigraph.owners)])


def _units_at_zero(epigraph: Epigraph, point: Point, units: Point) -> Point:
    """Return the units, with a variable that is lost in each of its binding rows measured by those.

    An epigraph variable at 0 is such a one.
    """
    layout = epigraph.tape.variables
    given = layout.gather(units)
    linearisation = epigraph.at(point, given)
    is_binding = np.append(np.abs(linearisation.values) < _NEAR * linearisation.row_norms, False)
    counts = is_binding[linearisation.rows] & (linearisation.entries != 0)
    parts = (
        np.abs(linearisation.entries[counts]) / linearisation.row_norms[linearisation.rows[counts]]
    )
    largest_part = np.zeros(len(linearisation.moves))
    np.maximum.at(largest_part, linearisation.columns[counts], parts)
    largest_part = largest_part[: len(given)]
    is_lost = (largest_part > 0) & (largest_part < _SENSIBLE)
    if not is_lost.any():
        return units
    return layout.scatter(np.where(is_lost, given * _SENSIBLE / largest_part, given), units)


def _fit(epigraph: Epigraph, point: Point, box: Box, units: Point, quick: bool) -> Fit:
    layout = epigraph.tape.variables
    linearisation = epigraph.at(point, layout.gather(units))
    multipliers = np.zeros(len(epigraph.owners))
    score = linearisation.slopes.values[-1]
    if not linearisation.steepness or not np.isfinite(score):
        return Fit(0.0 if np.isfinite(score) else 1.0, multipliers)
    rows, signs, scales, slacks, normals = _active_rows(epigraph, linearisation)
    limits, limit_slacks = _active_bounds(
        linearisation, layout.gather(box.low), layout.gather(box.high)
    )
    place, column, entry = normals
    places = np.concatenate([place, len(rows) + np.arange(len(limit_slacks))])
    entries = np.concatenate([entry, limits[1]]), (np.concatenate([column, limits[0]]), places)
    slacks = np.append(slacks, limit_slacks)
    residual, prices = _least_residual(
        linearisation.gradient / linearisation.steepness, entries, slacks, quick
    )
    if not quick and len(prices):
        is_rule = np.append(epigraph.owners[rows] < 0, np.zeros(len(limit_slacks), bool))
        matrix = coo_array(entries, (len(linearisation.gradient), len(prices))).tocsc()
        prices = least_multipliers(matrix, slacks, prices, is_rule)
    np.add.at(multipliers, rows, signs * prices[: len(rows)] * linearisation.steepness / scales)
    # A root has no slope to fit at 0, but nothing beats a score that has reached its own end.
    if residual > STATIONARY:
        residual = min(residual, (bounds(epigraph.objective)[1] - score) / linearisation.steepness)
    return Fit(residual, multipliers)


def _active_rows(
    epigraph: Epigraph, linearisation: Linearisation
) -> tuple[Any, Array, Array, Array, Any]:
    """Return each nearly binding row's place, sign, scale, slack and entries."""
    at_most, at_least = epigraph.sides({})
    for links in epigraph.choices:  # in a tie, any argument may carry a max
        at_least[links] = True
    scales = np.zeros(len(linearisation.slopes.values))
    np.maximum.at(scales, linearisation.rows, np.abs(linearisation.entries))
    scales = scales[:-1]
    is_near = (scales > 0) & (np.abs(linearisation.values) < _NEAR * scales)
    is_broken = (scales > 0) & (linearisation.values > 0)
    upper = np.flatnonzero(at_most & (is_near | is_broken))
    lower = np.flatnonzero(at_least & is_near)
    rows = np.concatenate([upper, lower])
    signs = np.concatenate([np.ones(len(upper)), -np.ones(len(lower))])
    parts = []
    for first, side, sign in ((0, upper, 1.0), (len(upper), lower, -1.0)):
        places = np.full(len(scales) + 1, -1)
        places[side] = first + np.arange(len(side))
        kept = places[linearisation.rows] >= 0
        entries = sign * linearisation.entries[kept] / scales[linearisation.rows[kept]]
        parts.append((places[linearisation.rows[kept]], linearisation.columns[kept], entries))
    slacks = np.maximum(-signs * linearisation.values[rows], 0) / scales[rows]
    return rows, signs, scales[rows], slacks, tuple(map(np.concatenate, zip(*parts, strict=True)))


def _active_bounds(linearisation: Linearisation, low: Array, high: Array) -> tuple[Any, Array]:
    """Return the bounds that nearly bind: their columns and signs, and their slacks."""
    x, units = (
        part[: len(low)] for part in (linearisation.slopes.position, linearisation.slopes.units)
    )
    slacks = np.array([high - x, x - low]) / units
    sides, columns = np.nonzero((slacks < _NEAR) & (units > 0))
    return (columns, 1.0 - 2 * sides), np.maximum(slacks[sides, columns], 0)


def _least_residual(target: Array, normals: Any, slacks: Array, quick: bool) -> tuple[float, Array]:
    entries, (columns, places) = normals
    height, count = len(target), len(slacks)

    def residual(prices: Array) -> float:
        explained = np.bincount(columns, entries * prices[places], height)
        return float(np.abs(target - explained).sum() + slacks @ prices)

    prices = np.zeros(count)
    if quick and 0 < count * height < _SMALL:  # least squares is many times faster
        dense = np.zeros((height + 1, count))
        dense[columns, places], dense[-1] = entries, slacks
        try:
            prices = nnls(dense, np.append(target, 0.0))[0]
        except RuntimeError:  # too many iterations
            prices = np.zeros(count)
    if not count or (quick and residual(prices) <= STATIONARY / 100):
        return residual(prices), prices
    # The parts of the residual above and below 0 follow the multipliers.
    matrix = hstack([coo_array(normals, (height, count)), eye_array(height), -eye_array(height)])
    cost = np.concatenate([slacks + _THRIFT, np.ones(2 * height)])
    answer = linprog(cost, A_eq=matrix, b_eq=target, options=_LP_OPTIONS)
    prices = answer.x[:count] if answer.success else prices
    return residual(prices), prices


def _tips(epigraph: Epigraph, point: Point) -> list[EpigraphRow]:
    """Return rows that hold at 0 what has no slope there: a norm's terms, or a costly radicand."""
    monotonicities = monotonicities_under(
        [(epigraph.objective, UP), *((r.node, r.monotonicity) for r in epigraph.rows)]
    )
    tips = []
    for node, monotonicity in monotonicities.items():
        is_root = 0 < exponent(node) < 1 or bool(node.atom and node.atom.square)
        terms = norm_terms(node) or (
            list(node.operands[:1]) if is_root and -1 in monotonicity else []
        )
        if terms and not node.is_data:
            values, sizes = Tape(terms, lengths=[node.length] * len(terms)).values_and_sizes(point)
            is_near = np.abs(values) <= _AT_THE_TIP * sizes
            if len(places := np.flatnonzero(is_near.reshape(len(terms), -1).all(axis=0))):
                tips += [EpigraphRow(take(term, places), BOTH) for term in terms]
    return tips

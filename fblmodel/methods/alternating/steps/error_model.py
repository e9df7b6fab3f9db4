"""The error subproblem in CVXPY, as a convex model around an iterate. For the paper's problem:

    minimise    (ω / SR∞) Σ s(x_i) Q⁻¹(ε_i) / sqrt(L) + (1 − ω) z / ε̄_max
    subject to  ε_i ≤ z,  0 ≤ ε_i ≤ ε̄_i

CVXPY has no atom for Q⁻¹, and raw ε lies under solvers' tolerances. So around the iterate e the
variables are ε_i = e_i (1 + r δ_i), with |δ| ≤ 1 and a radius r, and likewise for z and any other
max or min. The objective and the rules are replaced by their tangents, and the curvature in each
ε_i goes into the objective. That is a convex quadratic program, whatever the rules.
Nothing here reads Theorem 1.
"""

from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from fblmodel.cell import optimality
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import is_quantity
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.reductions.epigraph import Epigraph, Linearisation
from fblmodel.search.cache import cached
from fblmodel.theory import rates

MAX_RADIUS = 0.9  # keeps ε positive
# A variable with less than this part of the gradient is left to drift. A smaller part would chase
# the solver's noise.
_LEAST_SENSITIVITY = 1e-7
_TINY = 1e-305  # its inverse is near overflow
# This curvature holds in place an error that the problem is not sensitive to.
_ANCHOR = 1e-3
# This relative step gives the curvature by a finite difference. It balances truncation against
# rounding.
_NUDGE = 1e-4

SparsityPattern = tuple[bytes, bytes]  # the row and the column of each entry


class _Block(NamedTuple):
    """This holds the inequalities, or the equalities, as A δ + b."""

    pattern: SparsityPattern
    entries: Array
    offsets: Array
    places: Any  # among the epigraph's rows
    factors: Array  # by which those were multiplied


class _Template:
    """This is the parametrised (DPP) problem for one pattern of rows A δ + b.

    `data` holds the slopes, the lower and upper bounds, and then each A's entries and its b.
    It is one parameter, since CVXPY is slow to take each.
    """

    def __init__(self, size: int, blocks: tuple[tuple[str, SparsityPattern], ...]) -> None:
        patterns = {
            kind: [np.frombuffer(part, int) for part in pattern]
            for kind, pattern in blocks
            if pattern[0]
        }
        lengths = [size] * 3
        for rows, _ in patterns.values():
            lengths += [len(rows), rows.max() + 1]
        self.data = cp.Parameter(sum(lengths), name="data")
        self.curvature = cp.Parameter(size, name="curvature", nonneg=True)
        self.change = change = cp.Variable(size, name="change")
        parts = (self.data[a:b] for a, b in pairwise(accumulate(lengths, initial=0)))
        cost = self.curvature @ cp.square(change) - next(parts) @ change
        self.box = [change >= next(parts), change <= next(parts)]
        self.rows = {}
        for name, (rows, columns) in patterns.items():
            adder = csr_array((np.ones(len(rows)), (rows, range(len(rows)))))
            self.rows[name] = adder @ cp.multiply(next(parts), change[columns]) + next(parts)
        self.rules = {k: row == 0 if k == "equality" else row <= 0 for k, row in self.rows.items()}
        self.problem = cp.Problem(cp.Minimize(cost), [*self.box, *self.rules.values()])


def usable_iterate(problem: Problem, allocation: Allocation) -> Allocation:
    """Return the allocation, with the caps as errors if a zero error leaves nothing to scale by."""
    power, error = allocation.power, allocation.error
    usable = error.any() and error[problem.snr(power) > 0].all()
    return allocation if usable else allocation._replace(error=problem.caps)


class ErrorModel:
    """This is the quadratic model around `iterate`, valid until the next of its shape is made.

    `multipliers` are those of the last model. No error moves by more than its `limit`, relatively.
    A rule may be missed by `allowance`, relative to its size.
    """

    @np.errstate(all="ignore")
    def __init__(
        self,
        problem: Problem,
        iterate: Allocation,
        radius: float,
        limit: Array | float = MAX_RADIUS,
        multipliers: Array | None = None,
        allowance: float = 0.0,
        *,
        shared: bool = True,
    ) -> None:
        self._problem, self._error, self._radius = problem, iterate.error, radius
        error, users, form = iterate.error, problem.users, problem.formulation.epigraph
        point, units = optimality.expansion(problem, iterate, ["error"])
        self.unit, by_variable = units["error"], form.tape.variables.gather(units)
        linearisation = form.at(point, by_variable)
        self._places = places = _places(form, users)
        size = users + len(form.tape.auxiliaries)
        self._size = linearisation.absolute_slopes or 1.0
        self.is_flat = linearisation.absolute_slopes == 0  # then every feasible point is optimal
        self._multipliers = np.zeros(len(form.rows)) if multipliers is None else multipliers

        def by_place(by_column: Any) -> Array:
            """Sum the epigraph's columns into the model's variables, and normalise them."""
            return np.bincount(places[places >= 0], by_column[places >= 0], size) / self._size

        gradient = by_place(linearisation.gradient)
        pulls = np.abs(
            np.append(self._multipliers, 0.0)[linearisation.rows] * linearisation.entries
        )
        pull = by_place(np.bincount(linearisation.columns, pulls, len(places)))
        self.is_sensitive: Mask = np.abs(gradient) + pull > _LEAST_SENSITIVITY
        # The Lagrangian's curvature, from the change in its slope.
        nudged = {**point, "error": point["error"] + _NUDGE * self.unit}
        _, entries = form.tape.jacobian(nudged, linearisation.slopes.units)
        fall = by_place(linearisation.weighted(self._multipliers, linearisation.entries - entries))
        curvature = np.nan_to_num(np.maximum(fall[:users], 0) / (2 * _NUDGE), posinf=0.0)
        curvature[~self.is_sensitive[:users] & (curvature == 0)] = _ANCHOR

        self._blocks = _blocks(form, linearisation, places, allowance, radius)
        shape = size, tuple((kind, block.pattern) for kind, block in self._blocks.items())
        self._template = template = cached(_Template, *shape) if shared else _Template(*shape)

        longest_move = np.minimum(limit, radius)
        least = np.minimum(np.where(problem.snr(iterate.power) > 0, rates.LEAST_ERROR, 0.0), error)
        lower = -np.minimum((error - least) / self.unit, longest_move) / radius
        upper = (
            np.minimum(np.minimum(problem.caps - error, self.unit) / self.unit, longest_move)
            / radius
        )
        others = np.ones(size - users)
        self._gradient = gradient
        self._box = np.append(lower, -others), np.append(upper, others)
        rows = [part for block in self._blocks.values() for part in (block.entries, block.offsets)]
        # Assigning to `value` would check each number, which takes as long as the solver.
        template.data.save_value(np.concatenate([gradient, *self._box, *rows]))
        template.curvature.save_value(radius * np.append(curvature, 0 * others))

    def problem(self) -> Any:
        """Return the quadratic program, as a CVXPY problem."""
        return self._template.problem

    def restoration(self) -> Any:
        """Return the problem of least violation, for an iterate too far from the feasible set."""
        misses = [
            cp.sum((cp.abs if name == "equality" else cp.pos)(rows))
            for name, rows in self._template.rows.items()
        ]
        return cp.Problem(cp.Minimize(sum(misses)), self._template.box)

    def step(self) -> Array:
        """Return the solution's relative move in each error, and then in each max or min."""
        return np.asarray(self._radius * np.clip(self._template.change.value, *self._box))

    def gain(self) -> float:
        """Return what the step adds to the score, to first order and relatively."""
        return float(self._gradient @ self.step())

    def solution(self) -> Array:
        """Return the errors after the step."""
        moved = self._error + self.unit * self.step()[: len(self.unit)]
        return np.asarray(np.clip(moved, 0, self._problem.caps))

    def multipliers(self) -> Array:
        """Return each row's multiplier in the score's units, or 0 if the solver gives none."""
        multipliers = np.zeros_like(self._multipliers)
        for name, rule in self._template.rules.items():
            if rule.dual_value is not None:
                block = self._blocks[name]
                multipliers[block.places] = np.ravel(rule.dual_value) * block.factors * self._size
        return multipliers


def _places(form: Epigraph, users: int) -> Any:
    """Return each column's place among the model's variables, or −1 if it is fixed.

    The errors come first, by user, and then the auxiliaries.
    """
    variables = [x.index if is_quantity(x, "error") else -1 for x in form.tape.variables.leaves]
    return np.array([*variables, *range(users, users + len(form.tape.auxiliaries))], int)


def _blocks(
    form: Epigraph, linearisation: Linearisation, places: Any, allowance: float, radius: float
) -> dict[str, _Block]:
    """Return the linearised rows, each divided by its norm, as inequalities and equalities."""
    at_most, at_least = form.sides(form.largest_arguments(linearisation.slopes))
    is_entry = (places[linearisation.columns] >= 0) & (linearisation.rows < len(form.rows))
    row_norms = np.bincount(linearisation.rows, np.abs(linearisation.entries), len(form.rows) + 1)[
        :-1
    ]
    is_open = (row_norms > 0) & np.isfinite(linearisation.values)  # else the powers have settled it
    divisors = np.where(is_open, np.where(at_most, row_norms, -row_norms), np.inf)
    slack = np.where(
        (form.owners < 0) & ~at_least, allowance * linearisation.slopes.sizes[:-1], 0.0
    )
    # No step changes a row by over 1.
    offsets = np.where(is_open, (linearisation.values - slack) / divisors / radius, 0.0)
    offsets = np.clip(offsets, -2, 2)
    blocks = {}
    for kind, chosen in (("inequality", at_most ^ at_least), ("equality", at_most & at_least)):
        if not chosen.any():
            continue
        kept = is_entry & np.append(chosen, False)[linearisation.rows]
        rows = np.flatnonzero(np.bincount(linearisation.rows[kept]))
        renumbered = rows.searchsorted(linearisation.rows[kept])
        pattern = renumbered.astype(int).tobytes(), places[linearisation.columns[kept]].tobytes()
        entries = linearisation.entries[kept] / divisors[linearisation.rows[kept]]
        factors = np.where(row_norms[rows] > _TINY, 1 / divisors[rows], 0.0)
        blocks[kind] = _Block(pattern, entries, offsets[rows], rows, factors)
    return blocks

"""The error subproblem in CVXPY, as a convex model around an iterate. For the paper's problem:

    minimise    (ω / SR∞) Σ s(x_i) Q⁻¹(ε_i) / sqrt(L) + (1 − ω) z / ε̄_max
    subject to  ε_i ≤ z,  0 ≤ ε_i ≤ ε̄_i

CVXPY has no atom for Q⁻¹, and raw ε lies under solvers' tolerances. So around the iterate e the
variables are ε_i = e_i (1 + r δ_i), with |δ| ≤ 1 and a radius r, and likewise for z and any other
max or min. The objective and the rules are replaced by their tangents, and the curvature of Q⁻¹
goes into the objective. That is a convex quadratic program, whatever the rules.
Nothing here reads Theorem 1.
"""

import math
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from fblmodel.formulations.cache import cached
from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.language.relation import MOVED_BY
from fblmodel.language.smooth import BOTH, Tangent
from fblmodel.language.tree import Leaf
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory import rates

MAX_RADIUS = 0.9  # keeps ε positive
_FELT = 1e-7  # of the gradient; a variable with a smaller part is left to drift
_TINY = 1e-305  # its inverse is near overflow
_ANCHOR = 1e-3  # the curvature that holds a variable which nothing feels

Pattern = tuple[tuple[int, ...], ...]  # the columns of each row


class _Template:
    """The parametrised (DPP) problem for one pattern of rows A δ + b.

    `data` holds the slopes, the lower and upper bounds, and then each A's entries and its b.
    It is one parameter, since CVXPY is slow to take each.
    """

    def __init__(self, size: int, inequalities: Pattern, equalities: Pattern) -> None:
        patterns = {"inequality": inequalities, "equality": equalities}
        patterns = {name: pattern for name, pattern in patterns.items() if pattern}
        lengths = [size] * 3 + [n for p in patterns.values() for n in (sum(map(len, p)), len(p))]
        self.data = cp.Parameter(sum(lengths), name="data")
        self.curvature = cp.Parameter(size, name="curvature", nonneg=True)
        self.change = change = cp.Variable(size, name="change")
        parts = (self.data[a:b] for a, b in pairwise(accumulate(lengths, initial=0)))
        cost = self.curvature @ cp.square(change) - next(parts) @ change
        self.box = [change >= next(parts), change <= next(parts)]
        self.rows = {}
        for name, pattern in patterns.items():
            rows = [row for row, columns in enumerate(pattern) for _ in columns]
            columns = [column for row in pattern for column in row]
            adder = csr_array((np.ones(len(rows)), (rows, range(len(rows)))))
            self.rows[name] = adder @ cp.multiply(next(parts), change[columns]) + next(parts)
        self.rules = {k: row == 0 if k == "equality" else row <= 0 for k, row in self.rows.items()}
        self.problem = cp.Problem(cp.Minimize(cost), [*self.box, *self.rules.values()])


def usable_iterate(problem: Problem, allocation: Allocation) -> Allocation:
    """The allocation, or with the caps if a zero error leaves nothing to scale by."""
    power, error, _ = allocation
    usable = error.any() and error[problem.snr(power) > 0].all()
    return allocation if usable else allocation._replace(error=problem.caps)


class ErrorModel:
    """The model around `iterate`, valid until the next one of its shape is made.

    `multipliers` are those of the last model. No error moves by more than its `leash`, relatively.
    A rule may be missed by `allowance`, relative to its size.
    """

    def __init__(
        self,
        problem: Problem,
        iterate: Allocation,
        radius: float,
        leash: Array | float = MAX_RADIUS,
        multipliers: Array | None = None,
        allowance: float = 0.0,
        *,
        shared: bool = True,
    ) -> None:
        self._problem, self._error, self._radius = problem, iterate.error, radius
        error, values = iterate.error, problem.values(iterate)
        active = values["snr"] > 0
        # Without power there is no Q⁻¹ term, so such a user's ε may go all the way to 0.
        self.unit = np.where(active, error, np.minimum(error.max(), problem.caps))

        # f(δ) ≈ f(0) + slope (r δ − bend (r δ)²), from dQ⁻¹/dε = −1/φ(t), d²Q⁻¹/dε² = t/φ(t)².
        t = rates.q_inverse(np.where(active, error, 0.25))
        mills = rates.mills_ratio(t)
        slope = problem.dispersion.root(values["snr"]) / np.sqrt(iterate.blocklength) * mills
        self._slopes = {
            "error": self.unit,
            "rate": slope,
            "bits": slope * iterate.blocklength / np.log(2),
        }
        bend = t * mills / 2

        tangent = problem.smooth.at(values)
        projection = tangent.project(self._chain, problem.users)
        size = problem.users + len(tangent.links)
        self._size = projection.size or 1.0
        self.is_flat = projection.size == 0  # then every feasible point is optimal
        self._multipliers = np.zeros(len(projection.rows)) if multipliers is None else multipliers
        gradient = _dense([projection.gradient], [1.0], size) / self._size
        pulls = [{k: abs(x) for k, x in row.items()} for row in projection.rows]
        pull = _dense(pulls, np.abs(self._multipliers), size) / self._size
        self.felt: Mask = np.abs(gradient) + pull > _FELT

        with np.errstate(over="ignore"):
            self._groups, rows = self._scaled_rows(tangent, projection.rows, allowance)
        shape: tuple[Any, ...] = (
            size,
            *(tuple(tuple(row) for row, _ in group) for group in rows.values()),
        )
        self._template = template = cached(_Template, *shape) if shared else _Template(*shape)

        reach = np.minimum(leash, radius)
        least = np.minimum(rates.LEAST_ERROR * active, error)
        lower = -np.minimum((error - least) / self.unit, reach) / radius
        upper = np.minimum(np.minimum(problem.caps - error, self.unit) / self.unit, reach) / radius
        curvature = np.maximum(self._rate_pull(tangent), 0) * bend / self._size
        curvature += _ANCHOR * (~self.felt[: problem.users] & (curvature == 0))
        others = np.ones(size - problem.users)
        self._gradient, self._box = gradient, (np.append(lower, -others), np.append(upper, others))
        data: list[Any] = [gradient, *self._box]
        for group in rows.values():
            data += [[x for row, _ in group for x in row.values()], [offset for _, offset in group]]
        template.data.value = np.concatenate(data)
        template.curvature.value = radius * np.append(curvature, 0 * others)

    def problem(self) -> Any:
        return self._template.problem

    def restoration(self) -> Any:
        """The problem of least violation, for an iterate too far from the feasible set."""
        misses = [
            cp.sum((cp.abs if name == "equality" else cp.pos)(rows))
            for name, rows in self._template.rows.items()
        ]
        return cp.Problem(cp.Minimize(sum(misses)), self._template.box)

    def step(self) -> Array:
        """The solution's relative move in each error, and then in each max or min."""
        return np.asarray(self._radius * np.clip(self._template.change.value, *self._box))

    def gain(self) -> float:
        """What the step adds to the score, to first order and relatively."""
        return float(self._gradient @ self.step())

    def solution(self) -> Array:
        moved = self._error + self.unit * self.step()[: len(self.unit)]
        return np.asarray(np.clip(moved, 0, self._problem.caps))

    def multipliers(self) -> Array:
        """Of the solved problem's rows, in the score's units; 0 where the solver gives none."""
        found = np.zeros_like(self._multipliers)
        for name, rule in self._template.rules.items():
            if rule.dual_value is not None:
                places, factors = zip(*self._groups[name], strict=True)
                found[list(places)] = np.ravel(rule.dual_value) * factors * self._size
        return found

    def _chain(self, leaf: Leaf) -> Iterable[tuple[int, float]]:
        kind, user = leaf
        return [(user, float(self._slopes[kind][user]))] if kind in MOVED_BY["error"] else []

    def _rate_pull(self, tangent: Tangent) -> Array:
        """The part of the Lagrangian's slope that goes through the rates."""
        pull = np.zeros(len(self.unit))
        gradients = [tangent.gradient, *(row.gradient for row in tangent.rows)]
        for gradient, factor in zip(gradients, [1.0, *-self._multipliers], strict=True):
            for (kind, user), slope in gradient.items() if factor else ():
                if kind in ("rate", "bits") and self._slopes[kind][user]:
                    pull[user] += factor * slope * self._slopes[kind][user]
        return np.nan_to_num(pull, posinf=0.0, neginf=0.0)

    def _scaled_rows(
        self, tangent: Tangent, normals: list[dict[int, float]], allowance: float
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """By kind of row: each one's place and factor, and each one's entries and offset."""
        groups: dict[str, Any] = {"inequality": [], "equality": []}
        rows: dict[str, Any] = {"inequality": [], "equality": []}
        for place, (row, normal) in enumerate(zip(tangent.rows, normals, strict=True)):
            if not normal or not row.signs:
                continue
            kind = "equality" if row.signs == BOTH else "inequality"
            reach = sum(map(abs, normal.values()))
            entries, offset, factor = dict.fromkeys(normal, 0.0), 0.0, 0.0
            if reach > 0 and math.isfinite(row.value):  # else the powers have settled it
                sign = max(row.signs)
                is_rule = kind == "inequality" and place < len(tangent.rules)
                slack = allowance * tree.size(row.gradient, tangent.values) if is_rule else 0.0
                entries = {column: sign * x / reach for column, x in normal.items()}
                offset = (sign * row.value - slack) / reach / self._radius
                factor = sign / reach if reach > _TINY else 0.0
            groups[kind].append((place, factor))
            rows[kind].append(
                (entries, min(max(offset, -2.0), 2.0))
            )  # no step changes it by over 1
        return groups, rows


def _dense(rows: list[dict[int, float]], factors: Any, size: int) -> Array:
    """Σ factor · row."""
    total = np.zeros(size)
    for row, factor in zip(rows, factors, strict=True):
        for column, value in row.items() if factor else ():
            total[column] += factor * value
    return total

"""The error subproblem in CVXPY, as a convex model around an iterate.

    minimise    (ω / SR∞) Σ s(x_i) Q⁻¹(ε_i) / sqrt(L) + (1 − ω) z / ε̄_max
    subject to  ε_i ≤ z,  0 ≤ ε_i ≤ ε̄_i,  and the scenario's constraints

CVXPY has no atom for Q⁻¹, and raw ε lies under solvers' tolerances. So around the iterate
(e, z₀) the variables are ε_i = e_i + r u_i δ_i and z = z₀ (1 + r δ_z), with |δ| ≤ 1, a radius r
and the unit u_i = e_i, and Q⁻¹ is replaced by its second-order expansion, which is convex.
Nothing here reads Theorem 1.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from fblmodel.errors import InputError
from fblmodel.formulations.cache import cached
from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.relation import Relation, on_error
from fblmodel.problem.figures import point, rate_price
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates

MAX_RADIUS = 0.9  # keeps ε positive


class _Template:
    """The parametrised (DPP) problem for one number of users."""

    def __init__(self, users: int) -> None:
        self.error = error = cp.Variable(users, name="error_change")
        self.z = z = cp.Variable(name="z_change")
        names = ("slope", "ratio", "headroom", "lower", "upper")
        self.data = data = {name: cp.Parameter(users, name=name) for name in names}
        data["curvature"] = cp.Parameter(users, name="curvature", nonneg=True)
        data["z_cost"] = cp.Parameter(name="z_cost")
        cost = data["curvature"] @ cp.square(error) - data["slope"] @ error + data["z_cost"] * z
        self.problem = cp.Problem(
            cp.Minimize(cost),
            [
                cp.multiply(data["ratio"], error) - z <= data["headroom"],  # ε_i ≤ z
                error >= data["lower"],  # ε_i ≥ 0
                error <= data["upper"],  # ε_i ≤ ε̄_i
                z >= -1,
                z <= 1,
            ],
        )


def usable_iterate(problem: Problem, power: Array, error: Array) -> Array:
    """`error`, or the caps if a zero leaves nothing to scale by."""
    usable = error.any() and error[problem.snr(power) > 0].all()
    return error if usable else problem.caps


class ErrorModel:
    """The model around the iterate `error`, valid until the next one of its size is made.

    A scenario's relations may be violated by `allowance`, relative to their scale.
    """

    def __init__(
        self,
        problem: Problem,
        power: Array,
        error: Array,
        radius: float,
        allowance: float = 0.0,
        *,
        shared: bool = True,
    ) -> None:
        self._problem, self._error, self._radius = problem, error, radius
        self._allowance = allowance
        self._template = cached(_Template, len(error)) if shared else _Template(len(error))
        self._point = point(problem, power, error)
        snr, z = problem.snr(power), error.max()
        active = snr > 0
        # Without power there is no Q⁻¹ term, so such a user's ε may go all the way to 0.
        self._unit = np.where(active, error, np.minimum(z, problem.caps))

        # f(δ) ≈ f(0) + r (slope δ − curvature δ²), from dQ⁻¹/dε = −1/φ(t), d²Q⁻¹/dε² = t/φ(t)².
        t = rates.q_inverse(np.where(active, error, 0.25))
        mills = rates.mills_ratio(t)
        self._slope = rates.root_dispersion(snr) / np.sqrt(problem.blocklength) * mills
        self._curvature = self._slope * t * mills * radius / 2

        price = rate_price(problem)
        z_cost = (1 - problem.weight) * z / problem.caps.max()
        size = price * self._slope.sum() + z_cost
        self.is_flat = size == 0  # then every feasible point is optimal
        size = size or 1.0
        self.influence: Array = price * self._slope / size  # each user's part of the gradient
        least = rates.LEAST_ERROR * active
        values = {
            "slope": self.influence,
            "curvature": price * self._curvature / size,
            "z_cost": z_cost / size,
            "ratio": self._unit / z,
            "headroom": np.minimum((1 - error / z) / radius, 3),  # beyond 2 it cannot bind
            "lower": np.maximum((np.minimum(least, error) - error) / self._unit / radius, -1),
            "upper": np.minimum(problem.caps - error, self._unit) / self._unit / radius,
        }
        values["upper"] = np.minimum(values["upper"], 1)
        for name, value in values.items():
            self._template.data[name].value = value

    def problem(self) -> Any:
        base = self._template.problem
        if rules := self.rules():
            return cp.Problem(base.objective, base.constraints + list(rules.values()))
        return base

    def restoration(self) -> Any:
        """The problem of least violation, for an iterate too far from the feasible set."""
        excess = cp.Variable(nonneg=True)
        rules = list(self.rules(excess).values())
        return cp.Problem(cp.Minimize(excess), self._template.problem.constraints + rules)

    def solution(self) -> Array:
        change = np.clip(self._template.error.value, -1, 1)
        moved = self._error + self._radius * self._unit * change
        return np.asarray(np.clip(moved, 0, self._problem.caps))

    def rules(self, excess: Any = None) -> dict[Relation, Any]:
        """The scenario's relations as CVXPY constraints, less those that the powers settle."""
        relations = on_error(self._problem.relations)
        if not relations:
            return {}
        self._template.error.value = np.zeros(len(self._error))  # for _around_iterate
        values = self._symbols({user for relation in relations for user in relation.users})
        rules = {}
        for relation in relations:
            with np.errstate(all="ignore"):
                body = tree.evaluate(relation.body, values, _FUNCTIONS)
            if not isinstance(body, cp.Expression):
                continue
            if not (body.is_affine() if relation.equality else body.is_convex()):
                raise InputError(
                    f"Constraint {relation.name!r} is not convex in the error step by CVXPY's "
                    "rules. With the powers fixed a rate is concave in the error, so it can have "
                    "a floor but no ceiling, and errors and rates cannot multiply each other."
                )
            body = body / (relation.scale(self._point) * self._radius)
            if excess is not None:
                rules[relation] = (cp.abs(body) if relation.equality else body) <= excess
            elif relation.equality:
                rules[relation] = body == 0
            else:
                rules[relation] = body <= self._allowance / self._radius
        return rules

    def _symbols(self, users: set[int]) -> dict[str, Any]:
        """Only for these users, since each CVXPY expression is slow to build."""
        error, rate = {}, {}
        for user in users:
            change, at_iterate = self._template.error[user], float(self._point["rate"][user])
            error[user] = self._error[user] + self._radius * self._unit[user] * change
            gain = self._slope[user] * change - self._curvature[user] * cp.square(change)
            rate[user] = at_iterate + self._radius * gain if self._slope[user] else at_iterate
        return {"power": self._point["power"].tolist(), "error": error, "rate": rate}


def _around_iterate(name: str, scaled: Callable[..., Any]) -> Callable[..., Any]:
    """A function whose CVXPY argument is divided by its size, since ε is too small for a cone."""

    def apply(argument: Any, *rest: float) -> Any:
        if not isinstance(argument, cp.Expression):
            return float(tree.NUMPY[name](argument, *rest))
        size = abs(float(argument.value))
        return scaled(argument, size if 0 < size < np.inf else 1.0, *rest)

    return apply


_FUNCTIONS = {
    "**": _around_iterate("**", lambda x, size, k: size**k * cp.power(x / size, k)),
    "log": _around_iterate("log", lambda x, size: cp.log(x / size) + np.log(size)),
    "exp": _around_iterate("exp", lambda x, _: cp.exp(x)),
}

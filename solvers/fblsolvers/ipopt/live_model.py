"""IPOPT, built for one model and run on that model's data of the moment."""

import itertools
import threading
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

from fblsolvers.ipopt.build import (
    CONSTANT_TOLERANCE,
    CONVERGED,
    INVALID_NUMBER,
    OUT_OF_TIME,
    STOPPED,
    Nlp,
    column,
)
from fblsolvers.ipopt.interruption import Deadline
from fblsolvers.ipopt.pyomo_reading import Array, Numbers, bounds, number, scaling_factors
from fblsolvers.ipopt.translation import Translation

_PROBE_PERIOD = 50  # iterations, in which a run that creeps up to an edge comes close to it


@dataclass(frozen=True)
class Iterate:
    """Where IPOPT stopped, unscaled. A multiplier is d(objective)/d(bound), as in Pyomo."""

    objective: float
    sense: int
    variables: list[Any]
    values: list[float]
    reduced_costs: list[float]
    duals: dict[Any, float]


@dataclass(frozen=True)
class Answer:
    code: str
    iterate: Iterate | None = None
    culprits: list[str] = field(default_factory=list)  # the parts that ended the run
    may_simplify: bool = False  # whether writing the data in as numbers could mend a failure


class Program:
    """Keeps the translation and the built IPOPT for as long as they fit the model."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._builds: dict[bool, _Build] = {}
        self._turn = threading.Lock()  # a run that overran its deadline may still be going

    def run(self, options: dict[str, Any], deadline: Deadline) -> Answer:
        with self._turn, np.errstate(all="ignore"):
            answer = self._build(as_numbers=False).run(options, deadline)
            if answer.may_simplify:
                return self._build(as_numbers=True).run(options, deadline)
            return answer

    def _build(self, as_numbers: bool) -> "_Build":
        build = self._builds.get(as_numbers)
        if build is None or not build.translation.is_current():
            build = self._builds[as_numbers] = _Build(Translation(self.model, as_numbers))
        return build


class _Build:
    """IPOPT minimises f_scale · f over x_scale · x, with bounds on g_scale · g."""

    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self._variables, self._constraints = list(translation.variables), list(translation.bodies)
        self._built_for: tuple[Any, ...] = ()
        self._nlp: Nlp

    def run(self, options: dict[str, Any], deadline: Deadline) -> Answer:
        translation = self.translation
        if not (translation.objectives or translation.bodies or translation.constant_bodies):
            return Answer("Empty_Model")
        p = translation.parameter_values()
        (lbx, ubx), (lbg, ubg) = bounds(self._variables), bounds(self._constraints)
        if np.any(lbx > ubx) or np.any(lbg > ubg):
            return Answer("Inconsistent_Bounds")
        if violated := violated_rows(translation.constant_bodies):
            return Answer("Infeasible_Problem_Data", culprits=violated)
        sense = int(translation.objectives[0].sense) if translation.objectives else 1
        duals = dict.fromkeys(translation.constant_bodies, 0.0)
        if not self._variables:
            value = sum(number(part.expr, part) for part in translation.objectives)
            return Answer(CONVERGED[0], Iterate(value, sense, [], [], [], duals))

        f_scale, x_scale, g_scale = self._prepare(options, sense)
        start = [variable.value or 0.0 for variable in self._variables]
        numbers = Numbers(
            start * x_scale, lbx * x_scale, ubx * x_scale, np.array(p), lbg * g_scale, ubg * g_scale
        )
        iterations = itertools.count(1)

        def is_stuck(x: Array) -> bool:
            """Whether x is at the edge of a domain that may be void, as that of 0 · log x."""
            return 0 in p and self._nlp.is_beside_nan(x, numbers)

        def should_stop(x: Array) -> bool:
            return deadline.has_passed() or (next(iterations) % _PROBE_PERIOD == 0 and is_stuck(x))

        code, x, f, lam_x, lam_g = self._nlp.run(numbers, should_stop)
        duals.update(zip(self._constraints, (-lam_g * g_scale / f_scale).tolist(), strict=True))
        iterate = Iterate(
            objective=f.item() / f_scale,
            sense=sense,
            variables=self._variables,
            values=(x / x_scale).tolist(),
            reduced_costs=(-lam_x * x_scale / f_scale).tolist(),
            duals=duals,
        )
        if code in CONVERGED:
            return Answer(code, iterate)
        if code == STOPPED and deadline.has_passed():
            return Answer(OUT_OF_TIME, iterate)
        if code == INVALID_NUMBER:
            return Answer(code, culprits=self._not_finite(x, p), may_simplify=bool(p))
        lacks_freedom = 0 in p and code == "Not_Enough_Degrees_Of_Freedom"  # as by 0 · x = 0
        return Answer(code, iterate, may_simplify=lacks_freedom or is_stuck(x))

    def _prepare(self, options: dict[str, Any], sense: int) -> tuple[float, Array, Array]:
        """Build IPOPT unless it is built for these settings, and return the three scales."""
        translation = self.translation
        groups = (translation.objectives, self._variables, self._constraints)
        factors = [[1.0] * len(parts) for parts in groups]
        if options.get("nlp_scaling_method") == "user-scaling":
            # CasADi cannot hand factors to IPOPT, so they are applied here.
            factors = [scaling_factors(translation.model, parts) for parts in groups]
            options = {**options, "nlp_scaling_method": "none"}
        f_scale = sense * (factors[0][0] if translation.objectives else 1.0)
        x_scale, g_scale = np.array(factors[1]), np.array(factors[2])
        if self._built_for != (options, sense, factors):
            x, p = column(translation.variables.values()), column(translation.parameters.values())
            f = f_scale * translation.objective
            g = column(translation.bodies.values()) * casadi.DM(g_scale)
            if np.any(x_scale != 1):
                f, g = casadi.substitute([f, g], [x], [x / casadi.DM(x_scale)])
            self._nlp = Nlp({"x": x, "p": p, "f": f, "g": g}, options)
            self._built_for = (options, sense, factors)
        return f_scale, x_scale, g_scale

    def _not_finite(self, x: Array, p: list[float]) -> list[str]:
        """The objective and the constraints that have no value or no slope at x."""
        names = []
        f, gradient = self._nlp.function("nlp_grad_f")(x, p)
        if not (f.is_regular() and gradient.is_regular()):
            names += [objective.name for objective in self.translation.objectives]
        g, jacobian = self._nlp.function("nlp_jac_g")(x, p)
        rows = (g + casadi.sum2(jacobian)).full().ravel()
        return names + [self._constraints[i].name for i in np.flatnonzero(~np.isfinite(rows))]


def violated_rows(constant_bodies: dict[Any, Any]) -> list[str]:
    rows = zip(constant_bodies.items(), *bounds(list(constant_bodies)), strict=True)
    return [
        constraint.name
        for (constraint, body), low, high in rows
        if not low - CONSTANT_TOLERANCE <= number(body, constraint) <= high + CONSTANT_TOLERANCE
    ]

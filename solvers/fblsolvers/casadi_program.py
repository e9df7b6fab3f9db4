"""IPOPT, built for one model and run on that model's data of the moment."""

import itertools
import threading
from dataclasses import dataclass, field
from typing import Any

import casadi
import numpy as np

from fblsolvers.casadi_deadline import Deadline, StopCallback
from fblsolvers.casadi_model import Array, bounds, number, scaling_factors
from fblsolvers.casadi_translation import Translation

CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
OUT_OF_TIME = "Maximum_WallTime_Exceeded"
_INVALID_NUMBER = "Invalid_Number_Detected"

_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
_CONSTANT_TOLERANCE = 1e-8  # by which a constraint without a free variable may be missed
_PROBE_STEP = 1e-6  # relative to 1 + |x|
_PROBE_PERIOD = 50  # iterations, in which a run that creeps up to an edge comes within that step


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
        with self._turn:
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
        self._callback = StopCallback(len(self._variables))
        self._built_for: tuple[Any, ...] = ()
        self._ipopt: Any = None

    def run(self, options: dict[str, Any], deadline: Deadline) -> Answer:
        translation = self.translation
        if not (translation.objectives or translation.bodies or translation.constant_bodies):
            return Answer("Empty_Model")
        p = translation.parameter_values()
        (lbx, ubx), (lbg, ubg) = bounds(self._variables), bounds(self._constraints)
        if np.any(lbx > ubx) or np.any(lbg > ubg):
            return Answer("Inconsistent_Bounds")
        if violated := _violated(translation.constant_bodies):
            return Answer("Infeasible_Problem_Data", culprits=violated)
        sense = int(translation.objectives[0].sense) if translation.objectives else 1
        duals = dict.fromkeys(translation.constant_bodies, 0.0)
        if not self._variables:
            value = sum(number(part.expr, part) for part in translation.objectives)
            return Answer(CONVERGED[0], Iterate(value, sense, [], [], [], duals))

        f_scale, x_scale, g_scale = self._prepare(options, sense)
        start = [variable.value or 0.0 for variable in self._variables]
        lbx, ubx = lbx * x_scale, ubx * x_scale
        iterations = itertools.count(1)

        def is_stuck(x: Array) -> bool:
            """Whether x is at the edge of a domain that may be void, as that of 0 · log x."""
            return 0 in p and self._is_beside_nan(x, p, lbx, ubx)

        self._callback.should_stop = lambda x: (
            deadline.has_passed() or (next(iterations) % _PROBE_PERIOD == 0 and is_stuck(x))
        )
        found = self._ipopt(
            x0=(start * x_scale).tolist(),  # CasADi converts lists faster than arrays
            p=p,
            lbx=lbx.tolist(),
            ubx=ubx.tolist(),
            lbg=(lbg * g_scale).tolist(),
            ubg=(ubg * g_scale).tolist(),
        )
        x, lam_x, lam_g = (np.array(found[key].nonzeros()) for key in ("x", "lam_x", "lam_g"))
        duals.update(zip(self._constraints, (-lam_g * g_scale / f_scale).tolist(), strict=True))
        iterate = Iterate(
            objective=float(found["f"]) / f_scale,
            sense=sense,
            variables=self._variables,
            values=(x / x_scale).tolist(),
            reduced_costs=(-lam_x * x_scale / f_scale).tolist(),
            duals=duals,
        )
        code = self._ipopt.stats()["return_status"]
        if code in CONVERGED:
            return Answer(code, iterate)
        if code == "User_Requested_Stop" and deadline.has_passed():
            return Answer(OUT_OF_TIME, iterate)
        if code == _INVALID_NUMBER:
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
            x, p = _column(translation.variables), _column(translation.parameters)
            f, g = f_scale * translation.objective, _column(translation.bodies) * casadi.DM(g_scale)
            if np.any(x_scale != 1):
                f, g = casadi.substitute([f, g], [x], [x / casadi.DM(x_scale)])
            settings = {"ipopt": options, "iteration_callback": self._callback, **_QUIET}
            problem = {"x": x, "p": p, "f": f, "g": g}
            self._ipopt = casadi.nlpsol("model", "ipopt", problem, settings)
            self._built_for = (options, sense, factors)
        return f_scale, x_scale, g_scale

    def _not_finite(self, x: Array, p: list[float]) -> list[str]:
        """The objective and the constraints that have no value or no slope at x."""
        names = []
        f, gradient = self._ipopt.get_function("nlp_grad_f")(x, p)
        if not (f.is_regular() and gradient.is_regular()):
            names += [objective.name for objective in self.translation.objectives]
        g, jacobian = self._ipopt.get_function("nlp_jac_g")(x, p)
        rows = (g + casadi.sum2(jacobian)).full().ravel()
        return names + [self._constraints[i].name for i in np.flatnonzero(~np.isfinite(rows))]

    def _is_beside_nan(self, x: Array, p: list[float], lower: Array, upper: Array) -> bool:
        direction = np.sin(1.0 + np.arange(len(x)))  # uneven, so as to run along no edge
        step = _PROBE_STEP * (1 + np.abs(x)) * direction
        return any(
            np.isnan(values.nonzeros()).any()
            for probe in (x + step, x - step)
            for values in self._ipopt.oracle()(np.clip(probe, lower, upper), p)
        )


def _column(expressions: Any) -> Any:
    return casadi.vertcat(casadi.SX(0, 1), *expressions.values())


def _violated(constant_bodies: dict[Any, Any]) -> list[str]:
    rows = zip(constant_bodies.items(), *bounds(list(constant_bodies)), strict=True)
    return [
        constraint.name
        for (constraint, body), low, high in rows
        if not low - _CONSTANT_TOLERANCE <= number(body, constraint) <= high + _CONSTANT_TOLERANCE
    ]

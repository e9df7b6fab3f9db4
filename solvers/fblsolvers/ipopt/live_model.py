"""Solving a Pyomo model as it stands, which may have changed since the last solve.

The model is translated again only if it must be. Its present data go to the driver as arrays,
and the last iterate comes back in the model's components and units.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import casadi
import numpy as np

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.arrays import FloatArray, Nlp, Numbers, column
from fblsolvers.ipopt.build import IpoptRun
from fblsolvers.ipopt.driver import IpoptDriver
from fblsolvers.ipopt.interruption import BackgroundRunner
from fblsolvers.ipopt.pyomo_reading import bounds, number, scaling_factors, violated_rows
from fblsolvers.ipopt.return_codes import (
    CONVERGED,
    CROSSED_BOUNDS,
    EMPTY_MODEL,
    INVALID_NUMBER,
    OUT_OF_TIME,
    SUCCEEDED,
    TOO_MANY_EQUALITIES,
    VIOLATED_CONSTANT_ROW,
)
from fblsolvers.ipopt.translation import Translation


@dataclass(frozen=True)
class LastIterate:
    """The point where IPOPT stopped, unscaled. A multiplier is d(objective)/d(bound)."""

    objective: float
    sense: int  # 1 to minimise, and -1 to maximise
    variables: list[Any]
    values: list[float]
    reduced_costs: list[float]
    duals: dict[Any, float]


@dataclass(frozen=True)
class IpoptReport:
    """An account of how one solve of a Pyomo model ended."""

    code: str
    iterate: LastIterate | None = None
    culprits: list[str] = field(default_factory=list)  # the parts that ended the run
    may_simplify: bool = False  # whether writing the data in as numbers could mend a failure


class LiveModel:
    """A Pyomo model, with its translations for as long as they fit it."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self._translated: dict[bool, _TranslatedModel] = {}
        self._runner = BackgroundRunner()

    def solve(self, options: dict[str, Any], deadline: Deadline) -> IpoptReport:
        """Solve with the data as parameters, and again with them as numbers if that may help."""

        def work() -> IpoptReport:
            report = self._translate(as_numbers=False).solve(options, deadline)
            if report.may_simplify:
                return self._translate(as_numbers=True).solve(options, deadline)
            return report

        return self._runner.run(work, deadline) or IpoptReport(OUT_OF_TIME)

    def _translate(self, as_numbers: bool) -> "_TranslatedModel":
        kept = self._translated.get(as_numbers)
        if kept is None or not kept.translation.is_current():
            self._translated[as_numbers] = _TranslatedModel(Translation(self.model, as_numbers))
        return self._translated[as_numbers]


class _ScaleFactors(NamedTuple):
    """The factors by which IPOPT sees the objective, the variables and the rows multiplied."""

    f: float  # negative for a maximised objective
    x: FloatArray
    g: FloatArray

    def equals(self, other: "_ScaleFactors") -> bool:
        return (
            self.f == other.f
            and np.array_equal(self.x, other.x)
            and np.array_equal(self.g, other.g)
        )


class _TranslatedModel:
    """One translation of a model, with the driver for its present scaling."""

    def __init__(self, translation: Translation) -> None:
        self.translation = translation
        self._variables = list(translation.variables)
        self._constraints = list(translation.bodies)
        self._scaled: tuple[_ScaleFactors, IpoptDriver] | None = None

    @property
    def _sense(self) -> int:
        objectives = self.translation.objectives
        return int(objectives[0].sense) if objectives else 1

    def solve(self, options: dict[str, Any], deadline: Deadline) -> IpoptReport:
        """Read the model's present data, and run IPOPT unless they settle the model already."""
        translation = self.translation
        if not (translation.objectives or translation.bodies or translation.constant_bodies):
            return IpoptReport(EMPTY_MODEL)
        parameters = np.array(translation.parameter_values())
        low, high = bounds(self._variables)
        row_low, row_high = bounds(self._constraints)
        if np.any(low > high) or np.any(row_low > row_high):
            return IpoptReport(CROSSED_BOUNDS)
        if violated := violated_rows(translation.constant_bodies):
            return IpoptReport(VIOLATED_CONSTANT_ROW, culprits=violated)
        if not self._variables:
            value = sum(number(part.expr, part) for part in translation.objectives)
            duals = dict.fromkeys(translation.constant_bodies, 0.0)
            return IpoptReport(SUCCEEDED, LastIterate(value, self._sense, [], [], [], duals))

        # CasADi cannot hand scaling factors to IPOPT, so they are applied here.
        is_user_scaled = options.get("nlp_scaling_method") == "user-scaling"
        if is_user_scaled:
            options = {**options, "nlp_scaling_method": "none"}
        scale = self._scale_factors(is_user_scaled)
        start = np.array([variable.value or 0.0 for variable in self._variables])
        numbers = Numbers(
            start=start * scale.x,
            low=low * scale.x,
            high=high * scale.x,
            parameters=parameters,
            row_low=row_low * scale.g,
            row_high=row_high * scale.g,
        )
        return self._run(numbers, scale, options, deadline)

    def _run(
        self, numbers: Numbers, scale: _ScaleFactors, options: dict[str, Any], deadline: Deadline
    ) -> IpoptReport:
        """Run IPOPT, and say after a failure whether the data could be its cause."""
        driver = self._driver(scale)
        # A zero may leave the edge of a domain where there need be none, as in 0 · log x.
        has_zero = 0 in numbers.parameters
        run = driver.run(numbers, options, deadline, stops_beside_nan=has_zero)
        iterate = self._unscaled(run, scale)
        if run.code in CONVERGED or run.is_interrupted:
            return IpoptReport(run.code, iterate)
        if run.code == INVALID_NUMBER:
            culprits = self._undefined_parts(driver, run.x, numbers)
            return IpoptReport(run.code, None, culprits, may_simplify=numbers.parameters.size > 0)
        # A zero may also make an equality idle, as in 0 · x = 0.
        may_simplify = has_zero and (
            run.code == TOO_MANY_EQUALITIES or driver.is_beside_nan(run.x, numbers)
        )
        return IpoptReport(run.code, iterate, may_simplify=may_simplify)

    def _scale_factors(self, is_user_scaled: bool) -> _ScaleFactors:
        """Return the model's `scaling_factor` suffixes if `is_user_scaled`, and else ones."""

        def factors(parts: list[Any]) -> FloatArray:
            if is_user_scaled:
                return np.array(scaling_factors(self.translation.model, parts))
            return np.ones(len(parts))

        objectives = self.translation.objectives
        f = float(factors(objectives)[0]) if objectives else 1.0
        return _ScaleFactors(self._sense * f, factors(self._variables), factors(self._constraints))

    def _driver(self, scale: _ScaleFactors) -> IpoptDriver:
        """Return the driver for the scaled program, which is kept while the factors stay."""
        if self._scaled is None or not scale.equals(self._scaled[0]):
            translation = self.translation
            x = column(translation.variables.values())
            p = column(translation.parameters.values())
            f = scale.f * translation.objective
            g = column(translation.bodies.values()) * casadi.DM(scale.g)
            if np.any(scale.x != 1):
                f, g = casadi.substitute([f, g], [x], [x / casadi.DM(scale.x)])
            self._scaled = (scale, IpoptDriver(Nlp(x, p, f, g)))
        return self._scaled[1]

    def _unscaled(self, run: IpoptRun, scale: _ScaleFactors) -> LastIterate:
        """Return the end of a run in the model's units, and with Pyomo's signs."""
        duals = dict.fromkeys(self.translation.constant_bodies, 0.0)
        row_duals = -run.row_multipliers * scale.g / scale.f
        duals.update(zip(self._constraints, row_duals.tolist(), strict=True))
        return LastIterate(
            objective=run.objective.item() / scale.f,
            sense=self._sense,
            variables=self._variables,
            values=(run.x / scale.x).tolist(),
            reduced_costs=(-run.bound_multipliers * scale.x / scale.f).tolist(),
            duals=duals,
        )

    def _undefined_parts(self, driver: IpoptDriver, x: FloatArray, numbers: Numbers) -> list[str]:
        """Return the names of the objective and constraints that have no value or no slope at x."""
        parts = self.translation.objectives if driver.is_objective_undefined(x, numbers) else []
        rows = [self._constraints[row] for row in driver.undefined_rows(x, numbers)]
        return [part.name for part in parts + rows]

"""A Pyomo solver that runs the IPOPT inside CasADi's wheel."""

import io
import time
from contextlib import nullcontext
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.tee import TeeStream, capture_output
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.solution_loader import NoSolutionSolutionLoader, SolutionLoader
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

from fblsolvers.casadi_translation import Translation, bounds

# IPOPT's ApplicationReturnStatus. Any code that is not listed is an error.
_TERMINATION = {
    "Solve_Succeeded": TerminationCondition.convergenceCriteriaSatisfied,
    "Solved_To_Acceptable_Level": TerminationCondition.convergenceCriteriaSatisfied,
    "Feasible_Point_Found": TerminationCondition.convergenceCriteriaSatisfied,
    "Infeasible_Problem_Detected": TerminationCondition.locallyInfeasible,
    "Search_Direction_Becomes_Too_Small": TerminationCondition.minStepLength,
    "Diverging_Iterates": TerminationCondition.unbounded,
    "Maximum_Iterations_Exceeded": TerminationCondition.iterationLimit,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "User_Requested_Stop": TerminationCondition.interrupted,
    # The model is pure CasADi code, so the only exception that reaches IPOPT is Ctrl-C.
    "NonIpopt_Exception_Thrown": TerminationCondition.interrupted,
}


class _Solution(SolutionLoader):  # type: ignore[misc]
    """Values and multipliers. A multiplier is d(objective)/d(bound), as elsewhere in Pyomo."""

    def __init__(self, translation: Translation, answer: dict[str, Any], sense: int) -> None:
        def paired(parts: Any, key: str, sign: int) -> Any:
            return zip(parts, (sign * answer[key].full().ravel()).tolist(), strict=True)

        self._pyomo_model = translation.model
        self._values = ComponentMap(paired(translation.variables, "x", 1))
        self._reduced_costs = ComponentMap(paired(translation.variables, "lam_x", -sense))
        self._duals = dict(paired(translation.constraints, "lam_g", -sense))

    def get_number_of_solutions(self) -> int:
        return 1

    def get_vars(self, vars_to_load: Any = None) -> Any:
        return _select(self._values, vars_to_load)

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        return _select(self._reduced_costs, vars_to_load)

    def get_duals(self, cons_to_load: Any = None) -> Any:
        return dict(_select(self._duals, cons_to_load))


class _NoSolution(NoSolutionSolutionLoader):  # type: ignore[misc]
    def load_import_suffixes(self) -> None:
        """Nothing to load. The classic interface asks even after a failure."""


def _select(values: Any, keys: Any) -> Any:
    return values if keys is None else ComponentMap((key, values[key]) for key in keys)


class CasadiIpopt(SolverBase):  # type: ignore[misc]
    """IPOPT for any smooth, continuous Pyomo model. `solver_options` are IPOPT's own.

    An instance keeps its last translation, so a second solve of the same model with new
    parameter values, bounds or starting points costs only IPOPT's iterations.
    """

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._translation: Translation | None = None
        self._built_for: tuple[Any, ...] = ()
        self._ipopt: Any = None

    def available(self) -> Any:
        return Availability.FullLicense if casadi.has_nlpsol("ipopt") else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        """The version of CasADi, which fixes that of IPOPT."""
        return tuple(int(part) for part in casadi.__version__.split(".")[:3] if part.isdigit())

    def solve(self, model: Any, **kwds: Any) -> Any:
        started = time.perf_counter()
        config = self.config(value=kwds, preserve_implicit=True)
        if self._translation is None or not self._translation.is_current(model):
            self._translation = Translation(model)
        results = self._run(self._translation, config)
        results.solver_name, results.solver_version = self.name, self.version()
        results.timing_info.wall_time = time.perf_counter() - started
        if results.solution_status != SolutionStatus.optimal:
            if config.raise_exception_on_nonoptimal_result:
                raise NoOptimalSolutionError()
            # Pyomo's classic interface reports a failure in its results, and does not raise.
            if config.load_solutions and not hasattr(self, "options"):
                raise NoFeasibleSolutionError()
        elif config.load_solutions:
            results.solution_loader.load_solution()
        return results

    def _run(self, translation: Translation, config: Any) -> Any:
        sense = int(translation.objectives[0].sense) if translation.objectives else 1
        lbx, ubx = bounds(translation.variables)
        lbg, ubg = bounds(translation.constraints)
        if np.any(np.greater(lbx + lbg, ubx + ubg)):
            return _results(TerminationCondition.provenInfeasible, "Inconsistent_Bounds")
        if not translation.variables:
            return _results(TerminationCondition.emptyModel, "No_Free_Variables")
        log = TeeStream(io.StringIO(), *config.tee) if config.tee else None
        with capture_output(log) if log else nullcontext():
            ipopt = self._build(translation, sense, config)
            answer = ipopt(
                x0=[variable.value or 0.0 for variable in translation.variables],
                p=[pyo.value(parameter) for parameter in translation.parameters],
                lbx=lbx,
                ubx=ubx,
                lbg=lbg,
                ubg=ubg,
            )
        code = ipopt.stats()["return_status"]
        results = _results(_TERMINATION.get(code, TerminationCondition.error), code)
        if results.termination_condition == TerminationCondition.convergenceCriteriaSatisfied:
            results.solution_status = SolutionStatus.optimal
            results.solution_loader = _Solution(translation, answer, sense)
            results.incumbent_objective = sense * float(answer["f"])
        return results

    def _build(self, translation: Translation, sense: int, config: Any) -> Any:
        options: dict[str, Any] = {"print_level": 5 if config.tee else 0, "sb": "yes"}
        options.update(config.solver_options.value())
        if config.time_limit is not None:
            options["max_wall_time"] = max(config.time_limit, 1e-9)  # IPOPT rejects 0
        if self._built_for != (translation, sense, options):
            problem = {
                "x": casadi.vertcat(*translation.variables.values()),
                "p": casadi.vertcat(casadi.SX(0, 1), *translation.parameters.values()),
                "f": sense * translation.objective,
                "g": casadi.vertcat(casadi.SX(0, 1), *translation.bodies),
            }
            quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
            self._ipopt = casadi.nlpsol("model", "ipopt", problem, {"ipopt": options, **quiet})
            self._built_for = (translation, sense, options)
        return self._ipopt


def _results(condition: Any, code: str) -> Any:
    results = Results()
    results.termination_condition = condition
    results.extra_info.return_status = code
    results.solution_loader = _NoSolution(None, f"IPOPT ended with {code}")
    return results


SolverFactory.register("casadi_ipopt", doc="IPOPT from the CasADi wheel")(CasadiIpopt)

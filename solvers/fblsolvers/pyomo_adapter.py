"""Any solver that Pyomo knows, behind one `solve` that returns an `Outcome`."""

import io
import logging
import math
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from functools import cache, partial
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.common.tee import capture_output, redirect_fd
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.core.expr.visitor import identify_variables

from fblsolvers.catalog import GLOBAL_SOLVERS
from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.option_check import check_options
from fblsolvers.ipopt.pyomo_plugin import CasadiIpopt
from fblsolvers.ipopt.pyomo_reading import violated_rows
from fblsolvers.outcome import Outcome, Status
from fblsolvers.process_state import PROCESS_STATE
from fblsolvers.resident import on_resident_thread

_CURRENT_STATUS = {
    "convergenceCriteriaSatisfied": Status.CONVERGED,
    "maxTimeLimit": Status.TIME_LIMIT,
    "iterationLimit": Status.ITERATION_LIMIT,
    "objectiveLimit": Status.OBJECTIVE_LIMIT,
    "provenInfeasible": Status.INFEASIBLE,
    "locallyInfeasible": Status.LOCALLY_INFEASIBLE,
    "unbounded": Status.UNBOUNDED,
}
_CLASSIC_STATUS = {
    "optimal": Status.CONVERGED,
    "locallyOptimal": Status.CONVERGED,
    "globallyOptimal": Status.CONVERGED,
    "maxTimeLimit": Status.TIME_LIMIT,
    "maxIterations": Status.ITERATION_LIMIT,
    "maxEvaluations": Status.ITERATION_LIMIT,
    "infeasible": Status.LOCALLY_INFEASIBLE,  # the classic interface does not say which kind
    "unbounded": Status.UNBOUNDED,
}


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence Pyomo, which logs what it raises, such as a traceback for a missing solver."""
    with (
        PROCESS_STATE,
        LoggingIntercept(io.StringIO(), "pyomo", logging.WARNING),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


@contextmanager
def _replacing(model: Any, rows: Collection[Any], relations: list[Any]) -> Iterator[None]:
    """Put `relations` in place of the constraints `rows` of `model`, for a while."""
    stand_ins = pyo.Constraint(range(len(relations)), rule=dict(enumerate(relations)))
    model.add_component(unique_component_name(model, "stand_ins"), stand_ins)
    try:
        for row in rows:
            row.deactivate()
        yield
    finally:
        model.del_component(stand_ins)
        for row in rows:
            row.activate()


class _MutedScip:
    """A PySCIPOpt model whose search writes to the null device.

    Pyomo sends the output into a pipe that a Python thread empties. SCIP holds the GIL, so a log
    longer than the pipe's buffer would block it for good, and many options make it log.
    """

    def __init__(self, model: Any) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def optimize(self) -> None:
        with redirect_fd(1, synchronize=False), redirect_fd(2, synchronize=False):
            self._model.optimize()


@cache
def _muted(interface: type[Any]) -> type[Any]:
    """Derive from one of Pyomo's interfaces to SCIP the same one with a `_MutedScip`."""

    class Muted(interface):  # type: ignore[misc]
        def _create_solver_model(self, *arguments: Any) -> tuple[Any, ...]:
            model, *others = super()._create_solver_model(*arguments)
            return _MutedScip(model), *others

    return Muted


class PyomoSolver:
    """The solver that Pyomo registers as `name`, in its current or its classic interface."""

    def __init__(self, name: str) -> None:
        self.is_global = name in GLOBAL_SOLVERS
        self._is_scip = name.startswith("scip")
        self._is_current = name in SolverFactory
        with _quietly():
            if self._is_scip and self._is_current:
                self._solver = _muted(SolverFactory.get_class(name))()
            else:
                self._solver = (SolverFactory if self._is_current else pyo.SolverFactory)(name)

    def available(self) -> bool:
        """Say whether the solver is installed and can run."""
        if isinstance(self._solver, CasadiIpopt):
            return bool(self._solver.available())
        with _quietly(), suppress(Exception):
            return bool(self._solver.available())
        return False  # classic solvers raise when they are missing

    def check_option(self, name: str, value: Any) -> None:
        """Raise KeyError for an unknown option of IPOPT or SCIP, and ValueError for a bad value.

        Other solvers check their options only when they run.
        """
        if isinstance(self._solver, CasadiIpopt):
            _check_ipopt_option(name, value)
        elif self._is_scip and self._is_current:
            with _quietly(), capture_output(capture_fd=True):
                on_resident_thread(partial(_check_scip_option, name, value))

    def solve(self, model: Any, options: Mapping[str, Any], time_limit: float | None) -> Outcome:
        """Solve `model`, and load the point into it if there is a feasible one."""
        deadline = Deadline(time_limit)
        is_bridge = isinstance(self._solver, CasadiIpopt)  # which is quiet, and takes no turns
        run = self._solve_current if is_bridge else self._solve_outside
        # Pyomo's own interfaces swap the standard streams, and share one stack of temporary files.
        with nullcontext() if is_bridge else _quietly():
            try:
                outcome = run(model, options, deadline.solver_limit())
            except Exception as error:
                outcome = Outcome.of_exception(error)
        return outcome.by(deadline)

    def _solve_outside(
        self, model: Any, options: Mapping[str, Any], time_limit: float | None
    ) -> Outcome:
        """Run any solver but our IPOPT, with the rows that it would get wrong rewritten."""
        run = self._solve_current if self._is_current else self._solve_classic
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        # Pyomo cannot hand every solver a row without a variable, so those are checked here.
        constant = {row: row.body for row in rows if not list(identify_variables(row.body))}
        if broken := violated_rows(constant):
            return Outcome(Status.INFEASIBLE, f"Infeasible_Problem_Data in '{broken[0]}'")
        if not self._is_scip:
            with _replacing(model, constant, []):
                return run(model, options, time_limit)

        # PySCIPOpt moves a constant to one side only: it takes 1 <= x + 5 <= 7 for 1 <= x <= 2.
        ranges = [row for row in rows if type(row.expr) is RangedExpression and row not in constant]
        sides = [row.body >= row.lb for row in ranges if row.has_lb()]
        sides += [row.body <= row.ub for row in ranges if row.has_ub()]
        options = {"display/verblevel": 0, **options}  # nobody reads the log
        if time_limit is not None and "limits/time" in options:  # Pyomo lets the option win
            options["limits/time"] = min(options["limits/time"], time_limit)
        # Pyomo captures SCIP's output only during the search, and not its complaints before.
        with _replacing(model, [*constant, *ranges], sides), capture_output(capture_fd=True):
            return on_resident_thread(partial(run, model, options, time_limit))

    def _solve_current(
        self, model: Any, options: Mapping[str, Any], time_limit: float | None
    ) -> Outcome:
        """Solve through Pyomo's current interface, `pyomo.contrib.solver`."""
        results = self._solver.solve(
            model,
            solver_options=dict(options),
            time_limit=time_limit,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
        condition = results.termination_condition.name
        if condition == "interrupted":  # the solver caught Ctrl-C
            raise KeyboardInterrupt
        status = _CURRENT_STATUS.get(condition, Status.FAILED)
        message = results.extra_info.value().get("return_status", condition)
        bound = results.objective_bound if self.is_global and status is not Status.FAILED else None
        if bound is not None and not math.isfinite(bound):
            bound = None
        if results.solution_status not in (SolutionStatus.optimal, SolutionStatus.feasible):
            return Outcome(status, message, bound=bound)
        results.solution_loader.load_vars()
        if bound is not None and status is Status.CONVERGED:
            status = Status.OPTIMAL
        return Outcome(status, message, has_point=status is not Status.FAILED, bound=bound)

    def _solve_classic(
        self, model: Any, options: Mapping[str, Any], time_limit: float | None
    ) -> Outcome:
        """Solve through Pyomo's classic interface, which counts time in whole seconds."""
        limit = {} if time_limit is None else {"timelimit": math.ceil(time_limit)}
        results = self._solver.solve(model, options=dict(options), load_solutions=False, **limit)
        condition = results.solver.termination_condition.name
        status = _CLASSIC_STATUS.get(condition, Status.FAILED)
        if status is Status.CONVERGED:
            model.solutions.load_from(results)
        return Outcome(status, condition, has_point=status is Status.CONVERGED)


def _check_ipopt_option(name: str, value: Any) -> None:
    option = name, value
    if not isinstance(value, str | Real):
        raise ValueError("It takes a number or a string")
    try:
        check_options(option)
    except ValueError as error:
        if "No such IPOPT option" in str(error):
            raise KeyError(name) from None
        # CasADi's own complaints start with places in its source.
        raise ValueError("" if ".cpp:" in str(error) else error) from None


def _check_scip_option(name: str, value: Any) -> None:
    from pyscipopt import Model

    model = Model()
    model.getParam(name)
    try:
        model.setParam(name, value)
    except Exception:  # PySCIPOpt has several for this, and none says more
        raise ValueError from None


def known_names() -> list[str]:
    """Return the names that Pyomo registers in either of its interfaces."""
    return sorted({*SolverFactory, *pyo.SolverFactory})

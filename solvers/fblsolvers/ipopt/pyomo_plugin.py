"""A Pyomo solver that runs the IPOPT inside CasADi's wheel.

A Pyomo model goes in, and Pyomo's results come out, through its current or its classic interface.
"""

import io
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import casadi
from pyomo.common.tee import TeeStream, capture_output
from pyomo.contrib.solver.common.base import Availability, LegacySolverWrapper, SolverBase
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import Results, SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.build import LOG_LEVEL
from fblsolvers.ipopt.live_model import IpoptReport, LiveModel
from fblsolvers.ipopt.return_codes import CONVERGED, EMPTY_MODEL, STATUS, TINY_STEP
from fblsolvers.ipopt.solution_loader import EmptyLoader, IterateLoader
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

_CONDITIONS = {
    Status.CONVERGED: TerminationCondition.convergenceCriteriaSatisfied,
    Status.LOCALLY_INFEASIBLE: TerminationCondition.locallyInfeasible,
    Status.INFEASIBLE: TerminationCondition.provenInfeasible,
    Status.UNBOUNDED: TerminationCondition.unbounded,
    Status.ITERATION_LIMIT: TerminationCondition.iterationLimit,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
}
# Pyomo's name for each return code. Any code that is not listed is an error.
_TERMINATION = {
    **{code: _CONDITIONS[status] for code, status in STATUS.items()},
    TINY_STEP: TerminationCondition.minStepLength,
    EMPTY_MODEL: TerminationCondition.emptyModel,
}
_LIMITS = (TerminationCondition.iterationLimit, TerminationCondition.maxTimeLimit)


class CasadiIpopt(SolverBase):  # type: ignore[misc]
    """IPOPT for any smooth, continuous Pyomo model. `solver_options` are IPOPT's own.

    An instance keeps its last translation, so a second solve of the same model with new
    parameter values, bounds, starting points or time limit costs only IPOPT's iterations.
    """

    def __init__(self, **kwds: Any) -> None:
        super().__init__(**kwds)
        self._live_model: LiveModel | None = None

    def available(self) -> Any:
        return Availability.FullLicense if casadi.has_nlpsol("ipopt") else Availability.NotFound

    def version(self) -> tuple[int, ...]:
        """Return the version of CasADi, which fixes that of IPOPT."""
        return tuple(int(part) for part in casadi.__version__.split(".")[:3] if part.isdigit())

    def solve(self, model: Any, **kwds: Any) -> Any:
        """Solve `model`, and return Pyomo's `Results`."""
        started = time.perf_counter()
        config = self.config(value=kwds, preserve_implicit=True)
        report = self._run(model, config)
        results = Results()
        results.solver_name, results.solver_version = self.name, self.version()
        results.termination_condition = _TERMINATION.get(report.code, TerminationCondition.error)
        results.extra_info.return_status = report.code
        if report.culprits:
            results.extra_info.culprits = report.culprits
        if report.code in CONVERGED:
            results.solution_status = SolutionStatus.optimal
        elif config.raise_exception_on_nonoptimal_result:
            raise NoOptimalSolutionError(f"IPOPT ended with {_message(results)}")
        if report.iterate and self._gives_point(results):
            results.solution_loader = IterateLoader(model, report.iterate)
            results.incumbent_objective = report.iterate.objective
        else:
            results.solution_loader = EmptyLoader(model, f"IPOPT ended with {_message(results)}")
        results.timing_info.wall_time = time.perf_counter() - started
        self._deliver(results, config.load_solutions)
        return results

    def _run(self, model: Any, config: Any) -> IpoptReport:
        options = {"print_level": LOG_LEVEL if config.tee else 0}
        options.update(config.solver_options.value())
        kept, self._live_model = self._live_model, None
        live_model = kept if kept and kept.model is model else LiveModel(model)
        with _copy_output(config.tee) if config.tee else nullcontext():
            report = live_model.solve(options, Deadline(config.time_limit))
        # It is not kept after Ctrl-C, or the next solve would wait for its build.
        self._live_model = live_model
        return report

    def _gives_point(self, results: Any) -> bool:
        """Say whether this interface hands out the last iterate after such an ending."""
        return bool(results.solution_status == SolutionStatus.optimal)

    def _deliver(self, results: Any, load: bool) -> None:
        """Load the point into the model if `load` asks for it."""
        if load:
            if isinstance(results.solution_loader, EmptyLoader):
                raise NoFeasibleSolutionError()
            results.solution_loader.load_solution()


class _ClassicIpopt(LegacySolverWrapper, CasadiIpopt):  # type: ignore[misc]
    """The solver behind `pyo.SolverFactory("casadi_ipopt")`. It reports as an executable does.

    Pyomo's wrapper calls `CasadiIpopt.solve`, and passes on only a part of its results.
    """

    def __init__(self, solver_io: str | None = None, **kwds: Any) -> None:
        super().__init__(**kwds)  # no file is written for IPOPT, so its format does not matter

    def solve(
        self,
        model: Any,
        tee: Any = False,
        *args: Any,
        logfile: Any = None,
        report_timing: bool = False,
        solver_io: str | None = None,
        suffixes: Any = None,  # those that the model declares are filled anyway
        **kwds: Any,
    ) -> Any:
        started = time.perf_counter()
        with ExitStack() as files:
            if logfile is not None:
                log = files.enter_context(Path(logfile).open("w", encoding="utf-8"))
                tee = [log, sys.stdout] if tee else [log]
            classic = LegacySolverWrapper.solve(self, model, tee, *args, **kwds)
        if report_timing:
            solving = self._results.timing_info.wall_time
            print(f"{solving:12.2f} seconds required for solver")
            print(f"{time.perf_counter() - started - solving:12.2f} seconds required for postsolve")
        classic.solver.message = classic.solver.termination_message = _message(self._results)
        if self._results.solution_status != SolutionStatus.optimal:
            # The last iterate need not be feasible, so its objective bounds nothing.
            classic.problem.lower_bound = classic.problem.upper_bound = None
        for solution in classic.solution:  # there is one if it is left for the caller to load
            for name, values in self._results.solution_loader.bound_multipliers().items():
                for variable, value in values.items():
                    solution.variable[solution.symbol_map.getSymbol(variable)][name] = value
        return classic

    def _gives_point(self, results: Any) -> bool:
        return super()._gives_point(results) or results.termination_condition in _LIMITS

    def _deliver(self, results: Any, load: bool) -> None:
        self._results = results
        if results.termination_condition == TerminationCondition.emptyModel:
            results.termination_condition = TerminationCondition.unknown  # it has no classic name
        if load and isinstance(results.solution_loader, IterateLoader):
            results.solution_loader.load_vars()  # the wrapper loads the suffixes


def _message(results: Any) -> str:
    """Return IPOPT's return code, with the names of the parts that caused it."""
    info = results.extra_info
    if "culprits" not in info:
        return str(info.return_status)
    names = ", ".join(f"'{name}'" for name in info.culprits)
    return f"{info.return_status} in {names}"


@contextmanager
def _copy_output(streams: list[Any]) -> Iterator[None]:
    """Copy what the process prints to `streams`, for a while."""
    # Off the main thread CasADi prints to the file descriptor, and not to `sys.stdout`.
    with PROCESS_STATE, capture_output(TeeStream(io.StringIO(), *streams), capture_fd=True):
        yield


SolverFactory.register("casadi_ipopt", doc="IPOPT from the CasADi wheel")(
    CasadiIpopt, _ClassicIpopt
)

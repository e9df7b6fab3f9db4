"""Power and error-probability allocation for short packets. Only these names are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fblmodel.cell.blocklength import Between as Between
    from fblmodel.cell.constraints import MaxPower as MaxPower
    from fblmodel.cell.constraints import MaxTotalError as MaxTotalError
    from fblmodel.cell.constraints import MaxWeightedPower as MaxWeightedPower
    from fblmodel.cell.constraints import MinBits as MinBits
    from fblmodel.cell.constraints import MinRate as MinRate
    from fblmodel.cell.scenario import Scenario as Scenario
    from fblmodel.errors import Caution as Caution
    from fblmodel.errors import CrossCheckError as CrossCheckError
    from fblmodel.errors import Error as Error
    from fblmodel.errors import InfeasibleError as InfeasibleError
    from fblmodel.errors import InputError as InputError
    from fblmodel.errors import SolverError as SolverError
    from fblmodel.expressions.frontend.variables import Parameter as Parameter
    from fblmodel.expressions.frontend.variables import Variable as Variable
    from fblmodel.files.draws.loading import load_draws as load_draws
    from fblmodel.files.scenarios.scenario_file import load_scenario as load_scenario
    from fblmodel.link import error_probability as error_probability
    from fblmodel.link import max_bits as max_bits
    from fblmodel.link import q as q
    from fblmodel.link import q_inverse as q_inverse
    from fblmodel.link import rate as rate
    from fblmodel.link import required_snr as required_snr
    from fblmodel.model.model import Model as Model
    from fblmodel.model.statement import Constraint as Constraint
    from fblmodel.model.statement import Maximize as Maximize
    from fblmodel.model.statement import Minimize as Minimize
    from fblmodel.paper.figures import reproduce as reproduce
    from fblmodel.results.batch import BatchResult as BatchResult
    from fblmodel.results.result import Result as Result
    from fblmodel.solving.batch import solve_many as solve_many
    from fblmodel.solving.dispatch import solve as solve
    from fblmodel.solving.dispatch import solvers as solvers
    from fblmodel.solving.models import to_pyomo as to_pyomo
    from fblmodel.solving.single_steps import error_problem as error_problem
    from fblmodel.solving.single_steps import power_model as power_model
    from fblmodel.solving.single_steps import solve_errors as solve_errors
    from fblmodel.solving.single_steps import solve_power as solve_power
    from fblmodel.studies.plan import Scheme as Scheme
    from fblmodel.studies.plots import plot_study as plot_study
    from fblmodel.studies.runner import sweep as sweep
    from fblmodel.studies.study import load_study as load_study
    from fblmodel.theory.channel import draw_gains as draw_gains
    from fblmodel.theory.channel import path_gain as path_gain
    from fblmodel.theory.coding.link import rate_bound as rate_bound
    from fblmodel.theory.fading import Fading as Fading
    from fblmodel.units import from_db as from_db
    from fblmodel.units import from_dbm as from_dbm
    from fblmodel.units import to_db as to_db
    from fblmodel.units import to_dbm as to_dbm
    from fblmodel.verification.report import Report as Report
    from fblmodel.verification.runner import verify as verify

# Imported on first use, so that `fblmodel --help` loads no numerical library.
_EXPORTS = {
    "cell.constraints": ("MaxPower", "MaxTotalError", "MaxWeightedPower", "MinRate", "MinBits"),
    "model.statement": ("Constraint", "Maximize", "Minimize"),
    "errors": (
        "Caution",
        "CrossCheckError",
        "Error",
        "InfeasibleError",
        "InputError",
        "SolverError",
    ),
    "files.draws.loading": ("load_draws",),
    "files.scenarios.scenario_file": ("load_scenario",),
    "results.batch": ("BatchResult",),
    "solving.batch": ("solve_many",),
    "solving.dispatch": ("solve", "solvers"),
    "solving.single_steps": ("error_problem", "power_model", "solve_errors", "solve_power"),
    "theory.coding.link": ("rate_bound",),
    "theory.fading": ("Fading",),
    "link": ("error_probability", "max_bits", "q", "q_inverse", "rate", "required_snr"),
    "model.model": ("Model",),
    "expressions.frontend.variables": ("Parameter", "Variable"),
    "solving.models": ("to_pyomo",),
    "results.result": ("Result",),
    "cell.blocklength": ("Between",),
    "cell.scenario": ("Scenario",),
    "theory.channel": ("draw_gains", "path_gain"),
    "studies.plots": ("plot_study",),
    "studies.study": ("load_study",),
    "paper.figures": ("reproduce",),
    "studies.plan": ("Scheme",),
    "studies.runner": ("sweep",),
    "units": ("from_db", "from_dbm", "to_db", "to_dbm"),
    "verification.report": ("Report",),
    "verification.runner": ("verify",),
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)
__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

"""`solve`: a problem, a method and its settings go in, and a result comes out."""

from typing import TYPE_CHECKING, Any, overload

import numpy as np

from fblmodel.adapters.factory import adapter_of
from fblmodel.cell.blocklength import warn_if_short
from fblmodel.cell.scenario import Scenario
from fblmodel.methods.registry import SolverRow, solver_rows
from fblmodel.methods.settings import Solver
from fblmodel.model.model import Model
from fblmodel.results.model_result import ModelResult
from fblmodel.results.result import Result
from fblmodel.results.tables import frame
from fblmodel.solving.workers import warn_of

if TYPE_CHECKING:
    from pandas import DataFrame


@overload
def solve(
    scenario: Scenario,
    method: Solver | Model | None = None,
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> Result: ...


@overload
def solve(
    scenario: Model,
    method: Solver | Model | None = None,
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> ModelResult: ...


def solve(
    scenario: Scenario | Model,
    method: Solver | Model | None = None,
    error_solver: Solver | None = None,
    power_solver: Solver | None = None,
    **settings: Any,
) -> Any:
    """Choose each user's power and error probability, or solve a `Model` of your own.

    Parameters
    ----------
    scenario : Scenario or Model
        The problem.
    method : str or callable, optional
        For a `Scenario` the default is "alternating". It finds a local optimum, and checks it
        against Theorem 1 or the KKT conditions. "global" proves the optimum. "paper" is the
        paper's Algorithm 1, and "exhaustive" tries a grid. The baselines are "waterfill",
        "equal-power", "waterfill-minmax" and "optimal-power-minmax". A function of your own
        takes the scenario and returns ``(power, error)``.
        For a `Model` the default is "local", which tries several starts. "global" proves, and
        "alternating" takes turns over `blocks`. A function of your own takes the numbers `k`, and
        returns some variables by name; the others are optimised. Another `Model` is solved, and
        its answer is then judged by this one.
    error_solver : str or callable, optional
        What finds the best errors for given powers. The default is "clarabel", through CVXPY.
        `solvers` lists the others.
    power_solver : str or callable, optional
        What finds the best powers for given errors. The default is "ipopt", through Pyomo.
    **settings
        A method refuses a setting that it has no use for.

        - ``time_limit``: seconds for the whole solve. There is none by default.
        - ``error_options``, ``power_options``: dicts of the two solvers' own options.
        - ``max_iterations``: 100 by default for "alternating", and 50 for "paper".
        - ``cross_check``: True by default. With False, a failed check is only recorded.
        - ``tolerance``, ``node_limit``: the gap, and the count of nodes, at which "global" stops.
        - ``power_steps``, ``z_steps``: the size of the grid of "exhaustive".
        - ``progress``: for a `Model`, whether to print a line after each start.
        - ``solver``, ``options``: the nonlinear solver and its own options. For a `Scenario` it
          makes the joint step, and the power step unless `power_solver` is given.
        - ``starts``, ``seed``: for a `Model`, the starts to try, and the seed of the random ones.
        - ``blocks``: for a `Model`, a dict from a variable's name, or a tuple of names, to a
          solver's name or to your formula for those variables.

    Returns
    -------
    Result or ModelResult
        A `Result` for a `Scenario`, and a `ModelResult` for a `Model`. Each has the answer's
        `objective` and `status`. A scenario's powers are in the unit of the budget, and its rates
        in nats per channel use.

    Raises
    ------
    InputError
        If an argument is invalid, or the method cannot take this problem.
    InfeasibleError
        If no point that meets the rules is found. Its `proven` says whether none can exist.
    SolverError
        If a solver gives no answer. Its `status` says why.
    CrossCheckError
        If the answer fails its check.

    Examples
    --------
    >>> cell = fbl.Scenario([1, 2], max_error=1e-5, power_budget=10, blocklength=200)
    >>> fbl.solve(cell, "waterfill").power
    array([4.75, 5.25])
    """
    adapter = adapter_of(scenario)
    keywords = settings | {"error_solver": error_solver, "power_solver": power_solver}
    choice = adapter.choose(adapter.default_method if method is None else method, keywords)
    result = adapter.result(choice, adapter.solve(choice))
    warn_if_short(np.array(adapter.short_lengths(result)), "A chosen blocklength", stacklevel=2)
    warn_of(adapter.cautions(result))
    return result


def solvers() -> "DataFrame":
    """List the solvers that `solve` can use.

    Returns
    -------
    pandas.DataFrame
        A row for each solver: its name, its step (error or power), its scope (local or global),
        its version, and the command that installs it if it is missing.

    Examples
    --------
    >>> "ipopt" in fbl.solvers()["solver"].tolist()
    True
    """
    return frame(solver_rows(), SolverRow._fields)

"""The registry of solvers for smooth programs: a name and options go in, and a solver comes out."""

import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from fblmodel.errors import InputError
from fblmodel.helpers.validation import suggestion
from fblmodel.search import slsqp
from fblmodel.search.cache import cached
from fblmodel.search.local import NlpSolver
from fblsolvers.catalog import GLOBAL_SOLVERS
from fblsolvers.process_state import PROCESS_STATE

_PYOMO_NAMES = {"ipopt": "casadi_ipopt", "scip": "scip_direct"}

Refusal = Callable[[str, str], InputError]  # from what is wrong with the name, and a hint


def is_global(name: str) -> bool:
    return _pyomo_name(name) in GLOBAL_SOLVERS


def unknown_solver(name: str, fault: str, hint: str) -> InputError:
    """Return the refusal of a name that was given as `solver`."""
    choices = "Choices: ipopt, slsqp, scip, or the name of a solver that Pyomo knows."
    return InputError(f"solver {name.removeprefix('pyomo:')!r} {fault}.{hint} {choices}")


def nlp_solver(name: str, options: Mapping[str, Any], refusal: Refusal) -> NlpSolver:
    """Return the solver "ipopt", "scip", "slsqp" or "pyomo:NAME". Refuse a bad name or option."""
    if name == "slsqp":
        _check_options(name, options, slsqp.check_option)
        return partial(slsqp.run, options)
    if name not in _PYOMO_NAMES and not name.startswith("pyomo:"):
        raise refusal("is unknown", "")
    with PROCESS_STATE:  # a first import swaps loggers and warning filters
        from fblmodel.search import pyomo_solver
        from fblsolvers.pyomo_adapter import known_names

    pyomo_name = _pyomo_name(name)
    if cached(pyomo_solver.is_available, pyomo_name):
        _check_options(name, options, partial(pyomo_solver.check_option, pyomo_name))
        return partial(pyomo_solver.run, pyomo_name, options)
    if pyomo_name in known_names():
        hint = " Pyomo needs that solver's own package, or its executable on PATH."
        raise refusal("is not installed", hint)
    hint = suggestion(pyomo_name, [*_PYOMO_NAMES, "slsqp"])
    hint = hint or suggestion(name, [f"pyomo:{known}" for known in known_names()])
    raise refusal("is unknown to Pyomo, and no such program is on PATH", hint)


def _check_options(
    solver: str, options: Mapping[str, Any], check: Callable[[str, Any], None]
) -> None:
    """Refuse a bad option here, since it would otherwise look like a failure of every start."""
    for name, value in options.items():
        try:
            check(str(name), value)
        except KeyError:
            raise InputError(
                f"The solver {solver!r} has no option {name!r}; its own manual lists its options."
            ) from None
        except ValueError as error:
            reason = f" {str(error).rstrip('.')}." if str(error) else ""
            raise InputError(
                f"The option {name!r} of the solver {solver!r} cannot be {reprlib.repr(value)}."
                f"{reason}"
            ) from None


def _pyomo_name(name: str) -> str:
    return _PYOMO_NAMES.get(name, name.removeprefix("pyomo:"))

"""The registry of the steps' solvers: what each is, whether it is installed, how to get it.

It gives the rows of `solvers()`, and the error for a name that cannot be used.
"""

from typing import NamedTuple

from fblmodel.errors import InputError
from fblmodel.helpers.validation import suggestion
from fblsolvers.catalog import PACKAGES, Package

# The error step is convex, so each of its solvers is global.
SCOPES = {
    "error": {
        **dict.fromkeys(("clarabel", "highs", "scs", "closed-form"), "global"),
        "closed-form-printed": "wrong on a kink",
    },
    "power": {
        "ipopt": "local",
        "scip": "global",
        "slsqp": "local",
        "augmented-lagrangian": "local",
    },
}


class SolverRow(NamedTuple):
    """One solver of one step, as `solvers()` lists it."""

    step: str
    solver: str
    scope: str
    installed: bool
    version: str
    install: str


def is_installed(solver: str) -> bool:
    return solver not in PACKAGES or PACKAGES[solver].version is not None


def solver_rows() -> list[SolverRow]:
    """Return a row for each known solver, and for any other that CVXPY has installed."""
    from fblsolvers.cvxpy_adapter import installed_names

    unfit = {"scipy", "glpk", "glpk_mi"}  # they take no quadratic term
    others = dict.fromkeys((name for name in installed_names() if name not in unfit), "global")
    rows = []
    for step, scopes in {**SCOPES, "error": SCOPES["error"] | others}.items():
        for solver, scope in scopes.items():
            package = PACKAGES.get(solver) or Package("cvxpy" if solver in others else "fblmodel")
            version = f"{package.name} {package.version}" if package.version else ""
            command = "" if is_installed(solver) else package.install_command
            rows.append(SolverRow(step, solver, scope, is_installed(solver), version, command))
    return rows


def unavailable(step: str, solver: object, problem: str, hint: str = "") -> InputError:
    """Return the refusal of a missing or misspelt solver, with what can be used instead."""
    rows = [row for row in solver_rows() if row.step == step]
    listed = "; ".join(
        f"{row.solver} ({row.scope}, {row.version or 'missing: ' + row.install})" for row in rows
    )
    if isinstance(solver, str) and solver in PACKAGES and not is_installed(solver):
        hint = f" Install it with: {PACKAGES[solver].install_command}."
    hint = hint or suggestion(solver, [row.solver for row in rows if row.solver != solver])
    extra = "; pyomo:NAME" if step == "power" else ""
    return InputError(
        f"{step}_solver {solver!r} {problem}.{hint} Choices: {listed}{extra}; or your own function."
    )

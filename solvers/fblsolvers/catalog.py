"""List the outside solvers: the package of each, which are global, and SCIP's safe options.

A package's version is read from its metadata, so that no solver is imported.
"""

from dataclasses import dataclass
from importlib import metadata

# Pyomo calls a local optimum "optimal" too, so only these solvers' word counts as a proof.
GLOBAL_SOLVERS = {"scip_direct", "scip_persistent"}
# After substituting one variable for another in nonlinear rows, SCIP 10 can lose the optimum.
# These options turn that step of its presolve off.
SOUND_SCIP = {"presolving/donotaggr": True, "presolving/donotmultaggr": True}


@dataclass(frozen=True)
class Package:
    """The pip package that carries a solver."""

    name: str

    @property
    def version(self) -> str | None:
        """Return the installed version, or None if the package is missing."""
        try:
            return metadata.version(self.name)
        except metadata.PackageNotFoundError:
            return None

    @property
    def install_command(self) -> str:
        return f"pip install {self.name}"


PACKAGES = {
    solver: Package(package)
    for solver, package in {
        "clarabel": "clarabel",
        "highs": "highspy",
        "scs": "scs",
        "osqp": "osqp",
        "ecos": "ecos",
        "piqp": "piqp",
        "gurobi": "gurobipy",
        "mosek": "mosek",
        "ipopt": "casadi",
        "scip": "pyscipopt",
        "slsqp": "scipy",
    }.items()
}

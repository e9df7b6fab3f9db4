"""The settings of a solve: the caller's keywords, checked once and handed to a method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fblmodel.errors import InputError
from fblmodel.helpers import validation

Solver = str | Callable[..., Any]
Options = Mapping[str, Any]


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `solve`. None leaves the choice to the method."""

    error_solver: Solver | None = None
    power_solver: Solver | None = None
    error_options: Options | None = None
    power_options: Options | None = None
    time_limit: float | None = None
    max_iterations: int | None = None
    cross_check: bool | None = None
    tolerance: float | None = None
    node_limit: int | None = None
    power_steps: int | None = None
    z_steps: int | None = None
    solver: str | None = None
    options: Options | None = None
    starts: int | None = None
    seed: int | None = None
    blocks: Mapping[Any, Solver] | None = None
    progress: bool | None = None

    @cached_property
    def abandoned(self) -> list[bool]:
        """Return a flag that the caller raises to stop threads that it no longer waits for."""
        return [False]

    def __post_init__(self) -> None:
        for name in ("time_limit", "tolerance"):
            if (value := getattr(self, name)) is not None:
                vars(self)[name] = validation.number(name, value, validation.POSITIVE)
        for name in ("max_iterations", "node_limit", "power_steps", "z_steps"):
            if (value := getattr(self, name)) is not None:
                vars(self)[name] = validation.whole(name, value, 1, 10**12)
        if self.starts is not None:
            vars(self)["starts"] = validation.whole("starts", self.starts, 1, 100_000)
        if self.seed is not None:
            vars(self)["seed"] = validation.seed(self.seed)
        if not isinstance(self.solver, str | None):
            raise InputError(f"solver is {self.solver!r}; it must be a solver's name.")
        for name in ("error_options", "power_options", "options"):
            if not isinstance(value := getattr(self, name), Mapping | None):
                raise InputError(f"{name} is {value!r}; it must be a dict of solver options.")

    def given(self) -> list[str]:
        """Return the names of the settings that the caller set."""
        return [name for name in self.__dataclass_fields__ if getattr(self, name) is not None]


def nlp_solver_name(name: str) -> str:
    """Return a `solver` as "ipopt", "slsqp", "scip" or "pyomo:NAME"."""
    if name.lower() in ("ipopt", "slsqp", "scip"):
        return name.lower()
    return f"pyomo:{name.removeprefix('pyomo:')}"


def solver_name(solver: Any) -> str:
    """Return the name under which a solver or a user's function is reported."""
    if isinstance(solver, str):
        return solver if solver.startswith("pyomo:") else solver.lower()
    return getattr(solver, "__name__", type(solver).__name__)

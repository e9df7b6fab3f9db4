"""The interface of a step, which takes an allocation and returns a `StepResult`.

It also holds the checks that all steps make on a solver and on what it returns.
"""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.cell.quantities import RATES
from fblmodel.errors import InputError, SolverError
from fblmodel.expressions.facts import names
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Evaluation
from fblmodel.search.clock import Clock
from fblsolvers.outcome import Status


@dataclass(frozen=True)
class StepResult:
    """This is the point that a step proposes, with its evaluation."""

    point: Allocation
    evaluation: Evaluation
    status: Status = Status.CONVERGED
    bound: float | None = None  # on the goal, with what the step keeps; from a global solver


# A step keeps some of the allocation's decisions, and may start from the others.
StepFunction = Callable[[Problem, Allocation, Clock], StepResult]


@dataclass(frozen=True)
class Stepper:
    """This is a step that is ready to run, under the name of its solver."""

    name: str
    run: StepFunction
    is_global: bool = False
    is_user_function: bool = False  # whether it runs a function that the user gave


def may_transmit(problem: Problem, start: Allocation) -> Mask:
    """Say which users may have power.

    ε = 0 makes any rate −∞. That bars power, unless rates count for nothing.
    """
    used = names(problem.model.score).union(*(relation.names for relation in problem.relations))
    rates_count = bool(RATES & used)
    return (start.error > 0) | ((start.power > 0) & (not rates_count))


def refuse(who: str, unsupported_reason: str, instead: str) -> None:
    """Raise an InputError that names an alternative, if there is an `unsupported_reason`."""
    if unsupported_reason:
        raise InputError(f"{who} cannot honour {unsupported_reason}; use {instead}.")


def call_user(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Array:
    """Call a user's function, and return its result as finite numbers or raise a SolverError."""
    try:
        returned = function(*arguments, **options)
    except Exception as error:
        raise SolverError(f"{name} raised {type(error).__name__}: {error}") from error
    try:
        array = np.asarray(returned)
        if array.dtype.kind in "iuf" and np.isfinite(array).all():
            return array.astype(float)
    except ValueError:
        pass
    raise SolverError(f"{name} returned {reprlib.repr(returned)}, not finite numbers.")

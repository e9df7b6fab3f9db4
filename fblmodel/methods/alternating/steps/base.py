"""What all steps share: their shape, and the checks on what a solver returns."""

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
    """A point that a step proposes."""

    point: Allocation
    evaluation: Evaluation
    status: Status = Status.CONVERGED
    bound: float | None = None  # on the goal, with what the step keeps; from a global solver


# A step keeps some of the allocation's decisions, and may start from the others.
Run = Callable[[Problem, Allocation, Clock], StepResult]


@dataclass(frozen=True)
class Stepper:
    name: str
    run: Run
    is_global: bool = False
    is_users: bool = False  # the user's own function


def may_transmit(problem: Problem, start: Allocation) -> Mask:
    """ε = 0 makes any rate −∞. That bars power, unless rates count for nothing."""
    rates_count = bool(
        RATES & names(problem.model.score).union(*(r.names for r in problem.relations))
    )
    return (start.error > 0) | ((start.power > 0) & (not rates_count))


def refuse(who: str, unsupported_reason: str, instead: str) -> None:
    if unsupported_reason:
        raise InputError(f"{who} cannot honour {unsupported_reason}; use {instead}.")


def call_user(name: str, function: Callable[..., Any], *arguments: Any, **options: Any) -> Array:
    """What a user's step returns, as finite numbers."""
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

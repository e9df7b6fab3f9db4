"""What all steps share: their shape, and the checks on what a solver returns."""

import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fblmodel.errors import InputError, SolverError
from fblmodel.inputs import Array, Mask
from fblmodel.language.relation import Relation, quoted_names
from fblmodel.problem.problem import Problem
from fblmodel.steps.settings import Clock
from fblsolvers.outcome import Outcome


@dataclass(frozen=True)
class Proposal:
    """A feasible point that a step proposes."""

    power: Array
    error: Array
    status: str = "converged"
    sum_rate_bound: float | None = None  # on Σ f / SR∞ at these errors, from a global solver
    prices: Mapping[Relation, float] = field(default_factory=dict)


# A step takes the current powers and errors. It keeps one, and may start from the other.
Run = Callable[[Problem, Array, Array, Clock], Proposal]


@dataclass(frozen=True)
class Stepper:
    name: str
    run: Run
    is_global: bool = False


def may_transmit(problem: Problem, start: Array, error: Array) -> Mask:
    """ε = 0 makes any rate −∞. That bars power, unless ω = 0 and a constraint has asked for it."""
    return (error > 0) | ((problem.weight == 0) & (start > 0))


def failure(solver: str, outcome: Outcome) -> SolverError:
    return SolverError(
        f"{solver} gave no answer: {outcome.status} ({outcome.message}).", str(outcome.status)
    )


def refuse_constraints(who: str, relations: tuple[Relation, ...], instead: str) -> None:
    if relations:
        raise InputError(
            f"{who} cannot honour the constraint {quoted_names(relations)}; use {instead}."
        )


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

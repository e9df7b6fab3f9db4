"""A user's function, or another Model, as a method for a Model.

The function gets the draw's numbers, and returns values for some variables. Those are held, and the
others are optimised. Another Model is solved on the same draw, and its answer is used likewise.
"""

import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fblmodel.errors import InfeasibleError, InputError, SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.helpers.validation import suggestion
from fblmodel.methods.general_model import searches
from fblmodel.methods.settings import Settings, solver_name
from fblmodel.methods.solution import Solution
from fblmodel.model.instance import Instance, fitted
from fblmodel.model.model import Model
from fblmodel.tolerances import HANDED_IN
from fblsolvers.outcome import Status

Search = Callable[[Instance, Settings], Solution]
Formula = Callable[..., Any] | Model


class KnownNumbers:
    """A user's function gets each parameter and each held variable, as k.name or k["name"]."""

    def __init__(self, instance: Instance, point: Point) -> None:
        known = (x for x in instance.declared.values() if x.key in point)
        vars(self).update({x.name: x.shaped(point[x.key]) for x in known})

    def __getitem__(self, name: str) -> Any:
        if name not in vars(self):
            raise KeyError(_lacks(self, name))
        return vars(self)[name]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(_lacks(self, name))

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __repr__(self) -> str:
        return f"<Numbers: {', '.join(map(repr, self))}>"


def _lacks(numbers: KnownNumbers, name: str) -> str:
    known = ", ".join(numbers) or "nothing"
    return (
        f"k has no {name!r}.{suggestion(name, numbers)} It holds {known}. A variable is in k only "
        "if it is held, is named in the draws, or belongs to an alternation"
    )


def solve(formula: Formula, instance: Instance, settings: Settings) -> Solution:
    """Return the function's point, with the rest optimised. One that breaks a rule is an outage."""
    numbers = proposal(formula, instance, settings)
    found = completed(solver_name(formula), instance, numbers, settings, searches.by_solver)
    # A proof for the rest says nothing of the variables that the function chose.
    status = Status.CONVERGED if found.status is Status.OPTIMAL else found.status
    return replace(found, status=status, bound=None)


def proposal(formula: Formula, instance: Instance, settings: Settings) -> Point:
    """Return the flat values that the function or the other Model gives, by key."""
    name = solver_name(formula)
    returned = formula
    if not isinstance(formula, Model):
        returned = call(formula, KnownNumbers(instance, instance.data | instance.held))
    if isinstance(returned, Model):
        return _answer_of(returned, instance, settings)
    numbers = checked(name, instance, returned)
    for variable in (x for x in instance.declared.values() if x.key in instance.held):
        held = instance.held[variable.key]
        if not np.allclose(numbers.pop(variable.key, held), held, rtol=HANDED_IN, atol=0):
            raise SolverError(
                f"{name} returned another value for {variable.name!r}, which is held here. Read "
                "it from k, and leave it out of what you return."
            )
    return numbers


def call(function: Callable[..., Any], numbers: KnownNumbers) -> Any:
    """Return what the function returns. Its exception becomes the failure of this draw."""
    try:
        return function(numbers)
    except Exception as error:
        name = solver_name(function)
        raise SolverError(f"{name} raised {type(error).__name__}: {error}") from error


def checked(name: str, instance: Instance, returned: Any) -> dict[str, Any]:
    """Return a function's values flat and by key. Values outside of their bounds are an outage."""
    if returned is None:
        raise _outage(name, "it returned None")
    values = returned if isinstance(returned, Mapping) else getattr(returned, "values", None)
    variables = {x.name: x for x in instance.declared.values() if not x.is_data}
    if not isinstance(values, Mapping):
        raise SolverError(
            f"{name} returned {reprlib.repr(returned)}; it must return a dict by the variables' "
            f"names, such as {{{next(iter(variables))!r}: ...}}."
        )
    numbers = {}
    for key, value in values.items():
        if key not in variables:
            hint = suggestion(key, variables)
            raise SolverError(f"{name} returned {key!r}, which is no variable of the model.{hint}")
        if np.asarray(value).dtype.kind in "fc" and not np.isfinite(value).all():
            raise _outage(name, f"{key!r} holds numbers that are not finite")
        try:
            flat = variables[key].flat("The value", value)
        except InputError as error:
            raise SolverError(f"{name} returned what does not fit. {error}") from None
        numbers[variables[key].key], fault = fitted(variables[key], flat)
        if fault:
            raise _outage(name, fault)
    return numbers


def completed(
    name: str, instance: Instance, numbers: Point, settings: Settings, search: Search
) -> Solution:
    """Hold these values, and optimise the other variables."""
    try:
        return search(instance.holding(numbers), settings)
    except InfeasibleError as error:
        message = f"{name} has no feasible allocation. {error}"
        raise InfeasibleError(message, False, error.constraints) from error


def _answer_of(other: Model, instance: Instance, settings: Settings) -> Point:
    """Solve another model on this draw, and return the variables that both models have."""
    shared = {
        x.key: (x, other._declared[name])
        for name, x in instance.declared.items()
        if name in other._declared
    }
    for ours, theirs in shared.values():
        if ours.size != theirs.size or (theirs.is_data, ours.is_data) == (False, True):
            raise InputError(
                f"{ours.name!r} differs in its shape or its role between the two models. To follow "
                "a size that varies, give a function of k that returns the other Model."
            )
    varied = {key: flat for key, flat in instance.given.items() if key in shared}
    point = searches.by_solver(Instance(other, varied | other._given), settings).point
    chosen = {x.name: x.shaped(point[key]) for key, (_, x) in shared.items() if not x.is_data}
    if not chosen:
        raise InputError("The other Model shares no variable's name with this one.")
    return checked("The other model", instance, chosen)


def _outage(name: str, reason: str) -> InfeasibleError:
    return InfeasibleError(f"{name} has no feasible allocation: {reason}.")

"""Tracing: a user's function is run on symbols, to record the expressions that it builds.

A constraint or an objective goes in. Its relations or its expression come out, or an `InputError`
that says what the function did wrong.
"""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import CellType, FunctionType
from typing import Any, TypeVar

import numpy as np

from fblmodel.cell.quantities import Quantities
from fblmodel.errors import InputError
from fblmodel.expressions.black_boxes.atoms import black_boxes_in, without_form
from fblmodel.expressions.expansion import expand, is_scalar
from fblmodel.expressions.frontend.advice import for_numbers, on_a_cell
from fblmodel.expressions.frontend.arrays import VOCABULARY, as_vector
from fblmodel.expressions.frontend.symbols import Symbol, TruthValueError
from fblmodel.expressions.nodes import Node, leaves, with_numbers
from fblmodel.model.relation import Relation, expanded
from fblmodel.model.statement import Constraint, Objective, objective_node, relations_in

Traced = TypeVar("Traced")
_FROM_A_LIBRARY = (TypeError, ValueError, AttributeError, RecursionError)


def trace_rule(constraint: Constraint, labels: tuple[str, ...]) -> list[Relation]:
    """Return the relations that a constraint states for users with these labels."""
    read = partial(relations_in, constraint.name)
    found = _run_on_symbols(f"Constraint {constraint.name!r}", constraint.rule, labels, read)
    found = expanded(found)
    bodies = _with_parameters([relation.body for relation in found])
    return [replace(relation, body=body) for relation, body in zip(found, bodies, strict=True)]


def trace_objective(objective: Objective, labels: tuple[str, ...]) -> Node:
    """Return the expression of an objective for users with these labels."""
    found = _run_on_symbols("The objective", objective.function, labels, objective_node)
    return _with_parameters(expand([found]))[0]


def _with_parameters(nodes: list[Node]) -> list[Node]:
    """Replace each Parameter by its present value, since a scenario cannot change."""
    found = leaves(nodes)
    for name in (x.source.name for x in found if x.source and x.source.limits):
        raise InputError(f"A bound of {name!r} is a Parameter; in a Scenario, give its .value.")
    values = {x.name: x.source.numbers["value"] for x in found if x.source and x.is_data}
    for node in black_boxes_in(nodes)[:1]:
        raise InputError(
            f"A Scenario cannot take this rule, since {without_form(node)}; write a Model."
        )
    if not is_scalar(nodes):
        raise InputError("A Scenario's rule takes no function of a whole matrix; write a Model.")
    return with_numbers(nodes, values) if values else nodes


@on_a_cell()
def _run_on_symbols(
    who: str, function: Callable[..., Any], labels: tuple[str, ...], read: Callable[[Any], Traced]
) -> Traced:
    """Return `read(function(v))`. What is not callable is taken to be an expression already."""
    if not callable(function):
        return read(function)
    try:
        try:
            return read(function(Quantities(labels)))
        except TruthValueError:
            return read(_taking_lists(function, {})(Quantities(labels)))
    except Exception as error:
        raise InputError(f"{who}: {_explanation(function, error)}") from error


def _explanation(function: Callable[..., Any], error: BaseException) -> str:
    """Return a phrase that tells the user why the function failed on symbols."""
    frames = traceback.walk_tb(error.__traceback__)
    if any(frame.f_globals.get("__package__", "") == "scipy.stats" for frame, _ in frames):
        return f"SciPy's distributions cannot take variables. {for_numbers()}"
    for cause in (error, error.__cause__):
        if isinstance(cause, InputError):
            return str(cause)
    try:
        inspect.signature(function).bind(None)
    except (TypeError, ValueError):
        return "the function must take one argument, as in lambda v: v.power.sum()"
    if not isinstance(error, _FROM_A_LIBRARY):  # a slip in the user's code
        return f"the function raised {error!r}"
    home = getattr(getattr(function, "__code__", None), "co_filename", None)
    stack = traceback.extract_tb(error.__traceback__)
    user_frames = [frame for frame in stack if frame.filename == home]
    place = f"line {user_frames[-1].lineno}" if user_frames else "the function"
    return (
        f"{place} does something that cannot be done with variables. They have no value yet; "
        f"pick users as in v.rate[0], and combine them with {VOCABULARY}"
    )


# NumPy hands an array of symbols over to us, but not a list of them: np.max([a, b]) compares a
# with b. So a function that fails in that way runs again, with a NumPy that converts lists first.


def _holds_symbols(value: Any) -> bool:
    listed = isinstance(value, list | tuple)
    return any(map(_holds_symbols, value)) if listed else isinstance(value, Symbol | np.ndarray)


def _converting(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a NumPy function so that it turns lists of symbols into vectors first."""

    def convert(argument: Any) -> Any:
        is_list = isinstance(argument, list | tuple) and _holds_symbols(argument)
        return as_vector(np.array(argument) if is_list else argument)

    return lambda *arguments, **options: as_vector(function(*map(convert, arguments), **options))


_COMPARING = ("max", "min", "amax", "amin", "maximum", "minimum", "ptp", "clip")
_BUILDING = ("array", "asarray")
_CONVERTED = {name: _converting(getattr(np, name)) for name in (*_COMPARING, *_BUILDING)}


class _ConvertingNumpy:
    """A stand-in for NumPy whose comparing and building functions take lists of symbols."""

    def __getattr__(self, name: str) -> Any:
        return _CONVERTED.get(name) or getattr(np, name)


def _taking_lists(value: Any, done: dict[int, Any]) -> Any:
    """Return a copy of a function, and of the helpers it names, that sees the converting NumPy."""
    if value is np:
        return _ConvertingNumpy()
    if name := next((name for name in _CONVERTED if value is getattr(np, name)), None):
        return _CONVERTED[name]
    if not isinstance(value, FunctionType) or id(value) in done:
        return done.get(id(value), value)
    cells = tuple(CellType() for _ in value.__closure__ or ())
    scope = dict(value.__globals__)
    copy = done[id(value)] = FunctionType(value.__code__, scope, None, value.__defaults__, cells)
    copy.__kwdefaults__ = value.__kwdefaults__
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = _taking_lists(original.cell_contents, done)
    for key, item in value.__globals__.items():
        if getattr(item, "__globals__", value.__globals__) is value.__globals__:
            scope[key] = _taking_lists(item, done)
    return copy

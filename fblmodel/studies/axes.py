"""The grid of a study: the `vary` and `values` of `sweep` go in, and checked points come out.

A point holds the problem at its values. A builder gets the values that it names, and the others
change what it builds.
"""

import inspect
import re
import reprlib
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from itertools import product
from typing import Any

import numpy as np

from fblmodel.adapters.cell_axes import CHANNEL, INTEGER_AXES
from fblmodel.adapters.factory import PROBLEM_TYPES, adapter_of
from fblmodel.adapters.protocol import GridPoint
from fblmodel.errors import InputError
from fblmodel.helpers import validation

Builder = Callable[..., Any]  # it returns a Scenario or a Model
Grid = dict[str, list[Any]]  # each axis's values

_MAX_POINTS = 100_000
_RESERVED_COLUMNS = {
    *("scheme", "metric", "mean", "low", "high", "difference", "draws", "solved", "infeasible"),
    *("failed", "reference", "availability", "median", "draw", "value", "status", "user"),
}


def grid_of(problem: Any, vary: Any, values: Any) -> Grid:
    """Check the `vary` and `values` of a sweep, and return the values of each axis."""
    if isinstance(vary, Mapping) == (values is not None) or not isinstance(vary, Mapping | str):
        raise InputError(
            'Give vary and values, or one dict such as {"power_db": [0, 6], "min_bits": [80, 160]}.'
        )
    given = dict(vary) if isinstance(vary, Mapping) else {vary: values}
    parameters = _parameters(problem)
    if taken := given.keys() & _RESERVED_COLUMNS:
        raise InputError(f"{min(taken)!r} is a column of the table; rename that parameter.")
    grid = {
        name: _values(name, raw, is_parameter=parameters is None or name in parameters)
        for name, raw in given.items()
    }
    if not grid or np.prod([float(len(axis)) for axis in grid.values()]) > _MAX_POINTS:
        raise InputError(f"A study must have from 1 to {_MAX_POINTS:,} points.")
    return grid


def points_of(problem: Any, grid: Grid) -> list[GridPoint]:
    """Return every point of the grid, with the first axis changing most slowly."""
    parameters = _parameters(problem)
    taken = [n for n in grid if (n not in CHANNEL if parameters is None else n in parameters)]
    points = []
    for combination in product(*grid.values()):
        values = dict(zip(grid, combination, strict=True))
        arguments = {name: values[name] for name in taken}
        built = problem if isinstance(problem, PROBLEM_TYPES) else _built(problem, arguments)
        changes = {name: value for name, value in values.items() if name not in taken}
        points.append(GridPoint(values, adapter_of(built).varied(changes, taken)))
    kinds = {point.adapter.record_key for point in points}
    if len(kinds) > 1:
        raise InputError("The function returned both a Scenario and a Model; keep to one kind.")
    return points


def _built(builder: Builder, arguments: dict[str, Any]) -> Any:
    """Call the user's builder, and check that it takes the arguments and returns a problem."""
    try:
        inspect.signature(builder).bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"The scenario's function cannot be called with {arguments}: {error}."
        ) from None
    if not isinstance(built := builder(**arguments), PROBLEM_TYPES):
        raise InputError(f"The function returned {reprlib.repr(built)}, not a Scenario or a Model.")
    return built


def _parameters(problem: Any) -> list[str] | None:
    """Return the names of a builder's parameters, or None if it takes any keyword."""
    if isinstance(problem, PROBLEM_TYPES):
        return []
    if not callable(problem):
        raise InputError(
            f"scenario is a {type(problem).__name__}; it must be a Scenario, a Model, or a "
            "function that builds one."
        )
    parameters = inspect.signature(problem).parameters
    return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else list(parameters)


def _values(name: str, raw: Any, is_parameter: bool) -> list[Any]:
    """Return one axis's values as a checked list. A builder's parameter may also take text."""
    raw = expand_range(raw) if isinstance(raw, str) and ":" in raw else raw
    items = list(raw) if np.iterable(raw) and not isinstance(raw, str) else [raw]
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not (is_parameter and all(isinstance(item, str | int) for item in items)):
        numbers = np.atleast_1d(validation.numbers("values", items, validation.FINITE))
        is_whole = name in INTEGER_AXES and not (numbers % 1).any()
        typed = numbers.astype(int) if is_whole else numbers
        items = typed.tolist() if typed.ndim == 1 else []
    if not items or len(set(items)) < len(items):
        raise InputError(
            f"values is {reprlib.repr(raw)} for {name}; it must be a list of distinct numbers."
        )
    return items


def expand_range(text: str) -> list[Any]:
    """Expand start:step:stop or start:stop as MATLAB does, with stop if a step lands on it."""
    try:
        start, *middle, stop = map(Decimal, re.split(r"\s*:\s*", text.replace("−", "-")))
        [step] = middle or [Decimal(1)]
        count = int((stop - start) // step) + 1 if (stop - start) / step >= 0 else 0
    except (InvalidOperation, ArithmeticError, ValueError):
        count = 0
    if not 0 < count <= _MAX_POINTS:
        raise InputError(
            f"The range {text!r} must be start:step:stop, as in 0:2:20, with at most "
            f"{_MAX_POINTS:,} values."
        )
    kind = int if start % 1 == step % 1 == 0 else float
    return [kind(start + place * step) for place in range(count)]

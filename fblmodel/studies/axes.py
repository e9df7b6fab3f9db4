"""Define the quantities that a study can vary, and how each of them changes a scenario.

The `vary` and `values` of `sweep` go in. A checked grid and the scenario at each point come out.
"""

import inspect
import re
import reprlib
from collections.abc import Callable, Mapping
from decimal import Decimal, InvalidOperation
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.constraints import MaxPower, MinBits, MinRate, at_level, for_users
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario, stated
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.units import from_db, from_dbm

Builder = Callable[..., Scenario]
Grid = dict[str, list[Any]]  # each axis's values

CHANNEL = ("rician_k", "shadowing_db")
_MAX_POINTS = 100_000
_RESERVED_COLUMNS = {
    *("scheme", "metric", "mean", "low", "high", "difference", "draws", "solved", "infeasible"),
    *("failed", "reference", "availability", "median", "draw", "value", "status", "user"),
}
_INTEGER_AXES = ("users", "blocklength")
_SYNONYMS = ({"power_budget", "power_db", "power_dbm"}, {"noise_power", "noise_db", "noise_dbm"})


class Axis(NamedTuple):
    """A quantity that can be varied has a label for plots, and a way to set it in a scenario."""

    label: str
    # This is None for a quantity that a Scenario does not hold.
    change: Callable[[Scenario, Any], Scenario] | None = None


def _field_setter(name: str, convert: Callable[[Any], Any] = lambda value: value) -> Any:
    """Return a function that sets this field of a scenario to a converted value."""
    return lambda scenario, value: scenario.replace(**{name: convert(value)})


def _set_weight(scenario: Scenario, value: float) -> Scenario:
    if not Problem(scenario).has_weight:
        raise InputError(f"objective {scenario.objective!r} has no weight to vary.")
    return scenario.replace(weight=value)


def _set_in_dbm(name: str, scenario: Scenario, value: float) -> Scenario:
    if np.all(scenario.noise_power == 1):
        raise InputError(
            "A power in dBm needs the noise power in watts, but the scenario's noise_power is 1. "
            "State the scenario itself in dBm or watts."
        )
    return scenario.replace(**{name: from_dbm(value)})


def _set_level(kind: Any, scenario: Scenario, value: float) -> Scenario:
    """Set the level of the scenario's constraints of this kind, or add one for all users."""
    if not any(isinstance(rule, kind) for rule in scenario.constraints):
        return scenario.replace(constraints=[*scenario.constraints, kind(value)])
    rules = [at_level(r, value) if isinstance(r, kind) else r for r in scenario.constraints]
    return scenario.replace(constraints=rules)


def _set_users(scenario: Scenario, value: float) -> Scenario:
    """Keep the scenario's first users, and repeat them in turn if there are too few."""
    count = validation.whole("users", value, 1, validation.MAX_USERS)
    known = len(scenario.gains)
    fields = stated(scenario)
    kept = np.arange(count) % known
    changes: dict[str, Any] = {
        field: [fields[field][user] for user in kept]
        for field in ("gains", "max_error", "priorities", "blocklength", "noise_power")
        if isinstance(fields.get(field), list | tuple)
    }
    if scenario.names:
        changes["names"] = [
            scenario.names[i] if i < known else f"{scenario.names[i % known]} #{i}"
            for i in range(count)
        ]
    if isinstance(scenario.interference, np.ndarray):
        if count > known:
            raise InputError(f"users is {count}, but interference covers {known}.")
        changes["interference"] = scenario.interference[:count, :count]
    constraints = [for_users(rule, kept) for rule in scenario.constraints]
    return scenario.replace(constraints=constraints, **changes)


AXES = {
    "weight": Axis("Weight ω", _set_weight),
    "power_budget": Axis("Power budget (linear)", _field_setter("power_budget")),
    "power_db": Axis("Power budget (dB)", _field_setter("power_budget", from_db)),
    "power_dbm": Axis("Power budget (dBm)", partial(_set_in_dbm, "power_budget")),
    "noise_power": Axis("Noise power (linear)", _field_setter("noise_power")),
    "noise_db": Axis("Noise power (dB)", _field_setter("noise_power", from_db)),
    "noise_dbm": Axis("Noise power (dBm)", partial(_set_in_dbm, "noise_power")),
    "circuit_power": Axis("Circuit power (linear)", _field_setter("circuit_power")),
    "gap_db": Axis("Gap to the best code (dB)", _field_setter("gap_db")),
    "max_error": Axis("Error cap", _field_setter("max_error")),
    "blocklength": Axis("Blocklength (channel uses)", _field_setter("blocklength")),
    "users": Axis("Number of users", _set_users),
    "min_bits": Axis("Payload (bits)", partial(_set_level, MinBits)),
    "min_rate": Axis("Rate floor (nats per channel use)", partial(_set_level, MinRate)),
    "max_power": Axis("Power limit (linear)", partial(_set_level, MaxPower)),
    "distance": Axis("Distance (m)"),
    "rician_k": Axis("Rician factor K (linear)"),
    "shadowing_db": Axis("Shadowing (dB)"),
}


def grid_of(scenario: Scenario | Builder, vary: Any, values: Any) -> Grid:
    """Check the `vary` and `values` of a sweep, and return the values of each axis."""
    if isinstance(vary, Mapping) == (values is not None) or not isinstance(vary, Mapping | str):
        raise InputError(
            'Give vary and values, or one dict such as {"power_db": [0, 6], "min_bits": [80, 160]}.'
        )
    given = dict(vary) if isinstance(vary, Mapping) else {vary: values}
    parameters = _parameters(scenario)
    if parameters is not None:
        for name in given:
            _check_axis_name(name, parameters)
    if taken := given.keys() & _RESERVED_COLUMNS:
        raise InputError(f"{min(taken)!r} is a column of the table; rename that parameter.")
    for synonyms in _SYNONYMS:
        if len(twice := sorted(synonyms & given.keys())) > 1:
            raise InputError(f"{' and '.join(twice)} are one quantity; vary only one of them.")
    grid = {
        name: _values(name, raw, is_parameter=parameters is None or name in parameters)
        for name, raw in given.items()
    }
    if not grid or np.prod([float(len(axis)) for axis in grid.values()]) > _MAX_POINTS:
        raise InputError(f"A study must have from 1 to {_MAX_POINTS:,} points.")
    return grid


def _check_axis_name(name: str, parameters: list[str]) -> None:
    if name == "distance" and name not in parameters:
        raise InputError(
            "A Scenario has gains and no distance. Give a function that builds one, such as "
            "lambda distance: load_scenario(path, distance=distance)."
        )
    validation.choice("vary", name, [*parameters, *AXES])


def scenario_at(scenario: Scenario | Builder, point: Mapping[str, Any]) -> Scenario:
    """Return the scenario at a point of the grid.

    A builder gets the values of its parameters, and the other values change what it builds.
    """
    parameters = _parameters(scenario)
    if parameters is None:
        parameters = [name for name in point if name not in CHANNEL]
    arguments = {name: value for name, value in point.items() if name in parameters}
    built = scenario if isinstance(scenario, Scenario) else _built(scenario, arguments)
    others = [name for name in point if name not in arguments]
    # The number of users is set first, so that the other changes apply to all of them.
    for name in sorted(others, key=lambda name: name != "users"):
        if change := AXES[name].change:
            built = change(built, point[name])
    return built


def channel_at(point: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a point's values that are arguments of `draw_gains`."""
    return {name: point[name] for name in CHANNEL if name in point}


def _built(builder: Builder, arguments: dict[str, Any]) -> Scenario:
    """Call the user's builder, and check that it takes the arguments and returns a Scenario."""
    try:
        inspect.signature(builder).bind(**arguments)
    except TypeError as error:
        raise InputError(
            f"The scenario's function cannot be called with {arguments}: {error}."
        ) from None
    if not isinstance(built := builder(**arguments), Scenario):
        raise InputError(f"The scenario's function returned {reprlib.repr(built)}, not a Scenario.")
    return built


def _parameters(scenario: Scenario | Builder) -> list[str] | None:
    """Return the names of a builder's parameters, or None if it takes any keyword."""
    if isinstance(scenario, Scenario):
        return []
    if not callable(scenario):
        raise InputError(
            f"scenario is a {type(scenario).__name__}; it must be a Scenario, or a "
            "function that builds one."
        )
    parameters = inspect.signature(scenario).parameters
    return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else list(parameters)


def _values(name: str, raw: Any, is_parameter: bool) -> list[Any]:
    """Return one axis's values as a checked list. A builder's parameter may also take text."""
    raw = expand_range(raw) if isinstance(raw, str) and ":" in raw else raw
    items = list(raw) if np.iterable(raw) and not isinstance(raw, str) else [raw]
    items = [item.item() if isinstance(item, np.generic) else item for item in items]
    if not (is_parameter and all(isinstance(item, str | int) for item in items)):
        numbers = np.atleast_1d(validation.numbers("values", items, validation.FINITE))
        is_whole = name in _INTEGER_AXES and not (numbers % 1).any()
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

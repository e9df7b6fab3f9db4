"""The quantities of a cell that a study can vary, and how each of them changes a scenario."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.constraints import MaxPower, MinBits, MinRate, at_level, for_users
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario, stated
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.units import from_db, from_dbm

CHANNEL = ("rician_k", "shadowing_db")
INTEGER_AXES = ("users", "blocklength")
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


def scenario_at(scenario: Scenario, values: Mapping[str, Any], others: Sequence[str]) -> Scenario:
    """Return the scenario at these values. `others` are varied too, by a builder."""
    if "distance" in values:
        raise InputError(
            "A Scenario has gains and no distance. Give a function that builds one, such as "
            "lambda distance: load_scenario(path, distance=distance)."
        )
    for synonyms in _SYNONYMS:
        if len(twice := sorted(synonyms & {*values, *others})) > 1:
            raise InputError(f"{' and '.join(twice)} are one quantity; vary only one of them.")
    # The number of users is set first, so that the other changes apply to all of them.
    for name in sorted(values, key=lambda name: name != "users"):
        if change := AXES[validation.choice("vary", name, [*others, *AXES])].change:
            scenario = change(scenario, values[name])
    return scenario

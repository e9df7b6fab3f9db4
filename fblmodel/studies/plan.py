"""What a study is: its points, its schemes, its draws, and the settings that identify it."""

import hashlib
import inspect
import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.language.objectives import TRADEOFF
from fblmodel.language.tree import render
from fblmodel.problem.lengths import Between
from fblmodel.problem.problem import Problem
from fblmodel.problem.scenario import Scenario, mean_gains, stated, traced, traced_objective
from fblmodel.results.tables import plain
from fblmodel.solving.batch import checked_draws
from fblmodel.solving.dispatch import METHODS, best_method, choose
from fblmodel.steps.settings import solver_name
from fblmodel.theory.channel import draw_gains
from fblmodel.units import from_db, from_dbm

AXES = {
    "weight": "Weight ω",
    "power_budget": "Power budget (linear)",
    "power_db": "Power budget (dB)",
    "power_dbm": "Power budget (dBm)",
    "blocklength": "Blocklength (channel uses)",
    "users": "Number of users",
}


class Scheme:
    """A method with its settings (those of `solve`), run on the first `draws` draws or on all."""

    def __init__(
        self, method: str, label: str | None = None, draws: int | None = None, **settings: Any
    ) -> None:
        self.method = inputs.choice("method", method, METHODS)
        self.settings = {key: value for key, value in settings.items() if value is not None}
        self.draws = None if draws is None else inputs.whole("draws", draws, 1, inputs.MAX_DRAWS)
        solvers = [solver_name(v) for key, v in self.settings.items() if key.endswith("_solver")]
        self.label = str(label or (f"{method} ({', '.join(solvers)})" if solvers else method))


@dataclass(frozen=True)
class Plan:
    vary: str
    values: list[float]
    scenarios: list[Scenario]  # one for each value
    schemes: list[Scheme]  # the first is the reference of the paired differences
    gains: Array  # draws × the most users that any point has
    settings: dict[str, Any]  # plain values that decide every number of the study


def make_plan(
    scenario: Scenario,
    vary: str,
    values: ArrayLike,
    methods: Iterable[str | Scheme],
    draws: int | ArrayLike,
    channel: dict[str, Any],
    reference: str | None = None,
) -> Plan:
    """`reference` is that of a stored study, which keeps it when the kernel learns more rules."""
    inputs.choice("vary", vary, AXES)
    points = np.atleast_1d(inputs.numbers("values", values, inputs.FINITE))
    if points.ndim != 1 or not points.size or len(set(points)) < points.size:
        raise InputError(f"values is {points.tolist()}; it must be a list of distinct numbers.")
    schemes = _with_reference(scenario, methods, reference)
    scenarios = [_variant(scenario, vary, value) for value in points.tolist()]
    widest = max(scenarios, key=lambda variant: len(variant.gains))
    source: dict[str, Any]
    if np.ndim(draws) == 0:
        gains = draw_gains(mean_gains(widest), draws, **channel)  # type: ignore[arg-type]
        source = channel
    else:
        if channel["shadowing_db"] or channel["rician_k"]:
            raise InputError("shadowing_db and rician_k cannot be applied to your own draws.")
        columns = len(widest.gains)
        if vary == "users" and np.ndim(draws) >= 2:
            columns = max(columns, np.shape(draws)[1])
        gains = checked_draws(
            draws, columns, max(widest, scenario, key=lambda s: len(s.gains)).names
        )
        source = {"sha256": hashlib.sha256(np.ascontiguousarray(gains).data).hexdigest()}
    settings = {
        "scenario": _describe(scenario),
        "vary": vary,
        "values": points,
        "schemes": [_identify(vars(scheme)) for scheme in schemes],
        "draws": len(gains),
        "channel": source,
    }
    whole = vary in ("users", "blocklength")
    listed = (points.astype(int) if whole else points).tolist()
    return Plan(vary, listed, scenarios, schemes, gains, plain(settings))


def _with_reference(
    scenario: Scenario, methods: Iterable[str | Scheme], stored: str | None
) -> list[Scheme]:
    listed = [methods] if isinstance(methods, str | Scheme) else methods
    schemes = [method if isinstance(method, Scheme) else Scheme(method) for method in listed]
    for scheme in schemes:
        choose(Problem(scenario), scheme.method, scheme.settings)
    best = "alternating" if stored == "alternating" else best_method(Problem(scenario))
    reference = next((s for s in schemes if s.method == best and not s.draws), None)
    reference = reference or Scheme(
        best, f"{best} (reference)" if best in {s.label for s in schemes} else None
    )
    schemes = [reference, *(scheme for scheme in schemes if scheme is not reference)]
    labels = [scheme.label for scheme in schemes]
    if len(set(labels)) < len(labels):
        raise InputError(f"methods has the labels {labels}; give each Scheme its own label.")
    return schemes


def _variant(scenario: Scenario, vary: str, value: float) -> Scenario:
    if vary == "users":  # the first users, repeated in turn if there are too few
        count = inputs.whole("users", value, 1, inputs.MAX_USERS)
        names = scenario.names and [
            scenario.names[user % len(scenario.names)] + f" #{user}" * (user >= len(scenario.names))
            for user in range(count)
        ]
        fields, kept = stated(scenario), np.arange(count) % len(scenario.gains)
        changes: dict[str, Any] = {
            field: [fields[field][user] for user in kept]
            for field in ("gains", "max_error", "priorities", "blocklength")
            if isinstance(fields.get(field), list | tuple)
        }
        if isinstance(scenario.interference, np.ndarray):
            if count > len(scenario.gains):
                raise InputError(
                    f"users is {count}, but interference covers {len(scenario.gains)}."
                )
            changes["interference"] = scenario.interference[:count, :count]
        return scenario.replace(names=names, **changes)
    if vary == "weight" and scenario.objective != TRADEOFF:
        raise InputError(f"objective {scenario.objective!r} has no weight to vary.")
    if vary == "power_dbm" and scenario.noise_power == 1:
        raise InputError("A budget in dBm needs the noise power in watts, but noise_power is 1.")
    if convert := {"power_db": from_db, "power_dbm": from_dbm}.get(vary):
        return scenario.replace(power_budget=convert(value))
    return scenario.replace(**{vary: value})


def _describe(scenario: Scenario) -> dict[str, Any]:
    """A field that is left out has no key, so that a study stored before it existed still fits."""
    described = {"names": None} | stated(scenario)
    described["constraints"] = [{"name": r.name, "rule": r.code} for r in traced(scenario)]
    if isinstance(scenario.blocklength, Between | tuple):
        described["blocklength"] = repr(scenario.blocklength)
    if own := traced_objective(scenario):
        described["objective"] = {"maximise" if own[0] > 0 else "minimise": render(own[1])}
    return described


def _identify(value: Any) -> Any:
    """Settings as plain values. A function is known by its source and the values it encloses."""
    if isinstance(value, dict):
        return {str(key): _identify(item) for key, item in value.items()}
    if isinstance(value, partial):
        return [_identify(value.func), *map(_identify, value.args), _identify(value.keywords)]
    if inspect.isfunction(value):
        try:
            source = inspect.getsource(value)
        except OSError:
            source = value.__code__.co_code.hex() + repr(value.__code__.co_consts)
        enclosed = [*inspect.getclosurevars(value).nonlocals.values(), value.__defaults__]
        data = [item for item in plain(enclosed) if isinstance(item, int | float | str | list)]
        return f"{value.__qualname__} {hashlib.sha256(f'{source}{data}'.encode()).hexdigest()}"
    if isinstance(plain(value), str | int | float | list | None):
        return value
    try:
        return f"{solver_name(value)} {joblib.hash(value)}"
    except (pickle.PicklingError, TypeError, AttributeError):  # such as an object of a local class
        return solver_name(value)

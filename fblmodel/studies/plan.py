"""Turn the arguments of `sweep` into a checked `Plan`.

A plan holds a study's points, schemes and draws, and the settings that identify it in a folder.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.cell.blocklength import Between
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario, mean_gains, stated, traced_objective, traced_relations
from fblmodel.errors import InputError
from fblmodel.expressions.text import render
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.methods.settings import solver_name
from fblmodel.results.tables import plain
from fblmodel.solving.batch import checked_draws
from fblmodel.solving.dispatch import METHODS, best_method, choose
from fblmodel.studies.axes import CHANNEL, Builder, Grid, channel_at, scenario_at
from fblmodel.studies.folder import GLOBALS
from fblmodel.studies.identity import globals_read, identify
from fblmodel.theory.channel import draw_gains


class Scheme:
    """A method with its own settings and label, for the `methods` of `sweep`.

    Parameters
    ----------
    method : str or callable
        A method's name, as in `solve`. Or your own function, which takes the scenario and
        returns ``(power, error)`` or ``(power, error, blocklength)``.
    label : str, optional
        Its name in the table and the plots. The default is the method's name, with any solvers
        that you choose.
    draws : int, optional
        Run it on only this many of the first draws, which suits a slow method. The default is all.
    **settings
        Settings of `solve`, such as ``power_solver`` or ``time_limit`` (seconds for each draw).

    Raises
    ------
    InputError
        If the method is unknown, or `draws` is not a positive whole number.

    Examples
    --------
    >>> fbl.Scheme("alternating", draws=50, power_solver="slsqp").label
    'alternating (slsqp)'
    """

    def __init__(
        self,
        method: str | Callable[..., Any],
        label: str | None = None,
        draws: int | None = None,
        **settings: Any,
    ) -> None:
        self.method = method if callable(method) else validation.choice("method", method, METHODS)
        self.settings = {key: value for key, value in settings.items() if value is not None}
        self.draws = (
            None if draws is None else validation.whole("draws", draws, 1, validation.MAX_DRAWS)
        )
        solvers = [solver_name(v) for key, v in self.settings.items() if key.endswith("_solver")]
        name = solver_name(method)
        self.label = str(label or (f"{name} ({', '.join(solvers)})" if solvers else name))


Methods = Iterable[str | Scheme | Callable[..., Any]]


class GridPoint(NamedTuple):
    """A point of the grid holds its values, its scenario, and the arguments for its draws."""

    values: dict[str, Any]  # by axis
    scenario: Scenario
    channel: dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """A plan holds all that is needed to run a study."""

    points: list[GridPoint]
    schemes: list[Scheme]  # the first is the reference of the paired differences
    draws: int
    given_gains: Array | None  # draws × the most users that any point has
    settings: dict[str, Any]  # plain values that decide every number of the study

    def gains(self, point: GridPoint) -> Array:
        """Return a point's draws. Every point fades its mean gains by the same random numbers."""
        if self.given_gains is None:
            return draw_gains(mean_gains(point.scenario), self.draws, **point.channel)
        users = slice(len(point.scenario.gains))
        return self.given_gains[:, *[users] * (self.given_gains.ndim - 1)]


def make_plan(
    scenario: Scenario | Builder,
    grid: Grid,
    methods: Methods,
    draws: int | ArrayLike,
    channel: dict[str, Any],
    stored: Sequence[dict[str, Any]] = (),
) -> Plan:
    """Check a study's arguments, and return its plan.

    `stored` holds the schemes of a study that is being resumed. That study keeps its reference,
    even if a later release would choose another.
    """
    places = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    points = [GridPoint(at, scenario_at(scenario, at), channel | channel_at(at)) for at in places]
    was_alternating = bool(stored) and stored[0].get("method") == "alternating"
    schemes = _with_reference(points, methods, was_alternating)
    if np.ndim(draws) == 0:
        given_gains = None
        count = validation.whole("draws", draws, 1, validation.MAX_DRAWS)
        for point in points:  # bad values are refused before anything runs
            draw_gains(1.0, 1, **point.channel)
        channel_record = channel
    else:
        given_gains = _given_gains(scenario, points, draws)
        count = len(given_gains)
        digest = hashlib.sha256(np.ascontiguousarray(given_gains).data).hexdigest()
        channel_record = {"sha256": digest}
    described = _describe(scenario if isinstance(scenario, Scenario) else points[0].scenario)
    settings = {
        "scenario": described,
        "vary": list(grid),
        "values": list(grid.values()),
        "schemes": [identify(vars(scheme)) for scheme in schemes],
        "draws": count,
        "channel": channel_record,
    }
    functions = [f for scheme in schemes for f in (scheme.method, *scheme.settings.values())]
    if read := globals_read(functions):
        text = json.dumps(read, default=identify, skipkeys=True)
        settings[GLOBALS] = hashlib.sha256(text.encode()).hexdigest()
    if not isinstance(scenario, Scenario):  # a function is known by what it builds
        built = json.dumps(plain([_describe(point.scenario) for point in points]))
        settings["built"] = hashlib.sha256(built.encode()).hexdigest()
    elif len(grid) == 1:
        [(settings["vary"], settings["values"])] = grid.items()
    return Plan(points, schemes, count, given_gains, plain(settings))


def _given_gains(scenario: Scenario | Builder, points: list[GridPoint], draws: Any) -> Array:
    """Check the draws that the user gave against every point, and return them as an array."""
    if any(point.channel[name] for point in points for name in CHANNEL):
        raise InputError("shadowing_db and rician_k cannot be applied to your own draws.")
    scenarios = [point.scenario for point in points]
    widest = max(scenarios, key=lambda variant: len(variant.gains))
    if any((other.gains != widest.gains[: len(other.gains)]).any() for other in scenarios):
        raise InputError("Your own draws replace the gains, so the gains cannot be varied.")
    columns = len(widest.gains)
    if "users" in points[0].values and np.ndim(draws) >= 2:
        columns = max(columns, np.shape(draws)[1])
        if isinstance(scenario, Scenario) and len(scenario.gains) == columns:
            widest = scenario
    return checked_draws(draws, columns, widest.names)


def _with_reference(
    points: list[GridPoint], methods: Methods, was_alternating: bool
) -> list[Scheme]:
    """Return the checked schemes, led by the reference, which is added if it is missing."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    schemes = [method if isinstance(method, Scheme) else Scheme(method) for method in methods]
    problems = [Problem(point.scenario) for point in points]
    for scheme, problem in product(schemes, problems):
        choose(problem, scheme.method, scheme.settings)
    is_quick = not was_alternating and set(map(best_method, problems)) == {"global"}
    best = "global" if is_quick else "alternating"
    reference = next((s for s in schemes if s.method == best and not s.draws), None)
    if reference is None:
        is_label_taken = best in {scheme.label for scheme in schemes}
        reference = Scheme(best, f"{best} (reference)" if is_label_taken else None)
    schemes = [reference, *(scheme for scheme in schemes if scheme is not reference)]
    labels = [scheme.label for scheme in schemes]
    if len(set(labels)) < len(labels):
        raise InputError(f"methods has the labels {labels}; give each Scheme its own label.")
    return schemes


def _describe(scenario: Scenario) -> dict[str, Any]:
    """Return the values that identify a scenario in a stored study.

    A field that is left out has no key, so that a study stored before it existed still fits.
    """
    described = {"names": None} | stated(scenario)
    described["constraints"] = [
        {"name": r.name, "rule": r.code} for r in traced_relations(scenario)
    ]
    if isinstance(scenario.blocklength, Between | tuple):
        described["blocklength"] = repr(scenario.blocklength)
    if user_objective := traced_objective(scenario):
        sense, formula = user_objective
        described["objective"] = {"maximise" if sense > 0 else "minimise": render(formula)}
    if declared := Problem(scenario).formulation.user_variables.declared:
        described["variables"] = {
            name: {"kind": variable.kind, "shape": variable.shape, **variable.numbers}
            for name, variable in declared.items()
        }
    return described

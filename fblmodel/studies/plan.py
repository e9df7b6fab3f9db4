"""Turn the arguments of `sweep` into a checked `Plan`.

A plan holds a study's points, schemes and draws, and the settings that identify it in a folder.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from fblmodel.adapters.factory import METHOD_NAMES, PROBLEM_TYPES, adapter_of
from fblmodel.adapters.protocol import DrawSource, GridPoint, Sampling
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.methods.settings import solver_name
from fblmodel.model.model import Model
from fblmodel.results.tables import plain
from fblmodel.studies.axes import Grid, points_of
from fblmodel.studies.folder import GLOBALS
from fblmodel.studies.identity import globals_read, identify


class Scheme:
    """A method with its own settings and label, for the `methods` of `sweep`.

    Parameters
    ----------
    method : str, callable or Model
        A method's name, as in `solve`. Or your own function, which takes the scenario and
        returns ``(power, error)`` or ``(power, error, blocklength)``. For a `Model` it takes
        the numbers `k`, and returns variables by name. Another `Model` is solved on each draw, and
        the study's model then judges its answer.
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
        method: str | Callable[..., Any] | Model,
        label: str | None = None,
        draws: int | None = None,
        **settings: Any,
    ) -> None:
        if not callable(method) and not isinstance(method, Model):
            validation.choice("method", method, METHOD_NAMES)
        self.method = method
        self.settings = {key: value for key, value in settings.items() if value is not None}
        self.draws = (
            None if draws is None else validation.whole("draws", draws, 1, validation.MAX_DRAWS)
        )
        solvers = [solver_name(v) for key, v in self.settings.items() if key.endswith("solver")]
        name = solver_name(method)
        self.label = str(label or (f"{name} ({', '.join(solvers)})" if solvers else name))


Methods = Iterable[str | Scheme | Callable[..., Any] | Model]


@dataclass(frozen=True)
class Plan:
    """A plan holds all that is needed to run a study."""

    points: list[GridPoint]
    schemes: list[Scheme]  # the first is the reference of the paired differences
    source: DrawSource
    settings: dict[str, Any]  # plain values that decide every number of the study

    def draw_count(self, scheme: Scheme) -> int:
        """Return on how many of the first draws a scheme runs."""
        return min(self.source.count, scheme.draws or self.source.count)


def make_plan(
    problem: Any,
    grid: Grid,
    methods: Methods,
    sampling: Sampling,
    stored: Sequence[dict[str, Any]] = (),
) -> Plan:
    """Check a study's arguments, and return its plan. `problem` may be a builder.

    `stored` holds the schemes of a study that is being resumed. That study keeps its reference,
    even if a later release would choose another.
    """
    points = points_of(problem, grid)
    is_built = not isinstance(problem, PROBLEM_TYPES)
    adapter = points[0].adapter if is_built else adapter_of(problem)
    reference = adapter.reference_method(points, stored[0].get("method") if stored else None)
    schemes = _with_reference(methods, reference)
    source = adapter.draw_source(points, sampling)
    for scheme, point in product(schemes, points):
        point.adapter.choose(scheme.method, scheme.settings, source.example)
    settings = {
        adapter.record_key: adapter.description(),
        "vary": list(grid),
        "values": list(grid.values()),
        "schemes": [identify(vars(scheme)) for scheme in schemes],
        "draws": source.count,
        "channel": source.record,
    }
    if read := globals_read([part for scheme in schemes for part in _parts(scheme)]):
        text = json.dumps(read, default=identify, skipkeys=True)
        settings[GLOBALS] = hashlib.sha256(text.encode()).hexdigest()
    if is_built:  # a function is known by what it builds
        built = json.dumps(plain([point.adapter.description() for point in points]))
        settings["built"] = hashlib.sha256(built.encode()).hexdigest()
    elif len(grid) == 1:
        [(settings["vary"], settings["values"])] = grid.items()
    return Plan(points, schemes, source, plain(settings))


def _parts(scheme: Scheme) -> list[Any]:
    """Return all in a scheme that may be a function of the user's."""
    blocks = scheme.settings.get("blocks", {})
    return [scheme.method, *scheme.settings.values(), *blocks.values()]


def _with_reference(methods: Methods, best: str) -> list[Scheme]:
    """Return the schemes, led by the reference, which is added if it is missing."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    schemes = [method if isinstance(method, Scheme) else Scheme(method) for method in methods]
    reference = next((s for s in schemes if s.method == best and not s.draws), None)
    if reference is None:
        is_label_taken = best in {scheme.label for scheme in schemes}
        reference = Scheme(best, f"{best} (reference)" if is_label_taken else None)
    schemes = [reference, *(scheme for scheme in schemes if scheme is not reference)]
    labels = [scheme.label for scheme in schemes]
    if len(set(labels)) < len(labels):
        raise InputError(f"methods has the labels {labels}; give each Scheme its own label.")
    return schemes

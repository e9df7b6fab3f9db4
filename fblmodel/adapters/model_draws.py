"""The draws of a Model: arrays by name, or a function that samples them.

The user's arguments go in. Flat arrays by key come out, checked against the model's declarations.
"""

import hashlib
import inspect
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fblmodel.adapters.protocol import DrawSource, GridPoint, Sampling
from fblmodel.errors import InputError
from fblmodel.expressions.frontend.variables import Declaration
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.model.instance import fitted
from fblmodel.model.model import Model


@dataclass(frozen=True)
class NamedDraws:
    """Each array has a flat row for each draw. With no array, each draw is the model itself."""

    count: int
    arrays: dict[str, Array]  # by key

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, rows: slice) -> "NamedDraws":
        arrays = {key: array[rows] for key, array in self.arrays.items()}
        return NamedDraws(len(range(self.count)[rows]), arrays)

    def row(self, row: int) -> dict[str, Array]:
        """Return the numbers of one draw."""
        return {key: array[row] for key, array in self.arrays.items()}


def checked_draws(model: Model, values: Any) -> NamedDraws:
    """Return the draws of the named parameters and variables."""
    known = model._declared
    if not hasattr(values, "keys") or not len(values.keys()):
        first = next((name for name, x in known.items() if x.is_data), next(iter(known)))
        raise InputError(
            "For a Model, give the draws by the name of a Parameter or a Variable, as in "
            f"{{{first!r}: draws}}."
        )
    arrays = {}
    for name in values:
        declaration = known[validation.choice("A parameter to vary", name, known)]
        try:
            shape = np.shape(values[name])
        except ValueError:
            shape = ()
        if shape[1:] != declaration.shape or not shape or not shape[0]:
            expected = " × ".join(["draws", *map(str, declaration.shape)])
            raise InputError(f"The draws of {name!r} have shape {shape}; it must be {expected}.")
        validation.check_size(f"The parameter {name!r}", shape[0], 1, declaration.size)
        flat = declaration.flat("A draw", np.asarray(values[name]), draws=shape[0])
        arrays[declaration.key] = within_bounds(declaration, flat)
    if len(counts := {len(array) for array in arrays.values()}) > 1:
        raise InputError(f"The parameters have {sorted(counts)} draws; each needs as many.")
    return NamedDraws(counts.pop(), arrays)


def within_bounds(declaration: Declaration, flat: Array) -> Array:
    """Return values for a parameter, or for a variable that is to be held at them."""
    if declaration.is_data:
        return flat
    nearest, fault = fitted(declaration, flat)
    if fault:
        raise InputError(f"A variable cannot be held there: {fault}.")
    return nearest


def draw_source(points: Sequence[GridPoint], sampling: Sampling) -> DrawSource:
    """Return the source of a Model's draws, which a stored study knows by their numbers."""
    if sampling.shadowing_db or sampling.rician_k:
        raise InputError("shadowing_db and rician_k are for a Scenario; put them in your draws.")
    values_at = _values_at(sampling)

    def at(point: GridPoint) -> NamedDraws:
        values = values_at(point)
        if values is None:
            return NamedDraws(1, {})
        draws = checked_draws(point.adapter.problem, values)
        for name in sorted(point.values.keys() & values.keys()):
            raise InputError(f"{name!r} is both varied and drawn; leave it out of one of them.")
        return draws

    digest, count, largest = hashlib.sha256(), 0, 0
    for point in points:
        draws = at(point)
        count = len(draws)
        largest = max(largest, sum(array.nbytes for array in draws.arrays.values()))
        for name, declaration in point.adapter.problem._declared.items():
            if declaration.key in draws.arrays:
                digest.update(ascii(name).encode())
                digest.update(np.ascontiguousarray(draws.arrays[declaration.key]).data)
    return DrawSource(count, at, {"sha256": digest.hexdigest()}, largest, draws[:1])


def _values_at(sampling: Sampling) -> Callable[[GridPoint], Any]:
    """Return the function that gives a point's draws by name, or None where there are none."""
    draws, sample = sampling.draws, sampling.sample
    if sample is None:
        if draws is not None and not hasattr(draws, "keys"):
            raise InputError(
                f"draws is {reprlib.repr(draws)}. For a Model, give arrays by name, as in "
                "draws={'gain': gains}; or a count, with a function sample=."
            )
        return lambda _: draws
    if not callable(sample) or hasattr(draws, "keys"):
        raise InputError("sample must be a function of a random generator, and draws a count.")
    given = sampling.default_count if draws is None else draws
    count = validation.whole("draws", given, 1, validation.MAX_DRAWS)
    seed = validation.seed(sampling.seed)
    return lambda point: _sampled(sample, point.values, count, seed)


def _sampled(
    sample: Callable[..., Any], varied: Mapping[str, Any], count: int, seed: int
) -> dict[str, Any]:
    """Call the function once for each draw. A draw has the same generator at every point."""
    parameters = list(inspect.signature(sample).parameters.values())
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    names = varied if takes_any else [p.name for p in parameters[1:] if p.name in varied]
    arguments = {name: varied[name] for name in names}
    try:
        inspect.signature(sample).bind(None, **arguments)
    except TypeError as error:
        raise InputError(
            f"sample must take a random generator, and then any of {list(varied)}: {error}."
        ) from None
    rows = [sample(np.random.default_rng([seed, row]), **arguments) for row in range(count)]
    for row in rows:
        if not isinstance(row, Mapping) or not row or row.keys() != rows[0].keys():
            raise InputError(
                f"sample returned {reprlib.repr(row)}; it must return one draw, as a dict that "
                "always has the same names."
            )
    return {name: [row[name] for row in rows] for name in rows[0]}

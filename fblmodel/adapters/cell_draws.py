"""The draws of a cell: fading around its gains, or the user's own gains.

The user's arguments go in. Arrays of draws × users, or draws × users × users, come out.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.adapters.cell_axes import CHANNEL
from fblmodel.adapters.protocol import DrawSource, GridPoint, Sampling
from fblmodel.cell.scenario import Scenario, mean_gains
from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.labels.matching import by_name, check_rows
from fblmodel.theory.channel import draw_gains


def checked_draws(gains: ArrayLike, users: int, names: Sequence[str] | None) -> Array:
    """Return the gains as an array of draws × users, or of draws × users × users."""
    check_rows(gains, names)
    draws = validation.numbers("gains", by_name("gains", gains, names), validation.GAIN)
    if draws.shape[1:] not in ((users,), (users, users)) or not len(draws):
        hint = " It looks transposed." if draws.ndim == 2 and len(draws) == users else ""
        raise InputError(
            f"gains has shape {draws.shape}; it must be draws × {users} users (× {users}, with "
            f"cross gains), with at least one draw.{hint}"
        )
    validation.check_size("gains", len(draws), users, draws[0].size)
    return draws


def draw_source(scenario: Scenario, points: Sequence[GridPoint], sampling: Sampling) -> DrawSource:
    """Return the source of a cell's draws. Every point fades its gains by the same numbers."""
    if sampling.sample is not None:
        raise InputError("sample is for a Model. For a Scenario, give your own gains as draws.")
    channel = {name: getattr(sampling, name) for name in ("seed", "shadowing_db", "rician_k")}

    def channel_at(point: GridPoint) -> dict[str, Any]:
        return channel | {name: point.values[name] for name in CHANNEL if name in point.values}

    draws = sampling.default_count if sampling.draws is None else sampling.draws
    if np.ndim(draws) > 0:
        if any(channel_at(point)[name] for point in points for name in CHANNEL):
            raise InputError("shadowing_db and rician_k cannot be applied to your own draws.")
        return _given_source(_given_gains(scenario, points, draws))
    count = validation.whole("draws", draws, 1, validation.MAX_DRAWS)
    for point in points:  # bad values are refused before anything runs
        draw_gains(1.0, 1, **channel_at(point))

    def at(point: GridPoint) -> Array:
        return draw_gains(mean_gains(point.adapter.problem), count, **channel_at(point))

    largest = max(mean_gains(point.adapter.problem).nbytes for point in points)
    return DrawSource(count, at, channel, count * largest)


def _given_source(gains: Array) -> DrawSource:
    """Return the source in which a point with fewer users takes the first columns."""

    def at(point: GridPoint) -> Array:
        users = slice(len(point.adapter.problem.gains))
        return gains[:, *[users] * (gains.ndim - 1)]

    digest = hashlib.sha256(np.ascontiguousarray(gains).data).hexdigest()
    return DrawSource(len(gains), at, {"sha256": digest}, 0)


def _given_gains(scenario: Scenario, points: Sequence[GridPoint], draws: Any) -> Array:
    """Check the draws that the user gave against every point, and return them as an array."""
    scenarios = [point.adapter.problem for point in points]
    widest = max(scenarios, key=lambda variant: len(variant.gains))
    if any((other.gains != widest.gains[: len(other.gains)]).any() for other in scenarios):
        raise InputError("Your own draws replace the gains, so the gains cannot be varied.")
    columns = len(widest.gains)
    if "users" in points[0].values and np.ndim(draws) >= 2:
        columns = max(columns, np.shape(draws)[1])
        if len(scenario.gains) == columns:
            widest = scenario
    return checked_draws(draws, columns, widest.names)

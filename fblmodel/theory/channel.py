"""The paper's channel model: gain = κ d^(−δ) × shadowing × small-scale fading."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.inputs import Array
from fblmodel.units import from_db


def path_gain(distance: ArrayLike, exponent: ArrayLike, gain_at_1m: ArrayLike = 1.0) -> Any:
    """The mean linear gain κ d^(−δ), at a distance in metres."""
    metres = inputs.numbers("distance", distance, inputs.POSITIVE)
    delta = inputs.numbers("exponent", exponent, inputs.NONNEGATIVE)
    return inputs.numbers("gain_at_1m", gain_at_1m, inputs.GAIN) * metres**-delta


def draw_gains(
    mean_gains: ArrayLike,
    draws: int,
    seed: int = 0,
    *,
    shadowing_db: float = 0.0,
    rician_k: float = 0.0,
) -> Array:
    """Linear gains, draws × users; or draws × users × users, from a matrix of mean gains.

    Fading has mean 1, and is Rician with the linear factor `rician_k` (0 is Rayleigh).
    Shadowing is log-normal, with median 1 and a standard deviation of `shadowing_db`.
    Each link has its own random streams, so more draws or more users leave the others as they were.
    """
    mean = np.atleast_1d(inputs.numbers("mean_gains", mean_gains, inputs.GAIN))
    if mean.shape not in ((len(mean),), (len(mean), len(mean))):
        raise InputError(
            f"mean_gains has shape {mean.shape}; it must hold one gain a user, or one a link."
        )
    draws = inputs.whole("draws", draws, 1, inputs.MAX_DRAWS)
    seed = inputs.seed(seed)
    spread = inputs.number("shadowing_db", shadowing_db, inputs.NONNEGATIVE)
    k = inputs.number("rician_k", rician_k, inputs.GAIN)
    inputs.check_size("The study", draws, len(mean), mean.size)
    gains = np.empty((draws, *mean.shape))
    for link in np.ndindex(mean.shape):
        user, source = link[0], link[-1]
        streams = [[0], [1]] if source == user else [[2, source], [3, source]]
        fast, slow = (np.random.default_rng([seed, user, *stream]) for stream in streams)
        scatter = fast.normal(size=(draws, 2)) / np.sqrt(2)
        fading = ((np.sqrt(k) + scatter[:, 0]) ** 2 + scatter[:, 1] ** 2) / (k + 1)
        gains[:, *link] = mean[link] * from_db(spread * slow.normal(size=draws)) * fading
    return gains

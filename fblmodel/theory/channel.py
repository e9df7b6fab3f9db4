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
    """Linear gains, draws × users.

    Fading has mean 1, and is Rician with the linear factor `rician_k` (0 is Rayleigh).
    Shadowing is log-normal, with median 1 and a standard deviation of `shadowing_db`.
    Each user has its own random streams, so more draws or more users leave the others as they were.
    """
    mean = np.atleast_1d(inputs.numbers("mean_gains", mean_gains, inputs.GAIN))
    if mean.ndim != 1:
        raise InputError(f"mean_gains has shape {mean.shape}; it must hold one gain a user.")
    draws = inputs.whole("draws", draws, 1, inputs.MAX_DRAWS)
    seed = inputs.seed(seed)
    spread = inputs.number("shadowing_db", shadowing_db, inputs.NONNEGATIVE)
    k = inputs.number("rician_k", rician_k, inputs.GAIN)
    inputs.check_size("The study", draws, len(mean))
    gains = np.empty((draws, len(mean)))
    for user in range(len(mean)):
        scatter = np.random.default_rng([seed, user, 0]).normal(size=(draws, 2)) / np.sqrt(2)
        fading = ((np.sqrt(k) + scatter[:, 0]) ** 2 + scatter[:, 1] ** 2) / (k + 1)
        shadowing = from_db(spread * np.random.default_rng([seed, user, 1]).normal(size=draws))
        gains[:, user] = mean[user] * shadowing * fading
    return gains

"""Compute gains by the paper's channel model: κ d^(−δ) × shadowing × small-scale fading."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.errors import InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.units import from_db


def path_gain(distance: ArrayLike, exponent: ArrayLike, gain_at_1m: ArrayLike = 1.0) -> Any:
    """Compute the mean power gain at a distance: κ d^(−δ).

    Parameters
    ----------
    distance : array_like
        The distance d in metres, above 0.
    exponent : array_like
        The path-loss exponent δ, 0 or more. It is 2 in free space.
    gain_at_1m : array_like, default 1.0
        The linear power gain κ at one metre.

    Returns
    -------
    float or numpy.ndarray
        The linear power gain, with the arguments broadcast together.

    Raises
    ------
    InputError
        If an argument is out of range.

    Examples
    --------
    >>> gains = fbl.path_gain([10, 100], exponent=3, gain_at_1m=fbl.from_db(-40))
    >>> fbl.to_db(gains).round(1)
    array([ -70., -100.])
    """
    metres = validation.numbers("distance", distance, validation.POSITIVE)
    delta = validation.numbers("exponent", exponent, validation.NONNEGATIVE)
    at_1m = validation.numbers("gain_at_1m", gain_at_1m, validation.GAIN)
    validation.broadcast({"distance": metres, "exponent": delta, "gain_at_1m": at_1m})
    return at_1m * metres**-delta


def draw_gains(
    mean_gains: ArrayLike,
    draws: int,
    seed: int = 0,
    *,
    shadowing_db: float = 0.0,
    rician_k: float = 0.0,
) -> Array:
    """Draw random channel gains: each is its mean gain × shadowing × fading.

    Each link has its own random streams, so asking for more draws or more users leaves the earlier
    ones as they were.

    Parameters
    ----------
    mean_gains : array_like
        Each user's linear power gain before shadowing and fading. With interference, give a
        users × users matrix that has the direct gains on its diagonal.
    draws : int
        The number of independent draws.
    seed : int, default 0
        The seed of the random numbers. The same seed gives the same gains.
    shadowing_db : float, default 0.0
        The standard deviation of log-normal shadowing, in dB. Its median is 1, so it raises the
        mean gain.
    rician_k : float, default 0.0
        The linear ratio of the line of sight's power to the rest. At 0 the fading is Rayleigh.
        The fading's mean is 1 for any value.

    Returns
    -------
    numpy.ndarray
        Linear power gains as draws × users, or from a matrix as draws × users × users.
        `solve_many` takes either.

    Raises
    ------
    InputError
        If an argument is out of range, or it asks for over 10 million draws or 50 million gains.

    Examples
    --------
    >>> gains = fbl.draw_gains([0.5, 2.0], draws=100_000, seed=1)
    >>> gains.shape
    (100000, 2)
    >>> gains.mean(axis=0).round(1)
    array([0.5, 2. ])
    """
    mean = np.atleast_1d(validation.numbers("mean_gains", mean_gains, validation.GAIN))
    if mean.shape not in ((len(mean),), (len(mean), len(mean))):
        raise InputError(
            f"mean_gains has shape {mean.shape}; it must hold one gain a user, or one a link."
        )
    draws = validation.whole("draws", draws, 1, validation.MAX_DRAWS)
    seed = validation.seed(seed)
    spread = validation.number("shadowing_db", shadowing_db, validation.NONNEGATIVE)
    k = validation.number("rician_k", rician_k, validation.GAIN)
    validation.check_size("The study", draws, len(mean), mean.size)
    gains = np.empty((draws, *mean.shape))
    for link in np.ndindex(mean.shape):
        user, source = link[0], link[-1]
        streams = [[0], [1]] if source == user else [[2, source], [3, source]]
        fast, slow = (np.random.default_rng([seed, user, *stream]) for stream in streams)
        scatter = fast.normal(size=(draws, 2)) / np.sqrt(2)
        fading = ((np.sqrt(k) + scatter[:, 0]) ** 2 + scatter[:, 1] ** 2) / (k + 1)
        gains[:, *link] = mean[link] * from_db(spread * slow.normal(size=draws)) * fading
    return gains

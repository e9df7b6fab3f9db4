"""Compute a short packet's rate by the normal approximation, in nats per complex channel use."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, log_ndtr, ndtr, ndtri

from fblmodel.theory.dispersions import Dispersion

LEAST_ERROR = 1e-315  # of a user with power; a smaller float has too few digits

_UNREACHABLE_RATE = 100.0  # nats; it needs 434 dB
_MAX_NEWTON_STEPS = 60  # only a safeguard, since the steps stop once they have converged

THIRD_ORDER: dict[str, Callable[[Any], Any]] = {
    "paper": lambda length: np.log(length) / length,
    "awgn": lambda length: np.log(2 * length) / (2 * length),
    "none": lambda _: 0.0,
}


def q_inverse(error: ArrayLike) -> Any:
    """Return Q⁻¹(ε). Going through 1 − ε would lose the digits of a small ε."""
    return -ndtri(error)


def q_function(t: Any) -> Any:
    """Return Q(t), but at least LEAST_ERROR for a finite t, since ε = 0 makes a rate −∞."""
    tail = ndtr(-t)  # 0 from 1e-308 down
    deep = np.maximum(np.exp(log_ndtr(-t)), LEAST_ERROR * np.isfinite(t))
    return np.where(tail > 1e-300, tail, deep)


def mills_ratio(t: Any) -> Any:
    """Return Q(t) / φ(t), which is −dt / d log ε."""
    return np.sqrt(np.pi / 2) * erfcx(t / np.sqrt(2))


def backoff(error: ArrayLike, blocklength: Any) -> Any:
    """Return q = Q⁻¹(ε) / sqrt(L), the rate given up for each unit of s(x)."""
    return q_inverse(error) / np.sqrt(blocklength)


def two_term(snr: Any, q: Any, dispersion: Dispersion) -> Any:
    """Return f = log(1 + x) − s(x) q. It is 0 at x = 0, even where ε = 0 makes q infinite."""
    return np.log1p(snr) - dispersion.root(snr) * np.where(snr > 0, q, 0.0)


def margin(snr: Any, bits: Any, length: Any, dispersion: Dispersion) -> Any:
    """Return t = (L log(1 + x) − k log 2) / (sqrt(L) s(x)), so that ε = Q(t). It is −∞ at x = 0."""
    t = (np.log1p(snr) - bits * np.log(2) / length) * np.sqrt(length) / dispersion.root(snr)
    return np.where(snr > 0, t, -np.inf)


def two_term_slope(snr: Any, q: Any, dispersion: Dispersion) -> Any:
    """Return ∂f/∂x, for x > 0."""
    return 1 / (1 + snr) - q * dispersion.slope(snr)


def least_snr(floor: Any, q: Any, dispersion: Dispersion) -> Any:
    """Return the least x with f(x) ≥ floor > 0, for a finite q.

    In u = log(1 + x), f = u − q s is convex, so Newton's steps fall to the root from above.
    """
    floor = np.minimum(floor, _UNREACHABLE_RATE)
    u = floor + q * dispersion.largest
    for _ in range(_MAX_NEWTON_STEPS):
        x = np.expm1(u)
        step = (two_term(x, q, dispersion) - floor) / ((1 + x) * two_term_slope(x, q, dispersion))
        u = u - step
        if np.all(step <= 1e-14 * u):
            break
    return np.expm1(u)

"""Average the error over quasi-static fading, of which the sender knows only the statistics.

Let γ(u) be the SNR at which Q's argument is u, and F the distribution function of Σ|h_m|². Then

    E[ε] = E[F(γ(U) / x̄)],   U standard normal,

which is integrated by the trapezoidal rule, with ever finer steps until it has converged.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import elementwise
from scipy.special import gammainc, ndtr

from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array, Range
from fblmodel.theory.dispersions import Dispersion

LEAST_BITS = 0.01  # a smaller payload counts as none
_RICIAN_K = Range("a linear ratio from 0 to 1e4", lambda k: (k >= 0) & (k <= 1e4))
# A coarse first step is cheap where it is enough. Each halving doubles the cost of a pass.
_FIRST_STEP, _MAX_HALVINGS = 0.5, 9
# The integral first ends at _FIRST_TOP_U, which saves nodes. If the tail beyond that matters, as
# for a tiny error, it runs on to _MOST_U, where the normal density underflows.
_LEAST_U, _FIRST_TOP_U, _MOST_U = -9.0, 11.0, 39.0
_AGREEMENT = 1e-7  # with twice the step; halving the step about squares the error
_UNRESOLVED = 1e-35  # with a line of sight, SciPy may give F as 0 from 1e-44 down
_POINTS = 2048  # integrated at once; more would cost less overhead and more memory
_LOG_SNRS = (-200.0, 700.0)


@dataclass(frozen=True)
class Fading:
    """A channel that is fixed for a packet, which the receiver knows and the sender does not.

    Parameters
    ----------
    antennas : int, default 1
        How many are combined at the receiver, up to 4096. They fade independently, and the SNR
        that goes with a Fading is the mean at each.
    rician_k : float, default 0
        The linear ratio of the line of sight's power to the rest, up to 1e4. At 0 it is Rayleigh
        fading. Above 0, mean errors under 1e-35 are only known to be that small.

    Raises
    ------
    InputError
        If either is out of its range.

    Examples
    --------
    >>> snr = fbl.required_snr(256, 1e-5, 200, fading=fbl.Fading(antennas=1))
    >>> print(f"{fbl.to_db(snr):.1f} dB")
    51.6 dB
    """

    antennas: int = 1
    rician_k: float = 0.0

    def __post_init__(self) -> None:
        vars(self)["antennas"] = validation.whole("antennas", self.antennas, 1, 4096)
        vars(self)["rician_k"] = validation.number("rician_k", self.rician_k, _RICIAN_K)


def outage(fading: Fading, gain: Array) -> Any:
    """Return F, the probability that Σ|h_m|² is under `gain`."""
    antennas, k = fading.antennas, fading.rician_k
    if k == 0:
        return gammainc(antennas, gain)
    from scipy.stats import ncx2

    # Far above its mean F is 1, and the series for it is slow.
    far = antennas + 12 * np.sqrt(antennas * (1 + 2 * k)) / (1 + k) + 50 / (1 + k)
    return ncx2.cdf(2 * (1 + k) * np.minimum(gain, far), 2 * antennas, 2 * antennas * k)


@np.errstate(all="ignore")
def mean_error(snr: Any, bits: Any, length: Any, dispersion: Dispersion, fading: Fading) -> Any:
    """Return E[ε] at the mean SNR x̄ of each antenna. The arguments broadcast."""
    arrays = np.broadcast_arrays(snr, bits, length)
    flat = np.column_stack([array.ravel() for array in arrays]).astype(float)
    error = np.ones(len(flat))
    with_signal = np.flatnonzero(flat[:, 0] > 0)
    for first in range(0, len(with_signal), _POINTS):
        part = with_signal[first : first + _POINTS]
        error[part] = _integrate(flat[part], dispersion, fading)
    return np.minimum(error, 1.0).reshape(arrays[0].shape)[()]


def _integrate(points: Array, dispersion: Dispersion, fading: Fading) -> Array:
    """Return E[ε] for each row of SNR, bits and length, refining the rule until it converges."""
    error, pending = np.empty(len(points)), np.arange(len(points))
    step, top = _FIRST_STEP, _FIRST_TOP_U
    while len(pending) and step > _FIRST_STEP / 2**_MAX_HALVINGS:
        u = np.arange(_LEAST_U, top + step / 2, step)
        packets, packet = np.unique(points[pending, 1:], axis=0, return_inverse=True)
        gain = _thresholds(u, packets, dispersion)[packet] / points[pending, :1]
        terms = outage(fading, gain) * np.exp(-(u**2) / 2) / np.sqrt(2 * np.pi)
        error[pending] = step * terms.sum(axis=1)
        coarse = 2 * step * terms[:, ::2].sum(axis=1)
        size = np.maximum(error[pending], _UNRESOLVED if fading.rician_k else 0.0)
        is_cut = ndtr(-top) > _AGREEMENT**2 * size
        is_rough = np.abs(coarse - error[pending]) > _AGREEMENT * size
        pending = pending[is_cut | is_rough]
        if is_cut.any():
            top = _MOST_U
        else:
            step /= 2
    return error


def _thresholds(u: Array, packets: Array, dispersion: Dispersion) -> Array:
    """Return each packet's γ(u): the SNR x with log(1 + x) − s(x) u / sqrt(L) = k log 2 / L."""
    bits, length = packets.T[..., None]
    bits = np.maximum(bits, 1e-20)  # without a payload, x = 0 would be a second root
    rate, backoff = np.broadcast_arrays(bits * np.log(2) / length, u / np.sqrt(length))

    def excess(nats: Array, rate: Array, backoff: Array) -> Any:
        return nats - backoff * dispersion.root(np.expm1(np.minimum(nats, 300))) - rate

    half_width = np.abs(backoff) * dispersion.largest + 1e-3
    ends = np.maximum(rate - half_width, 1e-300), rate + half_width
    search = elementwise.find_root(excess, ends, args=(rate, backoff))
    return np.asarray(np.expm1(np.where(search.success, search.x, 0.0)))


@np.errstate(all="ignore")
def required_snr(bits: Any, error: Any, length: Any, dispersion: Dispersion, fading: Fading) -> Any:
    """Return the mean SNR at which the mean error is `error`."""

    def excess(log_snr: Array, bits: Array, error: Array, length: Array) -> Any:
        return _log_ratio(mean_error(np.exp(log_snr), bits, length, dispersion, fading), error)

    guess = np.log(np.expm1(bits * np.log(2) / length) / fading.antennas)
    guess = guess - np.log(error) / fading.antennas  # the margin for fades
    return np.exp(_root(excess, guess, _LOG_SNRS, bits, error, length))


@np.errstate(all="ignore")
def max_bits(snr: Any, error: Any, length: Any, dispersion: Dispersion, fading: Fading) -> Any:
    """Return the payload at which the mean error is `error`, or 0 if fades alone lose more."""

    def excess(log_bits: Array, snr: Array, error: Array, length: Array) -> Any:
        return _log_ratio(mean_error(snr, np.exp(log_bits), length, dispersion, fading), error)

    snr, error, length = np.broadcast_arrays(snr, error, length)
    bits = np.zeros(snr.shape)
    carries = mean_error(snr, LEAST_BITS, length, dispersion, fading) < error
    snr, error, length = snr[carries], error[carries], length[carries]
    faded_snr = snr * fading.antennas * error ** (1 / fading.antennas)
    guess = np.maximum(length * np.log2(1 + faded_snr), 1)
    if carries.any():
        ends = np.log(LEAST_BITS), 40
        bits[carries] = np.exp(_root(excess, np.log(guess), ends, snr, error, length))
    return bits[()]


def _log_ratio(error: Array, target: Array) -> Any:
    return np.log(np.maximum(error, 1e-320)) - np.log(target)


def _root(excess: Callable[..., Any], guess: Any, ends: tuple[float, float], *data: Any) -> Any:
    """Return a root of `excess`, or NaN, searching from a guess that is moved within `ends`."""
    guess = np.clip(guess, ends[0] + 1, ends[1] - 1)
    around = elementwise.bracket_root(excess, guess - 0.5, guess + 0.5, args=data)
    search = elementwise.find_root(excess, around.bracket, args=data, tolerances={"xatol": 1e-12})
    return np.where(search.success, search.x, np.nan)[()]

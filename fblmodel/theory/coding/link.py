"""Compute one link's rate, SNR or error, by the normal approximation or by a coding bound.

The bounds give a rate, and Brent's method inverts them for the SNR or the error.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fblmodel.errors import Caution, InputError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array, Range
from fblmodel.theory import rates
from fblmodel.theory.coding import ldpc
from fblmodel.theory.coding.ldpc import LDPC
from fblmodel.theory.coding.meta_converse import meta_converse
from fblmodel.theory.coding.shannon import random_coding, sphere_packing
from fblmodel.theory.dispersions import AWGN, Dispersion

NORMAL = "normal"
BOUNDS = {
    "random-coding": random_coding,
    "sphere-packing": sphere_packing,
    "meta-converse": meta_converse,
}
KINDS = (NORMAL, *BOUNDS, LDPC)

LEAST_ERROR = 1e-15
SNRS, ERRORS, LENGTHS = (1e-2, 1e5), (LEAST_ERROR, 0.4), (10, 100_000)
_AT_THE_END = 1e-9  # relative, at an end of a range


def _checked_range(what: str, ends: tuple[float, float]) -> Range:
    """Return the range between these ends, widened a little to allow for rounding."""
    low, high = ends[0] * (1 - _AT_THE_END), ends[1] * (1 + _AT_THE_END)
    return Range(
        f"{what}, where the coding bounds have been checked", lambda x: (x >= low) & (x <= high)
    )


CHECKED = {
    "snr": _checked_range("a linear SNR from 0.01 to 1e5 (−20 to 50 dB)", SNRS),
    "error": _checked_range("from 1e-15 to 0.4", ERRORS),
    "blocklength": _checked_range("from 10 to 100,000", LENGTHS),
}
_LEGAL = {
    "snr": validation.POWER,
    "error": validation.CAP,
    "blocklength": validation.REAL_BLOCKLENGTH,
    "bits": validation.POSITIVE,
}
BITS_PER_USE = Range("at most 100, which already takes 300 dB", lambda x: x <= 100)


def _arguments(kind: str, **given: ArrayLike) -> list[Array]:
    """Check the arguments against the ranges of this kind, and broadcast them together."""
    validation.choice("kind", kind, KINDS)
    arrays = [validation.numbers(name, value, _LEGAL[name]) for name, value in given.items()]
    for name in given.keys() & CHECKED if kind in BOUNDS else ():
        validation.numbers(name, given[name], CHECKED[name])
    return validation.broadcast(dict(zip(given, arrays, strict=True)))


def _each(function: Callable[..., float], *arrays: Array) -> Any:
    """Apply a function of numbers to each element of arrays that have one shape."""
    columns = [array.ravel().tolist() for array in arrays]
    values = [function(*point) for point in zip(*columns, strict=True)]
    return np.reshape(values, arrays[0].shape)[()]


def rate_bound(snr: ArrayLike, error: ArrayLike, blocklength: ArrayLike, kind: str) -> Any:
    """Compute a proven bound on the rate of a short packet, or an estimate of that rate.

    The rate is log(M) / L for a code with M codewords on the complex AWGN channel, and the error
    is the average over the codewords. M is a real number here, and a code has its whole part.

    Parameters
    ----------
    snr : array_like
        The linear SNR, above 0. The three bounds take 0.01 to 1e5, which is −20 to 50 dB.
    error : array_like
        The probability that the packet is lost, in (0, 0.5). The three bounds take 1e-15 to 0.4.
    blocklength : array_like
        The length L of the packet, in complex channel uses. The three bounds take 10 to 100,000.
    kind : str
        Which rate to compute. The first three are the bounds::

            "random-coding"   Some code reaches it, with the energy L · snr in each codeword.
            "sphere-packing"  No code exceeds it, with at most that energy in each codeword.
            "meta-converse"   The same holds, and it is a little looser.
            "normal"          The two-term normal approximation, which promises neither.
            "5g-ldpc"         An estimate for 5G's LDPC codes, fitted to simulations.

    Returns
    -------
    float or numpy.ndarray
        The rate in nats per channel use, with the arguments broadcast together.

    Raises
    ------
    InputError
        If an argument is out of range, or the shapes do not broadcast.

    Warns
    -----
    Caution
        If "5g-ldpc" is used outside the range of the simulations behind it.

    Examples
    --------
    The best code's rate lies between these two.

    >>> for kind in ("random-coding", "sphere-packing"):
    ...     print(f"{fbl.rate_bound(1.0, 1e-3, 200, kind):.3f}")
    0.527
    0.534
    """
    x, epsilon, length = _arguments(kind, snr=snr, error=error, blocklength=blocklength)
    if kind == NORMAL:
        return rates.two_term(x, rates.backoff(epsilon, length), AWGN)
    if kind == LDPC:
        bits = ldpc.max_bits(x, epsilon, length)
        ldpc.warn_if_extrapolated(bits, epsilon, length)
        return bits * np.log(2) / length
    return _each(BOUNDS[kind], x, epsilon, length) / length


def required_snr(
    bits: ArrayLike, error: ArrayLike, blocklength: ArrayLike, kind: str, dispersion: Dispersion
) -> Any:
    """Return the linear SNR at which this kind carries `bits`. The arguments broadcast."""
    k, epsilon, length = _arguments(kind, bits=bits, error=error, blocklength=blocklength)
    if kind not in BOUNDS:
        floor = validation.numbers("bits per channel use", k / length, BITS_PER_USE) * np.log(2)
        snr = rates.least_snr(floor, rates.backoff(epsilon, length), dispersion)
        if kind == LDPC:
            ldpc.warn_if_extrapolated(k, epsilon, length, stacklevel=4)
            return snr * ldpc.gap(k, length)
        return snr

    def one(bits: float, error: float, length: float) -> float:
        return _inverse(
            lambda x: BOUNDS[kind](x, error, length), bits, SNRS, f"By {kind}, the SNR", "snr"
        )

    return _each(one, k, epsilon, length)


def bound_error(snr: ArrayLike, bits: ArrayLike, blocklength: ArrayLike, kind: str) -> Any:
    """Return the average error at which this bound carries `bits`.

    An error outside the checked range is NaN in an array, and raises an InputError on its own.
    """
    x, k, length = _arguments(kind, snr=snr, bits=bits, blocklength=blocklength)

    refusals = []

    def one(snr: float, bits: float, length: float) -> float:
        try:
            what = f"By {kind}, the error"
            return _inverse(lambda e: BOUNDS[kind](snr, e, length), bits, ERRORS, what, "error")
        except InputError as refusal:
            if not x.ndim:
                raise
            refusals.append(refusal)
            return np.nan

    errors = _each(one, x, k, length)
    if refusals:
        message = f"{len(refusals)} of {x.size} errors are NaN. First: {refusals[0]}"
        warnings.warn(message, Caution, stacklevel=3)
    return errors


def _inverse(
    nats: Callable[[float], float], bits: float, ends: tuple[float, float], what: str, name: str
) -> float:
    """Return the argument between `ends` at which `nats`, a rising log M, amounts to `bits`.

    The search compares logarithms. `what` and `name` word the error if there is no such argument.
    """

    def residual(logarithm: float) -> float:
        return float(np.log(nats(np.exp(logarithm)) / (bits * np.log(2))))

    low, high = np.log(ends)
    at_low, at_high = residual(low), residual(high)
    if at_low > _AT_THE_END or at_high < -_AT_THE_END:
        side = f"below {ends[0]:g}" if at_low > 0 else f"above {ends[1]:g}"
        raise InputError(f"{what} for {bits:g} bits is {side}; it must be {CHECKED[name].allowed}.")
    if at_low >= 0 or at_high <= 0:
        return ends[1] if at_high <= 0 else ends[0]
    return float(np.exp(brentq(residual, low, high, xtol=1e-11)))

"""Estimate what 5G's LDPC codes carry, by the normal approximation at a lower SNR.

The gap is fitted by least squares to block error rates on the AWGN channel, with QAM, from the
tables of NVIDIA's Sionna (Apache-2.0). It is no bound, and no promise.
"""

import warnings
from typing import Any

import numpy as np
from scipy.optimize import elementwise

from fblmodel.errors import Caution
from fblmodel.theory import rates
from fblmodel.theory.dispersions import AWGN
from fblmodel.units import from_db

LDPC = "5g-ldpc"
_GAP_DB, _GAP_DB_PER_BIT = 1.032, 0.2456
_AT_THE_END = 1e-6  # relative; an answer may miss a limit at the end of a range by this much
# What the simulated codes span.
_SIMULATED = {
    "a payload": (100, 2000),
    "a blocklength": (104, 3325),
    "a rate in bits per channel use": (0.49, 7.39),
    "an error": (1e-3, 0.3),
}


def gap(bits: Any, length: Any) -> Any:
    """Return the linear SNR gap, which grows with the bits per use as the constellation does."""
    return from_db(_GAP_DB + _GAP_DB_PER_BIT * np.clip(bits / length, 0, 1000))


def max_bits(snr: Any, error: Any, length: Any) -> Any:
    """Return the payload in bits. The gap depends on it, so it is found as a root."""

    def excess(bits: Any, snr: Any, error: Any, length: Any) -> Any:
        rate = rates.two_term(snr / gap(bits, length), rates.backoff(error, length), AWGN)
        return length * rate / np.log(2) - bits

    limit = length * (np.log2(1 + snr) + 60 / np.sqrt(length))
    return elementwise.find_root(excess, (-limit, limit), args=(snr, error, length)).x[()]


def extrapolation(bits: Any, error: Any, length: Any) -> str:
    """Return a sentence if a packet lies outside the range of the simulations behind the fit."""
    given = zip(_SIMULATED.items(), (bits, length, bits / length, error), strict=True)
    outside = " or ".join(
        f"{what} outside {low:g} to {high:g}"
        for (what, (low, high)), values in given
        if np.any((values < low * (1 - _AT_THE_END)) | (values > high * (1 + _AT_THE_END)))
    )
    return outside and f"{LDPC} is an estimate, and its data do not cover {outside}."


def warn_if_extrapolated(bits: Any, error: Any, length: Any, stacklevel: int = 3) -> None:
    """Warn of such a packet."""
    if message := extrapolation(bits, error, length):
        warnings.warn(message, Caution, stacklevel=stacklevel)

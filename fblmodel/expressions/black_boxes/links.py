"""A link's margin and payload as functions of numbers: under fading, or by a bound or a code.

The margin is t = Q⁻¹(ε), so that the error Q(t) keeps its digits as any other does. Both take the
linear SNR first and the blocklength last.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from fblmodel.expressions.black_boxes.calls import NumericFunction, Slot
from fblmodel.theory import fading as faded
from fblmodel.theory import rates
from fblmodel.theory.coding import continued, ldpc
from fblmodel.theory.coding.ldpc import LDPC
from fblmodel.theory.dispersions import AWGN, DISPERSIONS
from fblmodel.theory.fading import Fading

_MARGINS = (-8.0, 38.0)  # beyond these, a float cannot tell the mean error from 1 or from 0


@lru_cache(maxsize=256)
def margin(kind: str, dispersion: str, fading: Fading | None) -> NumericFunction:
    """Return t, as a function of the SNR, the bits and the blocklength."""

    def value(snr: Any, bits: Any, length: Any) -> Any:
        if fading:
            error = faded.mean_error(snr, bits, length, DISPERSIONS[dispersion], fading)
            return np.clip(rates.q_inverse(error), *_MARGINS)
        if kind == LDPC:
            return rates.margin(snr / ldpc.gap(bits, length), bits, length, AWGN)
        return continued.margin(kind, snr, bits, length)

    def caveat(snr: Any, bits: Any, length: Any) -> str:
        return _caveat(kind, snr, bits, value(snr, bits, length), length)

    call = f"fbl.error_probability({{}}, {{}}, {{}}, {_options(kind, dispersion, fading)})"
    return _function(value, caveat, kind, fading, f"fbl.q_inverse({call})")


@lru_cache(maxsize=256)
def payload(kind: str, dispersion: str, fading: Fading | None) -> NumericFunction:
    """Return the most bits, as a function of the SNR, t and the blocklength."""

    def value(snr: Any, t: Any, length: Any) -> Any:
        if fading:
            return faded.max_bits(snr, rates.q_function(t), length, DISPERSIONS[dispersion], fading)
        if kind == LDPC:
            return ldpc.max_bits(snr, rates.q_function(t), length)
        return continued.max_bits(kind, snr, t, length)

    def caveat(snr: Any, t: Any, length: Any) -> str:
        return _caveat(kind, snr, value(snr, t, length), t, length)

    code = f"fbl.max_bits({{}}, fbl.q({{}}), {{}}, {_options(kind, dispersion, fading)})"
    return _function(value, caveat, kind, fading, code)


def _function(value: Any, caveat: Any, kind: str, fading: Any, code: str) -> NumericFunction:
    def within_domain(*arguments: Any) -> Any:
        snr, second, length = np.broadcast_arrays(*map(np.atleast_1d, arguments))
        is_defined = (snr >= 0) & (length > 0) & np.isfinite(snr + second + length)
        values = np.full(snr.shape, np.nan)
        if is_defined.any():
            values[is_defined] = value(snr[is_defined], second[is_defined], length[is_defined])
        return values

    label = "the mean over fading" if fading else f"the kind {kind!r}"
    return NumericFunction(within_domain, label, (Slot.SLOT,) * 3, code=code, caveat=caveat)


def _options(kind: str, dispersion: str, fading: Fading | None) -> str:
    return f"dispersion={dispersion!r}, fading=fbl.{fading!r}" if fading else repr(kind)


def _caveat(kind: str, snr: Any, bits: Any, t: Any, length: Any) -> str:
    if kind == LDPC:
        return ldpc.extrapolation(bits, rates.q_function(t), length)
    return continued.extrapolation(kind, snr, t, length) if kind in continued.BOUNDS else ""

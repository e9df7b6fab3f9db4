"""Relate one link's SNR, payload, error and blocklength, on numbers or on expressions.

These public functions check their arguments, and then choose the formula or the coding bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.errors import InputError
from fblmodel.expressions import atoms, fading_curves
from fblmodel.expressions.black_boxes import links
from fblmodel.expressions.frontend.arrays import elementwise, holds_symbols
from fblmodel.expressions.frontend.functions import evaluated, root_dispersion, two_term
from fblmodel.expressions.frontend.numeric_functions import on_elements
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Range
from fblmodel.theory import fading as faded
from fblmodel.theory import rates
from fblmodel.theory.coding import ldpc
from fblmodel.theory.coding import link as coding
from fblmodel.theory.coding.ldpc import LDPC
from fblmodel.theory.coding.link import BOUNDS, KINDS, NORMAL
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.fading import Fading
from fblmodel.units import from_db

_OPEN_PROBABILITY = Range("a probability in (0, 1)", lambda error: (error > 0) & (error < 1))
_ALLOWED = {
    "t": Range("a number", lambda t: ~np.isnan(t)),
    "snr": validation.GAIN,
    "bits": validation.NONNEGATIVE,
    "error": validation.PROBABILITY,
    "blocklength": Range("above 0, and at most 1e9 channel uses", lambda x: (x > 0) & (x <= 1e9)),
}
# Beside an expression, a number must keep the formula finite.
_BESIDE_EXPRESSIONS = _ALLOWED | {
    "error": _OPEN_PROBABILITY,
    "blocklength": validation.POSITIVE,
}
_ANY_LENGTH = {"blocklength": Range("above 0", lambda length: length > 0)}


def q(t: ArrayLike) -> Any:
    """Compute the Gaussian tail Q(t), the probability that a standard normal variable exceeds t.

    Parameters
    ----------
    t : array_like or expression
        The threshold, in standard deviations. It may be negative or infinite.

    Returns
    -------
    float, numpy.ndarray or expression
        The probability, in the same shape. It keeps its digits down to 1e-308.

    Raises
    ------
    InputError
        If `t` is NaN or is not a real number.

    Examples
    --------
    >>> print(f"{fbl.q(3):.3g}")
    0.00135
    """
    return _applied(partial(evaluated, atoms.TAIL), t=t)


def q_inverse(error: ArrayLike) -> Any:
    """Compute Q⁻¹(ε), the threshold that a standard normal variable exceeds with probability ε.

    Parameters
    ----------
    error : array_like or expression
        The probability ε, from 0 to 1.

    Returns
    -------
    float, numpy.ndarray or expression
        The threshold in standard deviations, in the same shape. It is negative for ε above ½.

    Raises
    ------
    InputError
        If `error` is not a probability.

    Examples
    --------
    >>> fbl.q_inverse([1e-3, 1e-5, 1e-9]).round(2)
    array([3.09, 4.26, 6.  ])
    """
    return _applied(partial(evaluated, atoms.QUANTILE), error=error)


def rate(
    snr: ArrayLike,
    error: ArrayLike,
    blocklength: ArrayLike,
    third_order: str = "paper",
    dispersion: str = "awgn",
) -> Any:
    """Compute the rate of a short packet by the normal approximation.

    In nats per channel use, it is::

        log(1 + x) − s(x) Q⁻¹(ε) / sqrt(L) + a third-order term

    Parameters
    ----------
    snr : array_like or expression
        The linear SNR x.
    error : array_like or expression
        The probability ε that the packet is lost.
    blocklength : array_like or expression
        The length L of the packet, in complex channel uses. With ``np.inf`` the rate is Shannon's.
    third_order : {"paper", "awgn", "none"}, default "paper"
        The last term. "paper" is log(L) / L, as in ``Result.rate``. "awgn" is log(2L) / (2L), that
        of the complex AWGN channel. "none" leaves the two-term rate that objectives and rules use.
    dispersion : {"awgn", "iid", "unit"}, default "awgn"
        The channel dispersion s(x)², which is 1 − (1 + x)⁻², 2x / (1 + x) or 1, in that order.

    Returns
    -------
    float, numpy.ndarray or expression
        The rate in nats per channel use, with the arguments broadcast together. Nothing is
        clipped, so it can be negative at a low SNR.

    Raises
    ------
    InputError
        If an argument is out of range, or the shapes do not broadcast.

    Examples
    --------
    At 0 dB, the rate nears Shannon's log 2 = 0.693 only for long packets.

    >>> fbl.rate(snr=1.0, error=1e-5, blocklength=[100, 1000, 100_000]).round(3)
    array([0.37 , 0.583, 0.682])
    """
    term = rates.THIRD_ORDER[validation.choice("third_order", third_order, rates.THIRD_ORDER)]
    validation.choice("dispersion", dispersion, DISPERSIONS)

    def formula(x: Any, epsilon: Any, length: Any) -> Any:
        if holds_symbols(length) or np.all(length < np.inf):
            return two_term(x, epsilon, length, dispersion) + term(length)
        if holds_symbols([x, epsilon]):
            return np.log1p(x)
        finite = formula(x, epsilon, np.where(length < np.inf, length, 1.0))
        return np.where(length < np.inf, finite, np.log1p(x))[()]

    return _applied(formula, _ANY_LENGTH, snr=snr, error=error, blocklength=blocklength)


def max_bits(
    snr: ArrayLike,
    error: ArrayLike,
    blocklength: ArrayLike,
    kind: str = NORMAL,
    *,
    dispersion: str = "awgn",
    fading: Fading | None = None,
    gap_db: float = 0.0,
) -> Any:
    """Compute the payload that a packet carries at a given SNR and error probability.

    By the normal approximation, the number of bits is::

        k = (L log(1 + x) − sqrt(L) s(x) Q⁻¹(ε)) / log 2

    Parameters
    ----------
    snr : array_like or expression
        The linear SNR x. With `fading` it is the mean SNR at each antenna.
    error : array_like or expression
        The probability ε that the packet is lost.
    blocklength : array_like or expression
        The length L of the packet, in complex channel uses.
    kind : str, default "normal"
        "normal" is the formula above. "random-coding", "sphere-packing" and "meta-converse" are
        proven bounds, and "5g-ldpc" is an estimate for real codes; `rate_bound` describes them.
        Only "normal" takes `fading` or another `dispersion`. With any other kind, a model gets no
        proof.
    dispersion : {"awgn", "iid", "unit"}, default "awgn"
        The channel dispersion s(x)², which is 1 − (1 + x)⁻², 2x / (1 + x) or 1, in that order.
    fading : Fading, optional
        Fading that the sender does not know. The error is then the mean over the fades. A model
        can then be proven only if `snr` alone is an expression. By default there is no fading.
    gap_db : float or expression, default 0.0
        How much more SNR your code needs than the best one, from 0 to 100 dB.

    Returns
    -------
    float, numpy.ndarray or expression
        The payload in bits, not rounded, with the arguments broadcast together. The formula is
        negative at a low SNR. With `fading` it is 0 where fades alone lose too many packets.

    Raises
    ------
    InputError
        If an argument is out of range, or `kind` does not go with the other arguments.

    Warns
    -----
    Caution
        If "5g-ldpc" is used outside the range of the simulations behind it.

    See Also
    --------
    error_probability, required_snr : The same relation, solved for the error or for the SNR.

    Examples
    --------
    >>> fbl.max_bits(fbl.from_db([0, 10]), error=1e-5, blocklength=200).round()
    array([125., 605.])
    """
    if holds_symbols(gap_db):
        snr, gap_db = np.divide(snr, 10 ** (gap_db / 10)), 0.0
    gap = _checked_gap(kind, dispersion, fading, gap_db)
    if kind != NORMAL and not holds_symbols([snr, error, blocklength]):
        effective_snr = validation.numbers("snr", snr, validation.POWER) / gap
        return coding.rate_bound(effective_snr, error, blocklength, kind) * blocklength / np.log(2)

    def formula(x: Any, epsilon: Any, length: Any) -> Any:
        x = _after_gap(x, gap)
        if kind == NORMAL and fading is None:
            return length * two_term(x, epsilon, length, dispersion) / np.log(2)
        if fading and not holds_symbols([x, epsilon, length]):
            validation.numbers("error", epsilon, _OPEN_PROBABILITY)
            return faded.max_bits(x, epsilon, length, DISPERSIONS[dispersion], fading)
        if _is_curve(fading, epsilon, length):
            return evaluated(
                fading_curves.payload(fading, float(epsilon), float(length), dispersion), x
            )
        t = evaluated(atoms.QUANTILE, epsilon)
        return on_elements(links.payload(kind, dispersion, fading), x, t, length)

    return _applied(formula, snr=snr, error=error, blocklength=blocklength)


def error_probability(
    snr: ArrayLike,
    bits: ArrayLike,
    blocklength: ArrayLike,
    kind: str = NORMAL,
    *,
    dispersion: str = "awgn",
    fading: Fading | None = None,
    gap_db: float = 0.0,
) -> Any:
    """Compute the probability that a packet is lost, at a given SNR and payload.

    By the normal approximation, it is::

        ε = Q((L log(1 + x) − k log 2) / (sqrt(L) s(x)))

    Parameters
    ----------
    snr : array_like or expression
        The linear SNR x. With `fading` it is the mean SNR at each antenna.
    bits : array_like or expression
        The payload k, in bits.
    blocklength : array_like or expression
        The length L of the packet, in complex channel uses.
    kind : str, default "normal"
        "normal" is the formula above. "random-coding", "sphere-packing" and "meta-converse" are
        proven bounds, and "5g-ldpc" is an estimate for real codes; `rate_bound` describes them.
        Only "normal" takes `fading` or another `dispersion`. With any other kind, a model gets no
        proof.
    dispersion : {"awgn", "iid", "unit"}, default "awgn"
        The channel dispersion s(x)², which is 1 − (1 + x)⁻², 2x / (1 + x) or 1, in that order.
    fading : Fading, optional
        Fading that the sender does not know. The error is then the mean over the fades. A model
        can then be proven only if `snr` alone is an expression. By default there is no fading.
    gap_db : float or expression, default 0.0
        How much more SNR your code needs than the best one, from 0 to 100 dB.

    Returns
    -------
    float, numpy.ndarray or expression
        The error probability, averaged over the codewords, with the arguments broadcast together.
        The formula can be above ½, and is 1 at an SNR of 0. Some code does as well as
        "random-coding", and no code does better than "sphere-packing" or "meta-converse".

    Raises
    ------
    InputError
        If an argument is out of range, or `kind` does not go with the other arguments. Also if a
        bound gives a single error that is outside 1e-15 to 0.4.

    Warns
    -----
    Caution
        If a bound gives such errors in an array, where they become NaN. Also if "5g-ldpc" is used
        outside the range of the simulations behind it.

    See Also
    --------
    max_bits, required_snr : The same relation, solved for the payload or for the SNR.

    Examples
    --------
    >>> error = fbl.error_probability(fbl.from_db(3), bits=256, blocklength=200)
    >>> print(f"{error:.1e}")
    8.2e-04
    """
    if holds_symbols(gap_db):
        snr, gap_db = np.divide(snr, 10 ** (gap_db / 10)), 0.0
    gap = _checked_gap(kind, dispersion, fading, gap_db)
    is_numbers = not holds_symbols([snr, bits, blocklength])
    if kind in BOUNDS and is_numbers:
        effective_snr = validation.numbers("snr", snr, validation.POWER) / gap
        return coding.bound_error(effective_snr, bits, blocklength, kind)

    def formula(x: Any, k: Any, length: Any) -> Any:
        x = _after_gap(x, gap)
        if not holds_symbols([x, k, length]):
            return _numeric_error(x, k, length, kind, dispersion, fading)
        if not holds_symbols(x) and x == 0:
            return 1.0
        if _is_curve(fading, k, length):
            return q(
                evaluated(fading_curves.margin(fading, float(k), float(length), dispersion), x)
            )
        if fading or kind != NORMAL:
            return q(on_elements(links.margin(kind, dispersion, fading), x, k, length))
        margin = length * np.log1p(x) - k * np.log(2)
        return evaluated(atoms.TAIL, margin / (length**0.5 * root_dispersion(x, dispersion)))

    error = _applied(formula, snr=snr, bits=bits, blocklength=blocklength)
    if kind == LDPC and is_numbers:
        ldpc.warn_if_extrapolated(np.asarray(bits), error, np.asarray(blocklength))
    return error


def required_snr(
    bits: ArrayLike,
    error: ArrayLike,
    blocklength: ArrayLike,
    kind: str = NORMAL,
    *,
    dispersion: str = "awgn",
    fading: Fading | None = None,
    gap_db: float = 0.0,
) -> Any:
    """Compute the SNR that a packet needs to carry a payload with a given error probability.

    By the normal approximation, it is the x that solves::

        k log 2 = L log(1 + x) − sqrt(L) s(x) Q⁻¹(ε)

    It takes numbers only. In a `Model`, write ``fbl.max_bits(snr, ...) >= bits`` instead.

    Parameters
    ----------
    bits : array_like
        The payload k in bits, above 0 and at most 100 for each channel use.
    error : array_like
        The probability ε that the packet is lost, in (0, 0.5), or with `fading` in (0, 1).
    blocklength : array_like
        The length L of the packet, in complex channel uses.
    kind : str, default "normal"
        "normal" is the formula above. "random-coding", "sphere-packing" and "meta-converse" are
        proven bounds, and "5g-ldpc" is an estimate for real codes; `rate_bound` describes them.
        Only "normal" takes `fading` or another `dispersion`.
    dispersion : {"awgn", "iid", "unit"}, default "awgn"
        The channel dispersion s(x)², which is 1 − (1 + x)⁻², 2x / (1 + x) or 1, in that order.
    fading : Fading, optional
        Fading that the sender does not know. The error is then the mean over the fades. By default
        the channel does not fade.
    gap_db : float, default 0.0
        How much more SNR your code needs than the best one, from 0 to 100 dB.

    Returns
    -------
    float or numpy.ndarray
        The linear SNR, with the arguments broadcast together. With `fading` it is the mean at each
        antenna. The SNR of "random-coding" is enough for some code, and less than that of
        "sphere-packing" or "meta-converse" is too little for any code.

    Raises
    ------
    InputError
        If an argument is out of range, or `kind` does not go with the other arguments. Also if a
        bound gives an SNR outside −20 to 50 dB.

    Warns
    -----
    Caution
        If "5g-ldpc" is used outside the range of the simulations behind it.

    See Also
    --------
    error_probability, max_bits : The same relation, solved for the error or for the payload.

    Examples
    --------
    >>> known = fbl.required_snr(bits=256, error=1e-5, blocklength=200)
    >>> faded = fbl.required_snr(256, 1e-5, 200, fading=fbl.Fading(antennas=4))
    >>> fbl.to_db([known, faded]).round(1)
    array([ 3.5, 10.6])
    """
    if holds_symbols([bits, error, blocklength]):
        raise InputError("required_snr takes numbers; write fbl.max_bits(snr, ...) >= bits.")
    gap = _checked_gap(kind, dispersion, fading, gap_db)
    if fading is None:
        return gap * coding.required_snr(bits, error, blocklength, kind, DISPERSIONS[dispersion])
    given = {
        "bits": validation.numbers("bits", bits, validation.POSITIVE),
        "error": validation.numbers("error", error, _OPEN_PROBABILITY),
        "blocklength": validation.numbers("blocklength", blocklength, validation.REAL_BLOCKLENGTH),
    }
    k, epsilon, length = validation.broadcast(given)
    validation.numbers("bits per channel use", k / length, coding.BITS_PER_USE)
    return gap * faded.required_snr(k, epsilon, length, DISPERSIONS[dispersion], fading)


def _after_gap(snr: Any, gap: float) -> Any:
    """Divide the SNR by the linear gap. A gap of 1 adds no node to an expression."""
    return snr if gap == 1 else snr / gap


def _numeric_error(
    snr: Any, bits: Any, length: Any, kind: str, dispersion: str, fading: Fading | None
) -> Any:
    """Return the error on numbers, averaged over any fading."""
    if fading:
        return faded.mean_error(snr, bits, length, DISPERSIONS[dispersion], fading)
    if kind in BOUNDS:  # of an element beside expressions
        return coding.bound_error(snr, bits, length, kind)
    snr = snr / ldpc.gap(bits, length) if kind == LDPC else snr
    return rates.q_function(rates.margin(snr, bits, length, DISPERSIONS[dispersion]))[()]


def _is_curve(fading: Fading | None, level: Any, length: Any) -> TypeGuard[Fading]:
    """Say whether a link fades and has a fixed packet. It is then monotone, and can be proven."""
    if fading is None or holds_symbols([level, length]):
        return False
    validation.number("With fading, the payload or the error", level, validation.POSITIVE)
    return True


def _checked_gap(kind: str, dispersion: str, fading: Any, gap_db: float) -> float:
    """Check that the options go together, and return the gap as a linear ratio."""
    validation.choice("dispersion", dispersion, DISPERSIONS)
    if not isinstance(fading, Fading | None):
        raise InputError(f"fading is {fading!r}; it must be Fading(antennas, rician_k), or None.")
    if validation.choice("kind", kind, KINDS) != NORMAL and (fading or dispersion != "awgn"):
        raise InputError(
            f"kind is {kind!r}, which is for the AWGN channel alone. Only the kind 'normal' "
            "takes fading or a dispersion; for a real code, add its gap_db to that."
        )
    return float(from_db(validation.number("gap_db", gap_db, validation.GAP)))


@np.errstate(divide="ignore", invalid="ignore")
def _applied(
    formula: Callable[..., Any], ranges: dict[str, Range] | None = None, **arguments: Any
) -> Any:
    """Check the arguments and apply the formula, to whole arrays or to each symbolic element."""
    has_symbols = holds_symbols(list(arguments.values()))
    allowed = (_BESIDE_EXPRESSIONS if has_symbols else _ALLOWED) | (ranges or {})
    checked = {
        name: value if holds_symbols(value) else validation.numbers(name, value, allowed[name])
        for name, value in arguments.items()
    }
    if has_symbols:
        return elementwise(formula, *checked.values())
    return formula(*validation.broadcast(checked))

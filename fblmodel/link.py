"""The public functions of one link. Each takes numbers, or expressions of a model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.expressions import atoms, fading_curves
from fblmodel.expressions.arrays import elementwise, holds_symbols
from fblmodel.expressions.functions import evaluated, root_dispersion, two_term
from fblmodel.inputs import Range
from fblmodel.theory import fading as faded
from fblmodel.theory import rates
from fblmodel.theory.coding import ldpc
from fblmodel.theory.coding import link as coding
from fblmodel.theory.coding.ldpc import LDPC
from fblmodel.theory.coding.link import BOUNDS, KINDS, NORMAL
from fblmodel.theory.dispersions import DISPERSIONS, Dispersion
from fblmodel.theory.fading import Fading
from fblmodel.units import from_db

_INSIDE = Range("a probability in (0, 1)", lambda error: (error > 0) & (error < 1))
_ALLOWED = {
    "t": Range("a number", lambda t: ~np.isnan(t)),
    "snr": inputs.GAIN,
    "bits": inputs.NONNEGATIVE,
    "error": inputs.PROBABILITY,
    "blocklength": inputs.BLOCKLENGTH,
}
# Beside an expression, a number must keep the formula finite, and need not be whole.
_BESIDE_EXPRESSIONS = _ALLOWED | {
    "error": _INSIDE,
    "blocklength": inputs.POSITIVE,
}


def q(t: ArrayLike) -> Any:
    """The Gaussian tail Q(t) = P(N(0, 1) > t), for any t. It keeps its digits down to 1e-308."""
    return _applied(partial(evaluated, atoms.TAIL), t=t)


def q_inverse(error: ArrayLike) -> Any:
    """Q⁻¹(ε), for any probability. It is negative above ½."""
    return _applied(partial(evaluated, atoms.QUANTILE), error=error)


def rate(
    snr: ArrayLike,
    error: ArrayLike,
    blocklength: ArrayLike,
    third_order: str = "paper",
    dispersion: str = "awgn",
) -> Any:
    """log(1 + x) − s(x) Q⁻¹(ε) / sqrt(L) + a third-order term, in nats per channel use.

    `snr` is linear. The third-order term is log(L)/L for "paper", log(2L)/(2L) for "awgn"
    (the complex AWGN channel) and 0 for "none". s(x)² is 1 − (1 + x)⁻² for the dispersion
    "awgn", 2x / (1 + x) for "iid" and 1 for "unit". Arguments broadcast, and nothing is clipped,
    so the result can be negative.
    """
    term = rates.THIRD_ORDER[inputs.choice("third_order", third_order, rates.THIRD_ORDER)]
    inputs.choice("dispersion", dispersion, DISPERSIONS)

    def formula(x: Any, epsilon: Any, length: Any) -> Any:
        return two_term(x, epsilon, length, dispersion) + term(length)

    return _applied(formula, snr=snr, error=error, blocklength=blocklength)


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
    """The payload, in bits, that a packet carries at this linear SNR and error.

    By the kind "normal" it is L f / log 2, with the two-term rate f, and can be negative. Under
    fading it is 0 where fades alone lose too many packets. The other kinds are those of
    `rate_bound`, and take numbers only. Arguments broadcast.
    """
    gap = _checked_gap(kind, dispersion, fading, gap_db, snr, error, blocklength)
    if kind != NORMAL:
        lower = inputs.numbers("snr", snr, inputs.POWER) / gap
        return coding.rate_bound(lower, error, blocklength, kind) * blocklength / np.log(2)

    def formula(x: Any, epsilon: Any, length: Any) -> Any:
        if fading is None:
            return length * two_term(_less(x, gap), epsilon, length, dispersion) / np.log(2)
        if holds_symbols([x, epsilon, length]):
            return _faded(fading_curves.payload, fading, _less(x, gap), epsilon, length, dispersion)
        inputs.numbers("error", epsilon, _INSIDE)
        return faded.max_bits(x / gap, epsilon, length, DISPERSIONS[dispersion], fading)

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
    """The average error with which a packet carries `bits` at this linear SNR.

    By the kind "normal" it is Q((L log(1 + x) − k log 2) / (sqrt(L) s(x))): any value in (0, 1),
    and 1 without any signal. With `fading` it is the mean of that, and `snr` the mean at each
    antenna. By "random-coding" some code does as well, with every codeword at this SNR. By a
    converse, no code with no codeword above it does better. "5g-ldpc" is an estimate for real
    codes. Those kinds take numbers only. Arguments broadcast.
    """
    gap = _checked_gap(kind, dispersion, fading, gap_db, snr, bits, blocklength)
    if kind in BOUNDS:
        lower = inputs.numbers("snr", snr, inputs.POWER) / gap
        return coding.bound_error(lower, bits, blocklength, kind)

    def formula(x: Any, k: Any, length: Any) -> Any:
        x = x / (gap * ldpc.gap(k, length)) if kind == LDPC else _less(x, gap)
        if not holds_symbols([x, k, length]):
            return _plain_error(x, k, length, DISPERSIONS[dispersion], fading)
        if not holds_symbols(x) and x == 0:
            return 1.0
        if fading:
            return q(_faded(fading_curves.margin, fading, x, k, length, dispersion))
        margin = length * np.log1p(x) - k * np.log(2)
        return evaluated(atoms.TAIL, margin / (length**0.5 * root_dispersion(x, dispersion)))

    error = _applied(formula, snr=snr, bits=bits, blocklength=blocklength)
    if kind == LDPC:
        ldpc.warn_if_unseen(np.asarray(bits), error, np.asarray(blocklength))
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
    """The linear SNR at which a packet carries `bits` with this error. Arguments broadcast.

    With `fading` it is the mean SNR at each antenna. By "random-coding" it is enough, with every
    codeword at that SNR. By a converse, less is too little for any code with no codeword above
    it. "5g-ldpc" is an estimate for real codes. The error is the average over the codewords.
    """
    if holds_symbols([bits, error, blocklength]):
        raise InputError("required_snr takes numbers; write fbl.max_bits(snr, ...) >= bits.")
    gap = _checked_gap(kind, dispersion, fading, gap_db)
    if fading is None:
        return gap * coding.required_snr(bits, error, blocklength, kind, DISPERSIONS[dispersion])
    given = {
        "bits": inputs.numbers("bits", bits, inputs.POSITIVE),
        "error": inputs.numbers("error", error, _INSIDE),
        "blocklength": inputs.numbers("blocklength", blocklength, inputs.BLOCKLENGTH),
    }
    k, epsilon, length = inputs.broadcast(given)
    inputs.numbers("bits per channel use", k / length, coding.CARRIED)
    return gap * faded.required_snr(k, epsilon, length, DISPERSIONS[dispersion], fading)


def _less(snr: Any, gap: float) -> Any:
    return snr if gap == 1 else snr / gap


def _plain_error(snr: Any, bits: Any, length: Any, kind: Dispersion, fading: Fading | None) -> Any:
    if fading:
        return faded.mean_error(snr, bits, length, kind, fading)
    t = (np.log1p(snr) - bits * np.log(2) / length) * np.sqrt(length) / kind.root(snr)
    return rates.q_function(np.where(snr > 0, t, -np.inf))[()]


def _faded(
    curve: Callable[..., atoms.Atom], fading: Fading, snr: Any, level: Any, length: Any, kind: str
) -> Any:
    if holds_symbols([level, length]):
        raise InputError(
            "With fading, only the SNR may be an expression. For any other, average over draws: "
            "gains = fbl.draw_gains(np.ones(antennas), 2000).sum(axis=1), and then "
            "fbl.error_probability(gains * snr, bits, blocklength).mean()."
        )
    inputs.number("With fading, the payload or the error", level, inputs.POSITIVE)
    return evaluated(curve(fading, float(level), float(length), kind), snr)


def _checked_gap(kind: str, dispersion: str, fading: Any, gap_db: float, *arguments: Any) -> float:
    """The linear gap, if the options go together."""
    inputs.choice("dispersion", dispersion, DISPERSIONS)
    if not isinstance(fading, Fading | None):
        raise InputError(f"fading is {fading!r}; it must be Fading(antennas, rician_k), or None.")
    if inputs.choice("kind", kind, KINDS) != NORMAL:
        if holds_symbols(arguments):
            raise InputError(
                f"kind is {kind!r}, which takes numbers only. Solve the model with the kind "
                "'normal' and perhaps a gap_db, and then put the result's values in here."
            )
        if fading or dispersion != "awgn":
            raise InputError(
                f"kind is {kind!r}, which is for the AWGN channel alone. Only the kind 'normal' "
                "takes fading or a dispersion; for a real code, add its gap_db to that."
            )
    return float(from_db(inputs.number("gap_db", gap_db, inputs.GAP)))


@np.errstate(divide="ignore", invalid="ignore")
def _applied(formula: Callable[..., Any], **arguments: Any) -> Any:
    """The formula on checked arguments: on arrays of numbers, or else element by element."""
    has_symbols = holds_symbols(list(arguments.values()))
    allowed = _BESIDE_EXPRESSIONS if has_symbols else _ALLOWED
    checked = {
        name: value if holds_symbols(value) else inputs.numbers(name, value, allowed[name])
        for name, value in arguments.items()
    }
    if has_symbols:
        return elementwise(formula, *checked.values())
    return formula(*inputs.broadcast(checked))

"""The public functions of one link. Each takes numbers, or expressions of a model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel import inputs
from fblmodel.errors import InputError
from fblmodel.expressions import atoms
from fblmodel.expressions.arrays import elementwise, holds_symbols
from fblmodel.expressions.functions import evaluated, root_dispersion, two_term
from fblmodel.inputs import Range
from fblmodel.theory import rates
from fblmodel.theory.coding import link as coding
from fblmodel.theory.coding.link import KINDS, NORMAL
from fblmodel.theory.dispersions import DISPERSIONS

_ALLOWED = {
    "t": Range("a number", lambda t: ~np.isnan(t)),
    "snr": inputs.GAIN,
    "bits": inputs.NONNEGATIVE,
    "error": inputs.PROBABILITY,
    "blocklength": inputs.BLOCKLENGTH,
}
# Beside an expression, a number must keep the formula finite, and need not be whole.
_BESIDE_EXPRESSIONS = _ALLOWED | {
    "error": Range("a probability in (0, 1)", lambda error: (error > 0) & (error < 1)),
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
) -> Any:
    """The payload, in bits, that a packet carries at this linear SNR and error.

    By the kind "normal" it is L f / log 2, with the two-term rate f, and can be negative.
    The other kinds are those of `rate_bound`, and take numbers only. Arguments broadcast.
    """
    if _is_a_bound(kind, dispersion, snr, error, blocklength):
        nats = coding.rate_bound(snr, error, blocklength, kind)
        return nats * np.asarray(blocklength) / np.log(2)

    def formula(x: Any, epsilon: Any, length: Any) -> Any:
        return length * two_term(x, epsilon, length, dispersion) / np.log(2)

    return _applied(formula, snr=snr, error=error, blocklength=blocklength)


def error_probability(
    snr: ArrayLike,
    bits: ArrayLike,
    blocklength: ArrayLike,
    kind: str = NORMAL,
    *,
    dispersion: str = "awgn",
) -> Any:
    """The average error with which a packet carries `bits` at this linear SNR.

    By the kind "normal" it is Q((L log(1 + x) − k log 2) / (sqrt(L) s(x))): any value in (0, 1),
    and 1 without any signal. By "random-coding" some code does as well, with every codeword at
    this SNR. By a converse, no code with no codeword above it does better. Those kinds take
    numbers only. Arguments broadcast.
    """
    if _is_a_bound(kind, dispersion, snr, bits, blocklength):
        return coding.bound_error(snr, bits, blocklength, kind)

    def formula(x: Any, k: Any, length: Any) -> Any:
        margin = length * np.log1p(x) - k * np.log(2)
        if not holds_symbols([x, k, length]):
            spread = np.sqrt(length) * DISPERSIONS[dispersion].root(x)
            return rates.q_function(np.where(x > 0, margin / spread, -np.inf))[()]
        if not holds_symbols(x) and x == 0:
            return 1.0
        return evaluated(atoms.TAIL, margin / (length**0.5 * root_dispersion(x, dispersion)))

    return _applied(formula, snr=snr, bits=bits, blocklength=blocklength)


def _is_a_bound(kind: str, dispersion: str, *arguments: Any) -> bool:
    inputs.choice("dispersion", dispersion, DISPERSIONS)
    if inputs.choice("kind", kind, KINDS) == NORMAL:
        return False
    if holds_symbols(arguments):
        raise InputError(
            f"kind is {kind!r}, which takes numbers only. Solve the model with the kind 'normal', "
            "and then put the result's values in here."
        )
    if dispersion != "awgn":
        raise InputError(f"dispersion is {dispersion!r}, but only the kind 'normal' has a choice.")
    return True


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

"""A coding bound, continued beyond the range in which it has been checked.

A solver passes through any SNR x, margin t = Q⁻¹(ε) and blocklength L. So the bound is written as

    log M = L log(1 + x) − sqrt(L) s(x) t + c(x, t, L),

and outside that range the correction c keeps its value at the nearest point within it.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from fblmodel.theory import rates
from fblmodel.theory.coding.link import BOUNDS, CHECKED, ERRORS, LENGTHS, SNRS
from fblmodel.theory.dispersions import AWGN

__all__ = ["BOUNDS", "extrapolation", "margin", "max_bits"]

_MARGINS = tuple(rates.q_inverse(ERRORS[::-1]).tolist())


def _normal(snr: float, t: float, length: float) -> float:
    return float(length * np.log1p(snr) - np.sqrt(length) * AWGN.root(snr) * t)


def _nats(kind: str, snr: float, t: float, length: float) -> float:
    x, margin, uses = (
        float(np.clip(*pair)) for pair in ((snr, *SNRS), (t, *_MARGINS), (length, *LENGTHS))
    )
    bound = BOUNDS[kind](x, float(rates.q_function(margin)), uses)
    return bound + (_normal(snr, t, length) - _normal(x, margin, uses))


@np.vectorize(otypes=[float], excluded=[0])
def max_bits(kind: str, snr: float, t: float, length: float) -> Any:
    """Return the payload in bits."""
    return _nats(kind, snr, t, length) / np.log(2)


@np.vectorize(otypes=[float], excluded=[0])
def margin(kind: str, snr: float, bits: float, length: float) -> Any:
    """Return the t at which the bound carries these bits."""
    known: dict[float, float] = {}

    def excess(t: float) -> float:
        if t not in known:
            known[t] = _nats(kind, snr, t, length) - bits * np.log(2)
        return known[t]

    spread = np.sqrt(length) * AWGN.root(snr)
    for end, side in zip(_MARGINS, (-1, 1), strict=True):
        if side * excess(end) >= 0:
            return end + excess(end) / spread
    return brentq(excess, *_MARGINS, xtol=1e-13)


def extrapolation(kind: str, snr: Any, t: Any, length: Any) -> str:
    """Return a sentence if any of these links lies outside the checked range, or else nothing."""
    given = {"snr": snr, "error": rates.q_function(t), "blocklength": length}
    for name, values in given.items():
        # An answer may miss a limit at the range's end by a solver's tolerance.
        is_inside = np.any([CHECKED[name].test(values * k) for k in (1 - 1e-6, 1 + 1e-6)], axis=0)
        if not is_inside.all():
            return (
                f"At the answer, the {name} of a link is {values[~is_inside][0]:.3g}. For "
                f"{kind!r} it should be {CHECKED[name].allowed}. That link's figure is "
                "extrapolated, and is no bound."
            )
    return ""

"""The channel dispersions s(x)², at the linear SNR x."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Dispersion(NamedTuple):
    """s is concave in log(1 + x), and 0 for a silent user."""

    # s from sqrt(x), x, whether the user has power, and a square root. It is smooth in sqrt(x).
    formula: Callable[[Any, Any, Any, Callable[[Any], Any]], Any]
    slope: Callable[[Any], Any]  # s′(x), for x > 0
    variance: Callable[[Any, Any], Any]  # s², in a form whose concavity a global solver can see
    largest: float = 1.0  # of s
    jumps: bool = False  # whether s jumps at x = 0

    def root(self, snr: Any) -> Any:
        """s(x)."""
        return self.formula(np.sqrt(snr), snr, snr > 0, np.sqrt)


AWGN = Dispersion(  # s² = 1 − (1 + x)⁻²: Gaussian noise and the best codes
    lambda root_x, x, _, sqrt: root_x * sqrt(x + 2) / (1 + x),
    lambda x: 1 / ((1 + x) ** 2 * np.sqrt(x * (x + 2))),
    lambda x, _: 1 - (1 + x) ** -2,
)
DISPERSIONS = {
    "awgn": AWGN,
    "iid": Dispersion(  # s² = 2x / (1 + x): i.i.d. Gaussian codebooks
        lambda root_x, x, _, sqrt: root_x * sqrt(2 / (1 + x)),
        lambda x: 1 / ((1 + x) * np.sqrt(2 * x * (1 + x))),
        lambda x, _: 2 - 2 * (1 + x) ** -1,
        largest=2**0.5,
    ),
    "unit": Dispersion(  # s² = 1: the limit at high SNR
        lambda _, __, has_power, ___: 1.0 * has_power,
        lambda x: 0 * x,
        lambda _, has_power: has_power,
        jumps=True,
    ),
}

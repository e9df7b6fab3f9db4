"""Define the channel dispersions s(x)² as functions of the linear SNR x."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Dispersion(NamedTuple):
    """A dispersion gives s, which is concave in log(1 + x) and is 0 for a silent user.

    The formulas take expressions too.
    """

    formula: Callable[[Any, Any], Any]  # s from sqrt(x) and x. It is smooth in sqrt(x).
    slope: Callable[[Any], Any]  # s′(x), for x > 0
    variance: Callable[[Any], Any]  # s², in a form whose concavity a global solver can see
    largest: float = 1.0  # of s
    jumps: bool = False  # whether s jumps at x = 0

    def root(self, snr: Any) -> Any:
        """Return s(x), the square root of the dispersion."""
        return self.formula(np.sqrt(snr), snr)


AWGN = Dispersion(  # s² = 1 − (1 + x)⁻²: Gaussian noise and the best codes
    lambda root_x, x: root_x * (x + 2) ** 0.5 / (1 + x),
    lambda x: 1 / ((1 + x) ** 2 * np.sqrt(x * (x + 2))),
    lambda x: 1 - (1 + x) ** -2,
)
DISPERSIONS = {
    "awgn": AWGN,
    "iid": Dispersion(  # s² = 2x / (1 + x): i.i.d. Gaussian codebooks
        lambda root_x, x: root_x * (2 / (1 + x)) ** 0.5,
        lambda x: 1 / ((1 + x) * np.sqrt(2 * x * (1 + x))),
        lambda x: 2 - 2 * (1 + x) ** -1,
        largest=2**0.5,
    ),
    # s² = 1: the limit at high SNR
    "unit": Dispersion(lambda _, x: np.sign(x), lambda x: 0 * x, np.sign, jumps=True),
}

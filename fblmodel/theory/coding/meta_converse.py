"""Bound log M by the meta-converse of Polyanskiy, Poor and Verdú.

The alternative hypothesis is a Gaussian output.
"""

from typing import Any

import numpy as np

from fblmodel.theory.coding.integrals import REACH, log_integral, nodes, quantile, span
from fblmodel.theory.rates import q_inverse

# Debye's polynomials u_k(p) / p^k in p², for the Bessel function I of large order.
_DEBYE = np.array(
    [
        [3, -5, 0, 0, 0],
        [81, -462, 385, 0, 0],
        [30375, -369603, 765765, -425425, 0],
        [4465125, -94121676, 349922430, -446185740, 185910725],
    ]
) / np.array([[24], [1152], [414720], [39813120]])
_PROBE = 1e-3  # standard deviations, over which a slope is taken
_POWERS = np.arange(5.0)[:, None]


def _log_chi_square(v: Any, degrees: float, shift: float) -> Any:
    """Return the log density of v = log S, where S is noncentral χ²."""
    s, order = np.exp(v), degrees / 2 - 1
    root = np.sqrt(order**2 + shift * s)
    polynomials = _DEBYE @ (order / root) ** (2 * _POWERS)
    series = 1 + (polynomials / root ** _POWERS[1:]).sum(axis=0)
    exponent = root - (s + shift) / 2 + order * np.log(s / (order + root))
    return v + exponent + np.log(series / (2 * np.sqrt(2 * np.pi * root)))


def meta_converse(snr: float, error: float, blocklength: float) -> float:
    """No code has log M above this, in nats: M ≤ 1 / β, with m = 2L + 1 and

        P[χ²_m(m / x) > λ] = ε,    β = P[χ²_m(m (1 + x) / x) ≤ λ / (1 + x)]

    It holds for the average error, and codewords of energy at most L x each.
    """
    m = 2 * blocklength + 1
    shift, other_shift = m / snr, m * (1 + snr) / snr
    deviation = np.sqrt(2 * (m + 2 * shift)) / (m + shift)
    middle = np.log(m + shift)
    start = middle + np.log1p(q_inverse(error) * deviation)
    level = quantile(lambda v: _log_chi_square(v, m, shift), middle, deviation, error, start)
    v, centre = level - np.log1p(snr), np.log(m + other_shift)
    if v >= centre:  # β is near 1, and only its complement has digits
        length = REACH * deviation
        above = log_integral(_log_chi_square(nodes(v, length), m, other_shift), length)
        return -float(np.log1p(-np.exp(above)))
    here, below = _log_chi_square(np.array([v, v - _PROBE * deviation]), m, other_shift)
    length = -span((here - below) / (_PROBE * deviation), REACH * deviation)
    return -log_integral(_log_chi_square(nodes(v, length), m, other_shift), length)

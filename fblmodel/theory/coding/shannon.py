"""Bound log M as Shannon did in 1959, by the angle θ between a codeword and the output.

The angle is held as w = log tan(θ / 2), in which its density has a width near 1 / sqrt(dimensions)
at any SNR. Then sin θ = 1 / cosh w and cot θ = −sinh w.
"""

import math
from typing import Any

import numpy as np
from scipy.special import betaln, gammaln, stdtr

from fblmodel.theory.coding.integrals import (
    REACH,
    falling_root,
    log_integral,
    nodes,
    quantile,
    span,
    tail_span,
)
from fblmodel.theory.rates import q_inverse

_RADIAL = np.arange(-10.0, 7.5, 0.8)  # nodes along the radius, in standard deviations
_STEEPER = 2.0  # how much faster than a Gaussian the density may fall
# The case M < 2 is tested within this many nats of its estimate. The test costs an integral.
_MARGIN = 20.0
# A cap comes from its series once (d − 1) cot² θ / 2 exceeds this. A lower threshold would need
# more terms, and a higher one comes closer to where Student's tail underflows.
_SERIES_FROM = 60.0
_SERIES_TERMS = np.arange(14)


class _Angle:
    """This is the distribution of w, for a codeword of SNR x in each of d real dimensions."""

    def __init__(self, dimensions: float, snr: float) -> None:
        self.dimensions, self._length = dimensions, np.sqrt(dimensions * snr)
        self.centre = -float(np.arcsinh(np.sqrt(snr)))
        self.deviation = float(np.sqrt((1 + snr / 2) / (dimensions * (1 + snr))))

    def rough_quantile(self, error: float) -> float:
        """Estimate the w that is exceeded with this probability. The upper tail is short."""
        offset = float(q_inverse(error)) * self.deviation
        return self.centre + (math.log1p(offset) if self.centre < -1 else offset)

    def log_density(self, w: Any) -> Any:
        """Return the log density of w.

        It is the output's Gaussian density, integrated along the radius r = peak · exp(v).
        """
        d, log_sine = self.dimensions, -_log_cosh(w)
        along = -self._length * np.tanh(w)
        offset = 2 * d / (np.sqrt(along**2 + 4 * d) + along)  # of the peak from `along`
        peak = along + offset
        width = 1 / np.sqrt(d + peak**2)
        v = width[:, None] * _RADIAL
        rise = peak[:, None] * np.expm1(v)
        radial = np.exp(d * v - rise * (offset[:, None] + rise / 2)).sum(axis=1)
        at_peak = d * np.log(peak) - offset**2 / 2 - (self._length * np.exp(log_sine)) ** 2 / 2
        constant = (1 - d / 2) * np.log(2) - gammaln((d - 1) / 2) - np.log(np.pi) / 2
        step = _RADIAL[1] - _RADIAL[0]
        return constant + (d - 1) * log_sine + at_peak + np.log(step * width * radial)

    def log_cap_density(self, w: Any) -> Any:
        """Return log dc/dw, where c is the share of the sphere that `log_cap` gives."""
        return -(self.dimensions - 1) * _log_cosh(w) - betaln((self.dimensions - 1) / 2, 0.5)

    def log_cap(self, w: Any) -> Any:
        """Return log c(θ), where c is the share of the sphere within θ of a pole."""
        half, cotangent = (self.dimensions - 1) / 2, np.abs(np.sinh(w))
        far = half * cotangent**2 > _SERIES_FROM
        smaller = np.empty_like(cotangent)  # of the cap and the rest of the sphere
        smaller[~far] = np.log(stdtr(2 * half, -np.sqrt(2 * half) * cotangent[~far]))
        # Student's tail underflows, and there the hypergeometric series of I(·; a, ½) is short.
        ratios = -(_SERIES_TERMS + 0.5) / (half + 1 + _SERIES_TERMS) / cotangent[far, None] ** 2
        series = 1 + np.cumprod(ratios, axis=1).sum(axis=1)
        cap_over_density = series / (2 * half * np.tanh(np.abs(w[far])))
        smaller[far] = self.log_cap_density(w[far]) + np.log(cap_over_density)
        return np.where(w < 0, smaller, np.log1p(-np.exp(smaller)))


def _log_cosh(w: Any) -> Any:
    return np.log1p(2 * np.sinh(w / 2) ** 2)


def sphere_packing(snr: float, error: float, blocklength: float) -> float:
    """No code has log M above this, in nats: M ≤ 1 / c(θ*), where P[θ > θ*] = ε.

    It holds for the average error, and codewords of energy at most L x, hence 2L + 1 dimensions.
    """
    angle = _Angle(2 * blocklength + 1, snr)
    w = quantile(
        angle.log_density, angle.centre, angle.deviation, error, angle.rough_quantile(error)
    )
    return -float(angle.log_cap(np.array([w]))[0])


def random_coding(snr: float, error: float, blocklength: float) -> float:
    """Some code has this log M, in nats: E[min(1, (M − 1) c(θ))] = ε.

    It holds for the average error, and codewords of energy exactly L x each, in 2L dimensions.
    """
    angle = _Angle(2 * blocklength, snr)
    centre, deviation = angle.centre, angle.deviation
    first, last = centre - REACH * deviation / 2, centre + REACH * deviation

    def inwards(w: float) -> float:
        """Return how far below w the product of c and the density matters."""
        cap_slope = (angle.dimensions - 1) * math.tanh(-w)
        return -span(cap_slope - _STEEPER * max(w - centre, 0) / deviation**2, w - first)

    def residual(w: float) -> tuple[float, float]:
        """Return by how much log ε is too large if (M − 1) c = 1 at w, and its slope in w."""
        outwards, top = tail_span(w - centre, deviation), min(w, last)
        inner = nodes(top, inwards(top))
        outside, inside = angle.log_density(np.append(nodes(w, outwards), inner)).reshape(2, -1)
        caps = angle.log_cap(np.append(w, inner))
        confused = log_integral(inside + caps[1:], inwards(top)) - caps[0]
        total = np.logaddexp(log_integral(outside, outwards), confused)
        slope = -math.exp(confused - total + angle.log_cap_density(w) - caps[0])
        return total - math.log(error), slope

    # E[c] is about (1 + x/2)^−L. Where it exceeds ε, M is under 2 and the min never binds.
    if blocklength * math.log1p(snr / 2) < _MARGIN - math.log(error):
        everywhere = nodes(first, last - first)
        log_product = angle.log_density(everywhere) + angle.log_cap(everywhere)
        pairwise = log_integral(log_product, last - first)
        if math.log(error) <= pairwise:
            return math.log1p(error * math.exp(-pairwise))
    w = falling_root(residual, angle.rough_quantile(error), deviation)
    return float(np.logaddexp(0, -angle.log_cap(np.array([w]))[0]))

"""Atoms for a fading link. With the packet fixed, each is a rising function of the mean SNR alone.

The mean error is Q(t(x̄)), so it is compared in logarithms as any other error is. A solver gets a
Chebyshev series, which is flat beyond the range that it was fitted on.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebinterpolate, chebval

from fblmodel.expressions.atoms import Atom, monotone
from fblmodel.expressions.formulas import softplus
from fblmodel.expressions.nodes import Node
from fblmodel.theory import fading as theory
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.fading import Fading
from fblmodel.theory.rates import q_function, q_inverse

_T_RANGE = (-4.5, 0.0, 12.0)  # its ends, and where it bends most
_RATE_RANGE = (1.0, 60.0)  # bits per channel use: where it bends most, and its end
_DEGREES = (32, 64, 128)
_CONVERGED = 1e-12  # of the last coefficients
_SHARPNESS = 2000.0  # of the corners at the range's ends
_STEP = 1e-5  # in log x̄, for a slope


@lru_cache(maxsize=256)
def margin(fading: Fading, bits: float, length: float, dispersion: str) -> Atom:
    """Return the atom of t = Q⁻¹(the mean error)."""
    link = DISPERSIONS[dispersion], fading

    def value(snr: Any) -> Any:
        return q_inverse(theory.mean_error(snr, bits, length, *link))

    def inverse(t: Any) -> Any:
        return theory.required_snr(bits, q_function(t), length, *link)

    recipe = margin, (fading, bits, length, dispersion)
    return _curve(recipe, value, inverse, np.array(_T_RANGE))


@lru_cache(maxsize=256)
def payload(fading: Fading, error: float, length: float, dispersion: str) -> Atom:
    """Return the atom of the most bits at this mean error."""
    link = DISPERSIONS[dispersion], fading

    def inverse(bits: Any) -> Any:
        return np.where(
            bits > 0, theory.required_snr(np.maximum(bits, 1e-9), error, length, *link), np.nan
        )

    least = inverse(np.array(theory.LEAST_BITS))

    def value(snr: Any) -> Any:
        bits = np.where(snr == np.inf, np.inf, 0.0)
        carries = (snr > least) & (snr < np.inf)
        bits[carries] = theory.max_bits(snr[carries], error, length, *link)
        return bits

    recipe = payload, (fading, error, length, dispersion)
    return _curve(
        recipe, value, inverse, np.array([1.0, *np.multiply(_RATE_RANGE, max(length, 4))])
    )


def is_faded(node: Node) -> bool:
    return bool(node.atom and node.atom.recipe and node.atom.recipe[0] in (margin, payload))


def _curve(
    recipe: tuple[Any, ...], exact: Callable[[Any], Any], inverse: Callable[[Any], Any], levels: Any
) -> Atom:
    series = _Series(exact, *np.log(inverse(levels)))

    def value(snr: Any) -> Any:
        """The series is far quicker, where it holds."""
        snr = np.asarray(snr, dtype=float)
        place = series.place(np.log(snr), np.arcsinh)
        values = np.array(chebval(np.clip(place, -1, 1), series.coefficients))
        outside = ~(np.abs(place) <= 1)
        if outside.any():
            values[outside] = np.where(snr[outside] >= 0, exact(np.fmax(snr[outside], 0)), np.nan)
        return values

    def slope(snr: Any) -> Any:
        return (value(snr * np.exp(_STEP)) - value(snr * np.exp(-_STEP))) / (2 * _STEP)

    name = f"{recipe[0].__name__}{recipe[1]}"
    fading, level, length, dispersion = recipe[1]
    arguments = f"{{}}, {level!r}, {length!r}, dispersion={dispersion!r}, fading=fbl.{fading!r}"
    code = f"fbl.max_bits({arguments})"
    if recipe[0] is margin:
        code = f"fbl.q_inverse(fbl.error_probability({arguments}))"
    traits: dict[str, Any] = {"domain": (0.0, np.inf), "slope_is_by_logarithm": True, "code": code}
    return monotone(
        name, value, slope, inverse=inverse, formula=series.formula, recipe=recipe, **traits
    )


class _Series:
    """A function of y = log x̄, in a variable that is densest at its bend."""

    def __init__(self, exact: Callable[[Any], Any], low: float, bend: float, high: float) -> None:
        self._bend, self._width = float(bend), float(bend - low) / 2
        first, last = np.arcsinh((np.array([low, high]) - bend) / self._width).tolist()
        self._middle, self._half = (first + last) / 2, (last - first) / 2

        def at(place: Any) -> Any:
            return exact(np.exp(bend + self._width * np.sinh(self._middle + self._half * place)))

        for degree in _DEGREES:
            self.coefficients = chebinterpolate(at, degree)
            if np.abs(self.coefficients[-3:]).max() < _CONVERGED * np.abs(self.coefficients).max():
                break

    def place(self, y: Any, asinh: Callable[[Any], Any]) -> Any:
        """Return the position of y, which runs from −1 to 1 within the range."""
        return (asinh((y - self._bend) / self._width) - self._middle) / self._half

    def formula(self, m: Any, snr: Any) -> Any:
        place, edge = m.shared(self.place(m.log(snr), m.asinh)), 0.999
        corners = softplus(m.shared(_SHARPNESS * (place - edge)), m) - softplus(
            m.shared(-_SHARPNESS * (place + edge)), m
        )
        angle = m.shared(m.acos(place - corners / _SHARPNESS))
        return sum(c * m.cos(k * angle) for k, c in enumerate(self.coefficients.tolist()))

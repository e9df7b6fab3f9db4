"""A stand-in for `fbl` whose variables hold numbers, so that building a model evaluates it."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

TOLERANCE = 1e-6
DISPERSIONS = {
    "awgn": lambda snr: snr * (2 + snr) / (1 + snr) ** 2,
    "iid": lambda snr: 2 * snr / (1 + snr),
}


class Rule(NamedTuple):
    small: np.ndarray
    large: np.ndarray
    equal: bool = False

    def excess(self):
        """The worst violation, as a share of the largest number in the rule."""
        gap = self.small - self.large
        size = max(np.abs(self.small).max(), np.abs(self.large).max(), 1e-300)
        return np.max(np.abs(gap) if self.equal else gap) / size


class Held(np.ndarray):
    """An array whose comparisons keep both of their sides."""

    def __getitem__(self, index):
        return held(np.asarray(self)[index])

    def __le__(self, other):
        return Rule(np.asarray(self), np.asarray(other))

    def __ge__(self, other):
        return Rule(np.asarray(other), np.asarray(self))

    def __eq__(self, other):
        return Rule(np.asarray(self), np.asarray(other), equal=True)


def held(value):
    return np.asarray(value).view(Held)


class Verdict(NamedTuple):
    sense: int  # 1 to maximise, -1 to minimise
    objective: float
    rules: list
    outside: list  # the variables that break their own declaration

    def broken(self, tolerance=TOLERANCE):
        excesses = enumerate(rule.excess() for rule in self.rules)
        rules = [f"rule {i} by {excess:.2g}" for i, excess in excesses if not excess <= tolerance]
        undefined = [] if np.isfinite(self.objective) else ["the objective is undefined"]
        return self.outside + rules + undefined


class Plain:
    def __init__(self, values):
        self.values = values
        self.outside = []

    def Variable(self, name, shape=(), low=-np.inf, high=np.inf, kind="real"):
        value = np.reshape(self.values[name], shape) * 1.0
        if kind != "complex" and not np.all((low <= value) & (value <= high)):
            self.outside.append(f"{name} is out of bounds")
        if kind == "integer" and np.any(value % 1):
            self.outside.append(f"{name} is not whole")
        return held(value)

    def Parameter(self, name, value):
        return held(value)

    def Model(self, objective, constraints=()):
        return Verdict(*objective, list(constraints), self.outside)

    def Maximize(self, value):
        return 1, float(value)

    def Minimize(self, value):
        return -1, float(value)

    def q(self, argument):
        return held(ndtr(-argument))

    def q_inverse(self, error):
        return held(-ndtri(error))

    def error_probability(self, snr, bits, blocklength, dispersion="awgn"):
        spare = blocklength * np.log1p(snr) - bits * np.log(2)
        return self.q(spare / np.sqrt(blocklength * DISPERSIONS[dispersion](snr)))

    def max_bits(self, snr, error, blocklength, dispersion="awgn"):
        backoff = np.sqrt(blocklength * DISPERSIONS[dispersion](snr)) * self.q_inverse(error)
        return (blocklength * np.log1p(snr) - backoff) / np.log(2)


def evaluate(build, values):
    """The verdict on a point, for a function that builds a model from the package."""
    with np.errstate(all="ignore"):
        return build(Plain(values))

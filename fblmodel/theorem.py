"""Theorem 1, the best errors for given powers: completed, and as printed.

Both give ε_i = min(z, ε̄_i). docs/theorem.md has the derivation. Users lie along the last axis.
"""

from typing import Any

import numpy as np

from fblmodel.inputs import Array
from fblmodel.rates import q_function, root_dispersion
from fblmodel.scenario import Scenario


def _stationary_points(scenario: Scenario, snr: Array, shannon: Any) -> tuple[Array, Array]:
    """The sorted caps, and β_k for each; ∞ where the cost falls throughout.

    β_k = Q(sqrt(2 log(sqrt(L) (1 − ω) SR∞ / (ε̄_N ω sqrt(2π) Σ_{i≥k} s(x_i)))))
    """
    order = np.argsort(scenario.max_error)
    caps = scenario.max_error[order]
    tail = np.cumsum(root_dispersion(snr)[..., order[::-1]], axis=-1)[..., ::-1]
    if scenario.weight == 1:
        return caps, np.full_like(tail, np.inf)
    cost = np.sqrt(scenario.blocklength) * (1 - scenario.weight) * np.asarray(shannon)[..., None]
    benefit = np.sqrt(2 * np.pi) * tail
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = np.log(cost) - np.log(scenario.weight) - np.log(benefit) - np.log(caps[-1])
        beta = np.where(logarithm >= 0, q_function(np.sqrt(2 * logarithm)), np.inf)
    return caps, np.where((benefit > 0) & (scenario.weight > 0), beta, 0.0)


def completed(scenario: Scenario, snr: Array, shannon: Any) -> Array:
    """z = max_k min(β_k, ε̄_k), which covers the optimum that lies on a kink."""
    caps, beta = _stationary_points(scenario, snr, shannon)
    z = np.minimum(beta, caps).max(axis=-1, keepdims=True)
    return np.asarray(np.minimum(z, scenario.max_error))


def printed(scenario: Scenario, snr: Array, shannon: Any) -> Array:
    """z = β_k where β_k lies in (ε̄_{k−1}, ε̄_k], and ε̄_N otherwise. Wrong on a kink."""
    caps, beta = _stationary_points(scenario, snr, shannon)
    inside = (beta > np.concatenate([[0.0], caps[:-1]])) & (beta <= caps)
    z = np.where(inside, beta, caps[-1]).min(axis=-1, keepdims=True)
    return np.asarray(np.minimum(z, scenario.max_error))

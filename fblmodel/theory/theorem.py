"""Compute the best errors for given powers by Theorem 1, both completed and as printed.

At fixed powers, the paper's objective leaves this cost to minimise, over errors ε_i ≤ ε̄_i:

    ω Σ s(x_i) Q⁻¹(ε_i) / (SR∞ sqrt(L_i)) + (1 − ω) z / ε̄_N

Here z is the largest error, and ε̄_N the largest cap. The optimum has ε_i = min(z, ε̄_i), so the cost
is a convex function of z, with a kink at each cap. Its minimum is a stationary point or a kink.
The paper prints only the first case, and the completed theorem has both.

docs/theorem.md has the derivation. Users lie along the last axis.
"""

from typing import Any, NamedTuple

import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.theory.rates import q_function


class Tradeoff(NamedTuple):
    """These are the data of the error step, which weighs the sum rate against the largest error."""

    caps: Array  # ε̄_i, the largest error that each user accepts
    weight: float  # ω, from 0 (only the largest error counts) to 1 (only the sum rate)
    shannon: Any  # SR∞, Shannon's sum rate under water-filling
    spread: Array  # s(x_i) / sqrt(L_i), the rate lost for each unit of Q⁻¹(ε_i)


def _stationary_points(step: Tradeoff) -> tuple[Array, Array]:
    """Return the sorted caps, and β_k for each, which is ∞ where the cost falls throughout.

    β_k is the best z if users k to N, in the order of their caps, all have the error z:

    β_k = Q(sqrt(2 log((1 − ω) SR∞ / (ε̄_N ω sqrt(2π) Σ_{i≥k} s(x_i) / sqrt(L_i)))))
    """
    order = np.argsort(step.caps)
    caps = step.caps[order]
    spread_from_k = np.cumsum(step.spread[..., order[::-1]], axis=-1)[..., ::-1]
    if step.weight == 1:
        return caps, np.full_like(spread_from_k, np.inf)
    cost = (1 - step.weight) * np.asarray(step.shannon)[..., None]
    benefit = np.sqrt(2 * np.pi) * spread_from_k
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithm = np.log(cost) - np.log(step.weight) - np.log(benefit) - np.log(caps[-1])
        beta = np.where(logarithm >= 0, q_function(np.sqrt(2 * logarithm)), np.inf)
    return caps, np.where((benefit > 0) & (step.weight > 0), beta, 0.0)


def completed(step: Tradeoff) -> Array:
    """Return the errors for z = max_k min(β_k, ε̄_k), which covers an optimum on a kink."""
    caps, beta = _stationary_points(step)
    z = np.minimum(beta, caps).max(axis=-1, keepdims=True)
    return np.asarray(np.minimum(z, step.caps))


def printed(step: Tradeoff) -> Array:
    """Return the errors for z = β_k where that lies in (ε̄_{k−1}, ε̄_k], and else for z = ε̄_N.

    They are wrong where the optimum lies on a kink.
    """
    caps, beta = _stationary_points(step)
    inside = (beta > np.concatenate([[0.0], caps[:-1]])) & (beta <= caps)
    z = np.where(inside, beta, caps[-1]).min(axis=-1, keepdims=True)
    return np.asarray(np.minimum(z, step.caps))

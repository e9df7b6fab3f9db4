"""Compute NOMA's cross gains, and the least powers that meet SINR targets under interference.

The cross gain G_ij is from user j's signal to receiver i. Users lie along the last two axes.
"""

from typing import Any

import numpy as np

from fblmodel.helpers.validation import Array


def _is_stronger(gains: Array) -> Any:
    """Say at [i, j] whether user j has the higher gain. In a tie, the earlier user has."""
    rank = np.argsort(np.argsort(-gains, axis=-1, kind="stable"), axis=-1)
    return rank[..., None, :] < rank[..., :, None]


def noma_downlink(gains: Array) -> Array:
    """Return G_ij = g_i where j is stronger: a receiver cancels the weaker users' signals."""
    return np.where(_is_stronger(gains), gains[..., :, None], 0.0)


def noma_uplink(gains: Array) -> Array:
    """Return G_ij = g_j where j is weaker: the receiver decodes and cancels the strongest first."""
    return np.asarray(gains[..., None, :] * np.swapaxes(_is_stronger(gains), -1, -2))


NOMA = {"noma-downlink": noma_downlink, "noma-uplink": noma_uplink}


def noise_rise(coupling: Array | None, share: Array) -> Any:
    """Return (σ² + interference) / σ² = 1 + Σ_j b_ij u_j, at the shares u of the budget."""
    return 1.0 if coupling is None else 1 + (coupling @ share[..., None])[..., 0]


def spectral_radius(alone: Array, coupling: Array) -> float:
    """Return the spectral radius of the map in `least_shares`.

    The targets can be met exactly if it is below 1.
    """
    return float(np.abs(np.linalg.eigvals(alone[:, None] * coupling)).max())


def least_shares(alone: Array, coupling: Array) -> Array:
    """Return the least u with u_i = alone_i (1 + Σ_j coupling_ij u_j), or ∞ if there is none.

    `alone` is the share of the budget with which each user meets its target without interference.
    """
    system = np.eye(len(coupling)) - alone[..., :, None] * coupling
    singular = np.linalg.slogdet(system)[0] == 0
    system[singular] = np.eye(len(coupling))
    shares = np.where(alone > 0, np.linalg.solve(system, alone[..., None])[..., 0], 0.0)
    # Only a radius below 1 gives a solution that is positive.
    exists = ((shares > 0) | (alone == 0)).all(axis=-1) & ~singular
    return np.where(exists[..., None] | (alone == 0), shares, np.inf)

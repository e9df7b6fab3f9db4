"""Maximise Shannon's sum rate by water-filling. Users lie along the last axis."""

from typing import Any

import numpy as np

from fblmodel.helpers.validation import Array


def waterfill_shares(full_snr: Array) -> Array:
    """Return the shares u_i = max(0, level − 1/a_i) with Σ u_i = 1, or all 0 if every a_i is.

    a_i is the SNR that user i would have with the whole budget. The level is found by sorting: it
    is the least, over k, of the level that the budget reaches if the k strongest users share it.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        bottom = 1 / full_snr
        # Heights over the lowest bottom keep their digits at low SNR. A user above 1 gets no power,
        # so clipping at 2 changes no share, and removes the infinities.
        height = np.fmin(bottom - bottom.min(axis=-1, keepdims=True), 2.0)
    filled = 1 + np.cumsum(np.sort(height, axis=-1), axis=-1)
    level = (filled / np.arange(1, height.shape[-1] + 1)).min(axis=-1, keepdims=True)
    return np.where(full_snr > 0, np.maximum(level - height, 0.0), 0.0)


def shannon_sum_rate(full_snr: Array) -> Any:
    """Return SR∞ = Σ log(1 + a_i u_i) under water-filling, in nats per channel use."""
    return np.log1p(full_snr * waterfill_shares(full_snr)).sum(axis=-1)

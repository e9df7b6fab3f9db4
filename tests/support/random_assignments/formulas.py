"""The closed forms and bisections that settle the real variables once the whole ones are fixed."""

import numpy as np
from scipy.special import ndtr, ndtri

LOG_2 = np.log(2)


def deviation(snr):
    """Return the square root of the dispersion, s = sqrt(1 − (1 + snr)⁻²)."""
    return np.sqrt(snr * (2 + snr)) / (1 + snr)


def max_bits(snr, error, length):
    """Return the bits in a packet, (L log(1 + snr) − sqrt(L) s Q⁻¹(error)) / log 2."""
    return (length * np.log1p(snr) + np.sqrt(length) * deviation(snr) * ndtri(error)) / LOG_2


def error_probability(snr, bits, length):
    """Return the error at which a packet carries these bits."""
    return ndtr((bits * LOG_2 - length * np.log1p(snr)) / (np.sqrt(length) * deviation(snr)))


def required_length(snr, bits, error):
    """Return the channel uses that carry these bits, from a quadratic in their square root."""
    capacity = np.log1p(snr)
    backoff = -deviation(snr) * ndtri(error)
    root = (backoff + np.sqrt(backoff**2 + 4 * capacity * bits * LOG_2)) / (2 * capacity)
    return root**2


def required_snr(bits, error, length):
    """Return the least SNR that carries a positive number of bits."""
    log_snr = bisect(lambda guess: max_bits(np.exp(guess), error, length) >= bits, 30.0, -30.0)
    return np.exp(log_snr)


def bisect(holds, inside, outside):
    """Return the last point at which a condition holds, from `inside` towards `outside`."""
    for _ in range(50):
        middle = (inside + outside) / 2
        is_inside = holds(middle)
        inside = np.where(is_inside, middle, inside)
        outside = np.where(is_inside, outside, middle)
    return inside


def water_filling(gain, budget):
    """Return the powers along the last axis that maximise Σ log(1 + gain p) within a budget."""
    floor = 1 / gain
    counts = np.arange(1, gain.shape[-1] + 1)
    levels = (budget + np.sort(floor).cumsum(-1)) / counts
    return poured(levels.min(-1, keepdims=True), floor)


def inverse_water_filling(gain, nats):
    """Return the least powers along the last axis with which Σ log(1 + gain p) reaches `nats`."""
    floor = 1 / gain
    counts = np.arange(1, gain.shape[-1] + 1)
    levels = np.exp((nats + np.log(np.sort(floor)).cumsum(-1)) / counts)
    return poured(levels.min(-1, keepdims=True), floor)


def poured(level, floor):
    """Return the depth of water over each floor. A channel without gain stays dry."""
    return np.where(floor < level, level - floor, 0.0)


def least_powers(gain, cross, noise, snr):
    """Return the powers at which each link has exactly its SNR under interference.

    They solve (diag(gain / snr) − cross) p = noise. By Perron and Frobenius, the SNRs can be
    reached only if that solution is positive, and then no feasible point has a lower power.
    """
    matrix = np.diag(gain / snr) - cross
    return np.linalg.solve(matrix, np.full((*cross.shape[:-1], 1), noise))[..., 0]

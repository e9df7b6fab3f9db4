"""Two users who share a frame and a power budget, as a Model with a closed form for its powers."""

from types import SimpleNamespace

import numpy as np

import fblmodel as fbl

BITS, FRAME, CAP = 256, 400, 1e-5
GAINS = np.random.default_rng(0).uniform(0.5, 2, (6, 2))


def least_energy(bits=BITS, high=50):
    """Return the model of the least energy with which both packets arrive, and its parts."""
    gain, limit = fbl.Parameter("gain", [0.5, 2.0]), fbl.Parameter("limit", float(high))
    power = fbl.Variable("power", 2, low=0, high=1e3)
    share = fbl.Variable("share", low=0.2, high=0.8)
    length = FRAME * np.hstack([share, 1 - share])
    error = fbl.error_probability(gain * power, bits, length)
    rules = [fbl.Constraint("reliable", error <= CAP), fbl.Constraint("limit", power <= limit)]
    model = fbl.Model(fbl.Minimize(power @ length), rules, metrics={"peak": power.max()})
    return SimpleNamespace(model=model, gain=gain, power=power, share=share, error=error)


def needed_snr(share):
    """Return each user's least SNR, by bisection on the formula in plain NumPy."""
    length = FRAME * np.array([share, 1 - share])
    low, high = np.zeros(2), np.full(2, 1e3)
    for _ in range(80):
        snr = (low + high) / 2
        spread = np.sqrt(length * (1 - (1 + snr) ** -2))
        fits = length * np.log1p(snr) - spread * fbl.q_inverse(CAP) >= BITS * np.log(2)
        low, high = np.where(fits, low, snr), np.where(fits, snr, high)
    return high


def energy(share, gain):
    return (needed_snr(share) / gain) @ (FRAME * np.array([share, 1 - share]))


def inversion(k):
    """The best powers for a given share."""
    return {"power": needed_snr(k.share) / k["gain"]}


def even_inversion(k):
    """The same at an even split, which is optimal only for equal gains."""
    return {"share": 0.5, "power": needed_snr(0.5) / k.gain}

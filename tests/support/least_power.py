"""A small least-power model, and its optimum in closed form."""

import numpy as np

import fblmodel as fbl


def least_power(target=1e-5):
    power, gain = fbl.Variable("power", shape=2, low=0), fbl.Parameter("gain", [0.5, 2.0])
    error = fbl.error_probability(gain * power, 256, 200)
    return fbl.Model(fbl.Minimize(power.sum()), [fbl.Constraint("each", error <= target)]), gain


def needed(gains, target=1e-5):
    return fbl.required_snr(256, target, 200) / np.asarray(gains)

"""The formulas of docs/cells-and-rates.md."""

from types import SimpleNamespace

import numpy as np
from scipy.special import ndtri

VARIANCE = {
    "awgn": lambda x: x * (2 + x) / (1 + x) ** 2,
    "iid": lambda x: 2 * x / (1 + x),
    "unit": lambda x: 1.0 * (x > 0),
}
LEAST_ERROR = 1e-315


class Radio:
    def __init__(self, problem):
        self.gain = np.array(problem.gains, dtype=float)
        self.noise = problem.noise_power
        self.cross = cross_gains(self.gain, problem.interference)
        self.variance = VARIANCE[problem.dispersion]

    def quantities(self, point):
        """The `v` that a function sees at this point."""
        power, error, length = point
        snr = self.gain * power / (self.noise + self.cross @ power)
        # A silent user may have an error of 0, and 0 times infinity is no number.
        backoff = -ndtri(np.maximum(error, LEAST_ERROR))
        rate = np.log1p(snr) - np.sqrt(self.variance(snr) / length) * backoff
        return SimpleNamespace(
            power=power,
            error=error.astype(np.longdouble),  # so that 1 - error keeps more digits
            blocklength=length,
            gain=self.gain,
            snr=snr,
            rate=rate,
            bits=rate * length / np.log(2),
            served=1.0 * (power > 0),
        )


def cross_gains(gain, interference):
    users = len(gain)
    if interference is None:
        return np.zeros((users, users))
    if not isinstance(interference, str):
        return np.array(interference, dtype=float)
    rank = np.argsort(np.argsort(-gain, kind="stable"))  # 0 for the strongest
    if interference == "noma-downlink":
        return gain[:, None] * (rank[None, :] < rank[:, None])
    return gain[None, :] * (rank[None, :] > rank[:, None])


def shannon_sum_rate(problem):
    """SR∞: water-filling, without interference."""
    floors = np.sort(problem.noise_power / np.array(problem.gains))
    levels = (problem.power_budget + floors.cumsum()) / np.arange(1, len(floors) + 1)
    return float(np.log(np.maximum(levels.min() / floors, 1)).sum())

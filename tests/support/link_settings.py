"""Cells with interference or with blocklengths to choose, and the SNR that a payload needs."""

import numpy as np
from scipy.optimize import brentq

import fblmodel as fbl
from support.scenarios import EXAMPLE

CELL = EXAMPLE.replace(power_budget=20)
CROSS = np.array([[0, 3, 1, 2], [1, 0, 4, 1], [2, 2, 0, 5], [1, 3, 2, 0]]) / 100
LOUD = CELL.replace(interference=CROSS)
SHARED = CELL.replace(blocklength=fbl.Between(100, 400))


def frame(limit):
    return fbl.Constraint("frame", lambda v: v.blocklength.sum() <= limit)


def snr_for(bits, error, length, dispersion="awgn"):
    def missing(x):
        return fbl.rate(x, error, length, "none", dispersion) * length / np.log(2) - bits

    return brentq(missing, 1e-3, 1e9, xtol=1e-15, rtol=1e-14)

"""A plateau is told from an optimum at which some packets are always lost."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import fblmodel as fbl


def test_lost_draws_in_a_mean_make_no_plateau():
    snr = np.geomspace(0.01, 300, 40)

    def goodput(bits):
        return bits * (1 - fbl.error_probability(snr, bits, 200).mean())

    result = fbl.solve(fbl.Model(fbl.Maximize(goodput(fbl.Variable("bits", low=1)))))
    near = float(result.values["bits"]) + np.array([-5, 5])
    best = minimize_scalar(lambda bits: -goodput(bits), bounds=near)
    assert (result.status, result.objective) == ("converged", pytest.approx(-best.fun, rel=1e-8))

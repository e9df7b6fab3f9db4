"""Random gains have the stated distributions."""

import numpy as np
import pytest
from scipy import stats

import fblmodel as fbl


def test_the_channel_has_the_stated_distributions():
    rayleigh = fbl.draw_gains([2.0], 5000)[:, 0]
    assert stats.kstest(rayleigh, stats.expon(scale=2).cdf).pvalue > 0.01
    rician = fbl.draw_gains([1.0], 5000, rician_k=4)[:, 0]
    assert stats.kstest(rician * 10, stats.ncx2(2, 8).cdf).pvalue > 0.01
    shadowing = fbl.to_db(fbl.draw_gains([2.0], 5000, shadowing_db=8)[:, 0] / rayleigh)
    assert stats.kstest(shadowing, stats.norm(scale=8).cdf).pvalue > 0.01
    assert fbl.path_gain(10, 3, 0.5) == pytest.approx(5e-4)
    np.testing.assert_array_equal(fbl.draw_gains([2, 1], 9)[:, 0], rayleigh[:9])

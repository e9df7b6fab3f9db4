"""Each dispersion gives the rate that its formula states."""

import numpy as np
import pytest

import fblmodel as fbl


@pytest.mark.parametrize(
    ("dispersion", "variance"), [("awgn", 1 - 1 / 9), ("iid", 4 / 3), ("unit", 1)]
)
def test_each_dispersion_is_its_formula(dispersion, variance):
    right = np.log(3) - np.sqrt(variance / 200) * 3.090232306167813
    assert fbl.rate([2, 0], 1e-3, 200, "none", dispersion) == pytest.approx([right, 0])

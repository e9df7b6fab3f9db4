"""The normal approximation and water-filling agree with independent values."""

import mpmath
import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.theory import rates
from fblmodel.theory.dispersions import AWGN
from fblmodel.theory.waterfilling import waterfill_shares
from support.paths import DATA


def test_awgn_rate_equals_spectre():
    length, snr_db, error, expected, _ = np.loadtxt(
        DATA / "spectre_awgn.csv", delimiter=",", skiprows=1, unpack=True
    )
    found = fbl.rate(fbl.from_db(snr_db), error, length, third_order="awgn")
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("small", [0.4, 1e-3, 1e-9, 1e-12, 1e-15])
def test_q_inverse_and_dispersion_agree_with_mpmath(small):
    with mpmath.workdps(60):
        exact = mpmath.mpf(small)
        t = float(mpmath.sqrt(2) * mpmath.erfinv(1 - 2 * exact))
        s = float(mpmath.sqrt(1 - 1 / (1 + exact) ** 2))
    assert rates.q_inverse(small) == pytest.approx(t, rel=1e-14, abs=0)
    assert AWGN.root(small) == pytest.approx(s, rel=1e-14, abs=0)


def test_rate_broadcasts_and_never_clips():
    table = fbl.rate([[0.0], [0.05]], [1e-9, 0.0], 100)
    np.testing.assert_allclose(table[0], np.log(100) / 100)
    assert table[1, 0] < 0
    assert table[1, 1] == -np.inf


@pytest.mark.parametrize(
    "arguments",
    [(-1, 0.1, 100), (1, 2, 100), (1, 0.1, 0), (1, 0.1, 100, "x"), ([1, 2], [0.1] * 3, 9)],
)
def test_rate_refuses_bad_arguments(arguments):
    with pytest.raises(fbl.InputError):
        fbl.rate(*arguments)


@pytest.mark.parametrize(
    ("full_snr", "shares"),
    [([2, 4, 0.1], [3 / 8, 5 / 8, 0]), ([1e-20, 1e-20, 0], [0.5, 0.5, 0]), ([0, 0], [0, 0])],
)
def test_waterfilling(full_snr, shares):
    np.testing.assert_allclose(waterfill_shares(np.array(full_snr, dtype=float)), shares)

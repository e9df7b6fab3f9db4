"""NumPy's functions and the link's formulas mean on variables what they mean on numbers."""

import mpmath
import numpy as np
import pytest

import fblmodel as fbl

RNG = np.random.default_rng(0)
REAL = RNG.uniform(0.5, 2, (2, 3))
COMPLEX = RNG.normal(size=(2, 3)) + 1j * RNG.normal(size=(2, 3))


@pytest.fixture(scope="module")
def pinned():
    """A result in which a real and a complex matrix have known values."""
    x, z = fbl.Variable("x", (2, 3)), fbl.Variable("z", (2, 3), kind="complex")
    return x, z, fbl.solve(fbl.Model(fbl.Minimize(x.sum()), [x == REAL, z == COMPLEX]), starts=1)


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, z: x @ x.T + np.diag(x[:, 0]) - np.diag(x @ x.T),
        lambda x, z: np.hstack([x[0, 0], x[1], 2.0]) * np.cumsum(x)[:5],
        lambda x, z: np.max(np.hstack([x[0, 0], x[1, 1]])) + x.min(axis=0) + x.std(axis=1)[:, None],
        lambda x, z: np.sin(x) * np.cos(x[0]) + np.tan(x / 3) - np.arctan(x) + np.tanh(x),
        lambda x, z: x ** x[::-1] + 2**x + np.hypot(x, 1) + fbl.from_db(x) - fbl.from_db(x[0, 0]),
        lambda x, z: np.linalg.norm(x) + np.linalg.norm(z, axis=0) + np.linalg.norm(z[0], 1),
        lambda x, z: z.conj() @ z.T + (1 - 2j) * z[:, :2] / z[0, 0] - x[0, 0] * 1j,
        lambda x, z: np.real(z) * z.imag + np.abs(z) ** 2 - np.imag(z**2 + z**-1),
        lambda x, z: COMPLEX @ np.exp(1j * x).T + np.exp(z).sum(axis=1) + np.vdot(z[0], z[1]),
        lambda x, z: fbl.q(9 * (x - 1)) + fbl.q_inverse(x / 2.1),
        lambda x, z: fbl.error_probability(x, 200 * x[0], 200, dispersion="iid"),
        lambda x, z: fbl.max_bits(x, x[0] / 2.1, 150) + fbl.rate(x, 1e-3, 150, dispersion="unit"),
    ],
)
def test_an_expression_means_what_numpy_means(formula, pinned):
    x, z, result = pinned
    np.testing.assert_allclose(result.value(formula(x, z)), formula(REAL, COMPLEX), rtol=1e-7)


@pytest.mark.parametrize("t", [-30, -3, 0, 2, 37])
def test_q_keeps_its_digits(t):
    assert fbl.q(t) == pytest.approx(float(mpmath.ncdf(-t)), rel=1e-12, abs=0)
    assert t < -8 or fbl.q_inverse(fbl.q(t)) == pytest.approx(t, abs=1e-12)


@pytest.mark.parametrize("error", [1e-200, 1e-5, 0.5, 0.99])
def test_the_payload_and_the_error_are_inverses_on_both_sides_of_a_half(error):
    bits = fbl.max_bits(50.0, error, 200)
    assert fbl.error_probability(50.0, bits, 200) == pytest.approx(error, rel=1e-9, abs=0)
    assert (fbl.error_probability(0, 100, 200), fbl.max_bits(0, error, 200)) == (1, 0)

"""Finite differences keep their digits, stay within their range, and tell a kink from a curve."""

import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.stats import norm

from fblmodel.expressions.black_boxes.differences import Points, expansion, is_rough


def at(*x, low=-1e300, high=1e300):
    x = np.array(x, float)[:, None]
    return Points(x, np.full(x.shape, low), np.full(x.shape, high))


def derivatives(function, points):
    found = expansion(function, points, function(points.x), with_bends=True)
    return found.slopes.squeeze(), found.bends.squeeze()


@pytest.mark.parametrize("x", [0.0, 1e-13, -1e-7, 1.0, 30.0])
def test_the_slope_of_a_tail_keeps_its_digits(x):
    slope, _ = derivatives(norm.sf, at(x))
    assert slope / -norm.pdf(x) == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-15, 1.0, 1e15])
def test_two_arguments_have_their_mixed_derivative_in_any_unit(unit):
    slopes, bends = derivatives(lambda x: np.sin(x[:1] * x[1:] / unit**2), at(unit, 2 * unit))
    cos, sin = np.cos(2), np.sin(2)
    np.testing.assert_allclose(slopes * unit, [2 * cos, cos], rtol=1e-7)
    mixed = cos - 2 * sin
    np.testing.assert_allclose(bends * unit**2, [[-4 * sin, mixed], [mixed, -sin]], rtol=1e-3)


@pytest.mark.parametrize("x", [1.0, 2.0])
@pytest.mark.parametrize("is_known", [True, False])
def test_the_end_of_a_range_has_a_slope_from_within(x, is_known):
    def cube(points):
        is_inside = (points >= 1) & (points <= 2)
        assert is_inside.all() or not is_known
        return np.where(is_inside, points**3, np.nan)

    slope, _ = derivatives(cube, at(x, low=1, high=2) if is_known else at(x))
    assert slope == pytest.approx(3 * x**2, rel=1e-7)


@pytest.mark.parametrize(
    ("function", "x", "rough"),
    [
        (lambda x: np.abs(x - 2) + 1, 2.00001, True),
        (np.floor, 2.5, True),
        (lambda x: x + 1e-4 * np.sin(1e9 * x), 2.0, True),
        (lambda x: np.abs(x - 2) + 1, 2.01, False),
        (lambda x: (x - 2) ** 2, 2.0, False),
        (lambda x: np.cos(x - 2), 2.0, False),
        (norm.sf, 30.0, False),
        (norm.sf, -30.0, False),
        (PchipInterpolator([0, 2, 3, 4], [0, -0.4, -1.2, -2.7]), 3.0, False),
    ],
)
def test_what_is_rough(function, x, rough):
    points = at(x)
    assert is_rough(function, points, function(points.x)).any() == rough

"""A phase has no false bounds, and a variable that only looks like one keeps its bounds."""

import numpy as np
import pytest

import fblmodel as fbl

RNG = np.random.default_rng(3)
PATHS = RNG.normal(size=25) + 1j * RNG.normal(size=25)


@pytest.mark.parametrize(
    ("low", "high", "factor"),
    [(0, 2 * np.pi, 1), (-180, 180, np.pi / 180), (3, 4, 2 * np.pi), (0, None, 1), (0, 6.28, 1)],
)
@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
def test_one_start_brings_all_paths_into_phase(low, high, factor, solver):
    phase = fbl.Variable("phase", 24, low=low, high=high)
    turn = fbl.Parameter("factor", factor) * phase
    gain = np.abs(PATHS[0] + PATHS[1:] @ np.exp(1j * turn)) ** 2
    result = fbl.solve(fbl.Model(fbl.Maximize(gain)), starts=1, solver=solver)
    assert result.objective == pytest.approx(np.abs(PATHS).sum() ** 2, rel=1e-8)
    assert result.values["phase"].min() >= low
    assert result.values["phase"].max() <= (high or np.inf)


@pytest.mark.parametrize(
    ("formula", "high"),
    [
        (lambda x: np.cos(x + 0.5), 5.0),
        (lambda x: np.cos(x + 0.5) - x / 20, 2 * np.pi),
        (lambda x: np.cos(x + 0.5) + np.cos(1.5 * x + 0.5), 2 * np.pi),
        (lambda x: np.cos(x**2 / 20 + 0.5), 2 * np.pi),
    ],
)
def test_a_bound_within_a_period_stays(formula, high):
    x = fbl.Variable("x", low=0, high=high)
    best = formula(np.linspace(0, high, 200_001)).max()
    assert fbl.solve(fbl.Model(fbl.Maximize(formula(x)))).objective == pytest.approx(best)

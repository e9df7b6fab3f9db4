"""The paper's Algorithm 1 runs as published, and ends at a KKT point."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.methods.alternating.steps import power_lagrangian
from support.scenarios import (
    CAPS,
    EQUAL,
    assert_feasible,
    reference,
    residual,
)


def test_algorithm_1_ends_feasible_at_a_kkt_point():
    for scenario, case in reference("joint"):
        result = fbl.solve(scenario, "paper")
        assert_feasible(result)
        assert residual(scenario, "power", result.power, result.error) < 1e-6
        assert result.objective <= case["objective"] + 1e-7


def test_algorithm_1_is_the_published_one(monkeypatch):
    stages, maximise = [], power_lagrangian._maximise

    def watched(scenario, q, start, mu, zeta):
        stages.append((start, mu, zeta, maximise(scenario, q, start, mu, zeta)))
        return stages[-1][-1]

    monkeypatch.setattr(power_lagrangian, "_maximise", watched)
    assert fbl.solve(EQUAL, "paper").error.tolist() == CAPS  # the printed theorem's mistake
    (start, mu, zeta, power), second, third = stages[:3]
    np.testing.assert_array_equal(start, EQUAL.waterfilling())
    assert (mu, zeta, second[1], third[1]) == (1, 0.15, 2, 4)
    assert second[2] == pytest.approx(0.15 - (EQUAL.power_budget - power.sum()))

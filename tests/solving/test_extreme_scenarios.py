"""The default method reaches the optimum over the whole legal range of scenarios."""

import numpy as np
import pytest

import fblmodel as fbl
from support.extreme_scenarios import extreme_scenario, shortfall


@pytest.mark.parametrize("index", range(25))
def test_a_slice_of_the_soak(index):
    assert shortfall(extreme_scenario(1, index)) < 1e-6


@pytest.mark.parametrize(
    ("scenario", "right"),
    [
        (fbl.Scenario(np.ones(9), 0.1, 0.1, 100, 0.3), 0.7),
        (fbl.Scenario([1, 1, 1], 1e-300, 48, 100, 1e-9), 1.0),
        (fbl.Scenario([1, 1], [1e-300, 0.49], 100, 100, 1e-9), 1.0),
        (fbl.Scenario([1, 1], [1e-300, 0.49], 1e5, 100, 5e-324), 1.0),
    ],
)
def test_corners_of_the_legal_range(scenario, right):
    assert shortfall(scenario) < 1e-7
    assert fbl.solve(scenario).objective == pytest.approx(right, abs=1e-8)


def test_an_error_step_that_starts_near_its_answer_is_not_stopped_early():
    assert shortfall(extreme_scenario(0, 421)) < 1e-9  # 150 users, of whom four are served

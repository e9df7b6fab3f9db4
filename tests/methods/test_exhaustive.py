"""Exhaustive search nears the optimum, and refuses a grid that is too large."""

import numpy as np
import pytest

import fblmodel as fbl


def test_exhaustive_search_nears_the_optimum_as_its_grid_is_refined():
    scenario = fbl.Scenario([0.8, 1.9], [1e-4, 1e-3], 5, 150, weight=0.6)
    best = fbl.solve(scenario, "global").objective
    coarse = fbl.solve(scenario, "exhaustive", power_steps=5, z_steps=1)
    assert "1/5 of the budget" in coarse.notes[0]
    assert best - coarse.objective > 1e-4
    assert 0 <= best - fbl.solve(scenario, "exhaustive", z_steps=200).objective < 1e-6


def test_exhaustive_search_refuses_what_it_cannot_finish():
    with pytest.raises(fbl.InputError, match=r"16 users.*global"):
        fbl.solve(fbl.Scenario(np.ones(16), 1e-5, 16, 200), "exhaustive")

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.methods.alternating.steps import power_lagrangian
from support.scenarios import (
    BASELINES,
    CAPS,
    EQUAL,
    EXAMPLE,
    PAPER,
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


def test_baselines_are_what_their_names_say():
    waterfill, minmax, optimal, equal = (fbl.solve(EXAMPLE, name) for name in BASELINES)
    level = waterfill.power + 1 / EXAMPLE.gains
    np.testing.assert_allclose(level, level[0])
    np.testing.assert_array_equal(minmax.power, waterfill.power)
    np.testing.assert_allclose(equal.power, EXAMPLE.power_budget / 4)
    for result in (waterfill, equal):
        np.testing.assert_allclose(result.error, fbl.solve_errors(EXAMPLE, result.power).error)
    assert minmax.error.tolist() == optimal.error.tolist() == [1e-5] * 4
    assert optimal.objective == pytest.approx(fbl.solve_power(EXAMPLE, 1e-5, "scip").objective)
    assert (optimal.status, optimal.upper_bound) == ("converged", None)


@pytest.mark.parametrize(
    ("method", "throughput", "paper_throughput"),
    [
        ("global", 2.012, 2.115),
        ("optimal-power-minmax", 1.963, 2.068),
        ("waterfill", 1.919, 1.967),
        ("waterfill-minmax", 1.849, 1.894),
        ("equal-power", 1.383, 1.371),
    ],
)
def test_mean_throughputs_match_an_independent_computation(method, throughput, paper_throughput):
    batch = fbl.solve_many(PAPER, fbl.draw_gains(PAPER.gains, 10_000), method)
    two_standard_errors = 2 * 0.013 * np.sqrt(1 + 3000 / 10_000)
    assert batch.throughput.mean() == pytest.approx(throughput, abs=two_standard_errors)
    assert batch.paper_throughput.mean() == pytest.approx(paper_throughput, abs=two_standard_errors)

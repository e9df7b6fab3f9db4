"""Each baseline allocates as its name says, and has the expected mean throughput."""

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import (
    BASELINES,
    EXAMPLE,
    PAPER,
)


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

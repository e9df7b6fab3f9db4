"""A batch equals its single solves, and goes on past an infeasible draw."""

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import METHODS, PAPER, constrained

GAINS = fbl.draw_gains(PAPER.gains, 2500, seed=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_batch_equals_single_solves_whatever_the_jobs(method):
    gains = GAINS[:12] if method in ("alternating", "paper", "exhaustive") else GAINS
    batch, parallel = (fbl.solve_many(PAPER, gains, method, jobs) for jobs in (1, 2))
    single = fbl.solve(PAPER.replace(gains=gains[-1]), method)
    for field in ("power", "error", "rate", "objective", "sum_rate", "throughput", "status"):
        np.testing.assert_array_equal(getattr(batch, field), getattr(parallel, field))
        np.testing.assert_array_equal(getattr(batch, field)[-1], getattr(single, field))
    assert (batch.upper_bound is None) == (method != "global")
    assert len(batch.to_frame()) == len(gains)


@pytest.mark.parametrize("method", ["global", "alternating"])
def test_an_infeasible_draw_is_marked_and_the_rest_go_on(method):
    scenario = constrained(fbl.MinRate(0.3, users=[0]), scenario=PAPER)
    with pytest.warns(fbl.Caution, match="2 of 3 draws"):
        batch = fbl.solve_many(scenario, [[1e-3, 1, 1, 1], [2, 1, 1, 1], [0, 1, 1, 1]], method)
    assert list(batch.messages) == [0, 2]
    assert batch.status[0] == batch.status[2] == "infeasible"
    assert np.isnan(
        [batch.throughput[0], batch.objective[0], *batch.power[0], *batch.rate[0]]
    ).all()
    assert batch.rate[1, 0] > 0.3


@pytest.mark.parametrize(
    ("gains", "message"),
    [(GAINS[:7].T, "transposed"), (GAINS[:0], "at least"), ([[1, 1, -1, 1]], r"gains\[0, 2\]")],
)
def test_bad_draws_are_refused(gains, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve_many(PAPER, gains)

"""A proof does not depend on the first start being of a sensible size."""

import numpy as np
import pytest

import fblmodel as fbl


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("costs", "weights", "room", "optimum"),
    [([7, 8], [2, 3], 3, -3), ([7, 8, 9], [2, 3, 4], 5, -5), ([8, 9, 12], [1, 1, 1], 2, -3)],
)
def test_a_local_optimum_at_zero_does_not_stop_the_proof(costs, weights, room, optimum, side):
    """The first start shrinks towards 0. The objective is concave, so a vertex is best."""
    low, high = sorted([0, side])
    x = side * np.hstack([fbl.Variable(f"x{k}", low=low, high=high) for k in range(len(costs))])
    model = fbl.Model(fbl.Minimize((costs * x - 10 * x**2).sum()), [(weights * x).sum() <= room])
    result = fbl.solve(model, "global")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum)
    assert optimum - 1e-4 <= result.bound <= optimum

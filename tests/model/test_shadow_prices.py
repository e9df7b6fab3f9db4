"""A shadow price is the objective's slope in the rule's limit."""

import numpy as np
import pytest

import fblmodel as fbl
from support.least_power import least_power, needed


@pytest.mark.parametrize(("high", "copies", "price"), [(10, 1, 0), (20, 2, 0), (20, 1, 26.17)])
def test_a_rule_that_ties_with_another_limit_has_no_price(high, copies, price):
    p = fbl.Variable("p", low=0, high=high)
    result = fbl.solve(fbl.Model(fbl.Maximize(fbl.max_bits(p, 1e-5, 200)), [p <= 10] * copies))
    assert result.constraints.shadow_price.tolist() == pytest.approx([price] * copies, abs=5e-3)


def test_a_shadow_price_is_the_objectives_slope():
    result = fbl.solve(least_power()[0])
    slopes = (needed([0.5, 2], 0.999e-5) - needed([0.5, 2], 1.001e-5)) / 0.002e-5
    assert result.constraints.constraint.tolist() == ["each", "each"]
    np.testing.assert_allclose(result.constraints.shadow_price, slopes, rtol=1e-4)
    assert result.checks.outcome.tolist() == ["passed"]
    assert f"{result.agreeing} of {result.starts} reached" in repr(result)

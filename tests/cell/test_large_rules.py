"""Rules may be deep, reuse their parts, or be very long, up to a stated limit."""

from functools import reduce

import numpy as np
import pytest
from scipy.optimize import brentq

import fblmodel as fbl

CELL = fbl.Scenario([1, 2], 1e-5, 10, 200)
CHAINS = {
    "deep": lambda p: reduce(lambda x, _: np.log1p(x), range(2000), p),
    "reused": lambda p: reduce(lambda x, _: x / (1 + x) + x / 2, range(14), p),
    "long": lambda p: sum(np.log1p(p / k) for k in range(1, 2001)),
}


def under(rule):
    return CELL.replace(constraints=[fbl.Constraint("rule", rule)])


@pytest.mark.parametrize("name", CHAINS)
def test_a_large_rule_is_the_limit_that_it_stands_for(name):
    chain = CHAINS[name]
    level = chain(3.0)
    result = fbl.solve(under(lambda v: chain(v.power[0]) <= level))
    limit = brentq(lambda p: chain(p) - level, 0.1, 10)
    right = fbl.solve(CELL.replace(constraints=[fbl.MaxPower(limit, users=[0])]))
    assert result.objective == pytest.approx(right.objective, abs=1e-5)


def test_a_rule_beyond_the_limit_is_refused_with_it():
    with pytest.raises(fbl.InputError, match=r"'rule'.*at most 50,000 operations"):
        under(lambda v: sum(np.log1p(v.power[0] / k) for k in range(1, 200_001)) <= 50)

"""An objective with a pole is explained, unless a rule keeps the answer away from the pole."""

import numpy as np
import pytest

import fblmodel as fbl
from support.user_rules import CELL, under


@pytest.mark.parametrize(
    ("objective", "error", "message"),
    [
        (fbl.Minimize(lambda v: np.log(v.power[1])), fbl.InputError, r"unbounded.*power\[1\] is 0"),
        (fbl.Maximize(lambda v: 1 / (v.power[0] - 1)), fbl.SolverError, "looks unbounded"),
        (
            fbl.Maximize(lambda v: 1 / (v.power[1] - 2) + v.rate.sum()),
            fbl.SolverError,
            "looks unbounded",
        ),
        (fbl.Maximize(lambda v: np.log(v.rate[0] - 9)), fbl.InfeasibleError, "domain of the obj"),
    ],
)
def test_an_objective_without_an_optimum_is_explained(objective, error, message):
    with pytest.raises(error, match=message):
        fbl.solve(CELL.replace(objective=objective))


def test_an_answer_beside_a_pole_that_a_rule_guards_stands_with_a_note():
    objective = fbl.Maximize(lambda v: 1 / (v.power[0] - v.power[1]))
    result = fbl.solve(under(lambda v: v.power[0] - v.power[1] >= 2).replace(objective=objective))
    assert result.objective == pytest.approx(0.5)
    assert any("has a pole" in note for note in result.notes)

"""A point beyond a pole is no answer, and one that a rule keeps beside a pole is."""

import pytest

import fblmodel as fbl


@pytest.mark.parametrize("pole", [1, 2.5, 9])
def test_a_descent_that_leaps_a_pole_gives_no_answer(pole):
    x = fbl.Variable("x", low=0, high=10)
    with pytest.raises(fbl.SolverError, match="looks unbounded"):
        fbl.solve(fbl.Model(fbl.Maximize(1 / (x - pole))))


def test_an_answer_beside_a_pole_that_a_rule_guards_stands_with_a_note():
    x = fbl.Variable("x", shape=2, low=0, high=10)
    result = fbl.solve(fbl.Model(fbl.Maximize(1 / (x[0] - x[1])), [x[0] - x[1] >= 2]))
    assert result.objective == pytest.approx(0.5)
    assert "has a pole" in result.notes[0]

"""The default method reaches the best known point of each problem from the literature."""

import pytest

import fblmodel as fbl
from support.literature import CASES, PROBLEMS, scenario_of, shortfall
from support.scenarios import assert_feasible
from support.user_rules import as_numbers


@pytest.mark.filterwarnings("ignore:A chosen blocklength")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["problem"])
def test_the_literature(case):
    result = fbl.solve(scenario_of(case))
    assert_feasible(result)
    assert result.blocklength.dtype.kind == "i"
    assert shortfall(case, result.objective, case["objective"]) < 1e-6
    assert set(result.checks.outcome) <= {"passed", "not applicable", "agrees", "differs"}
    assert "passed" in set(result.checks.outcome)
    assert (result.constraints.slack > -1e-7 * max([1, *result.bits])).all()
    if objective := PROBLEMS[case["problem"]](case["levels"])[0]:
        assert result.objective == pytest.approx(objective[1](as_numbers(result)), rel=1e-12, abs=0)

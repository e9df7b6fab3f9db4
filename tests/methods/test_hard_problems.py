"""On numerically hard problems, the answer is feasible and as good as a stored point."""

import json

import pytest

from support.paths import DATA
from support.random_problems.judge import Judge
from support.random_problems.problem import from_case
from support.random_problems.trial import trial

CASES = json.loads((DATA / "hard_problems.json").read_text())
NAMES = [f"{index}-{case['method']}" for index, case in enumerate(CASES)]
each_case = pytest.mark.parametrize("case", CASES, ids=NAMES)


@each_case
def test_the_judge_agrees_with_the_recorded_point(case):
    problem = from_case(case)
    judge = Judge(problem)
    assert not judge.broken(problem.planted)
    assert judge.objective(problem.planted) == pytest.approx(case["value"], rel=1e-9, abs=0)


@each_case
def test_the_answer_is_feasible_and_as_good_as_the_recorded_point(case):
    problem = from_case(case)
    outcome = trial(problem, problem.planted, case["method"], short=1e-6)
    assert not outcome.faults, problem.script()

"""A slice of the soak in tests/benchmarks/model_soak.py, and checks that its judge sees faults."""

import pytest

from random_models import grammar
from random_models.grammar import Own, Problem
from random_models.rival import STRICT, rival
from random_models.trial import faults, trial
from random_problems.trial import Outcome

SOURCE = """
x = fbl.Variable("x", low=0, high=5e-9)
n = fbl.Variable("n", low=1, high=5, kind="integer")
model = fbl.Model(fbl.Minimize(1e9 * x + n), [x >= 1e-9])
"""
VARIABLES = [Own("x", "real", 1e-9, 0, 5, True), Own("n", "integer", 1, 1, 5, True)]
SIMPLE = Problem(VARIABLES, SOURCE, planted={"x": 3e-9, "n": 2})
BEST = {"x": 1e-9, "n": 1}


@pytest.mark.parametrize("index", range(8))
def test_a_random_model_is_solved(index):
    problem = grammar.problem(0, index)
    assert trial(problem, rival(problem)).faults == {}


@pytest.mark.parametrize("index", range(8, 10))
def test_a_random_model_has_a_true_bound(index):
    problem = grammar.problem(0, index)
    outcome = trial(problem, rival(problem), "global")
    assert outcome.faults == {}
    assert outcome.status == "optimal"


def test_planted_points_are_feasible():
    for index in range(100):
        problem = grammar.problem(0, index)
        assert not problem.at(problem.planted).broken(STRICT), index


def test_the_rival_finds_a_simple_optimum():
    assert SIMPLE.at(rival(SIMPLE)).objective == pytest.approx(2)


@pytest.mark.parametrize(
    ("change", "objective", "bound", "expected"),
    [
        ({}, 2, 2, []),
        ({"x": 0.999e-9}, 1.999, None, ["broken rule"]),
        ({"x": 6e-9}, 7, None, ["broken rule"]),
        ({"n": 1.5}, 2.5, None, ["broken rule"]),
        ({}, 1.999, None, ["wrong objective"]),
        ({"x": 1.001e-9}, 2.001, None, ["short"]),
        ({}, 2, 2.001, ["false bound"]),
    ],
)
def test_the_judge_names_each_fault(change, objective, bound, expected):
    outcome = Outcome({}, BEST | change, objective, bound)
    assert list(faults(SIMPLE, outcome, BEST)) == expected

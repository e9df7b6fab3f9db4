"""On random scenarios, answers are as good as SciPy's and bounds exclude no known point."""

import pytest

from support.random_problems import grammar
from support.random_problems.judge import Judge
from support.random_problems.rivals import rival
from support.random_problems.trial import changes, trial

SEED = 0


@pytest.mark.parametrize("index", range(1, 11))
def test_the_default_method_is_as_good_as_scipy(index):
    problem = grammar.problem(SEED, index)
    assert not trial(problem, rival(problem)).faults, problem.script()


@pytest.mark.parametrize("index", [2, 6, 8])
def test_a_bound_from_a_poor_first_point_excludes_no_known_point(index):
    problem = grammar.problem(SEED, index)
    outcome = trial(problem, rival(problem), "global", poor=True, time_limit=10)
    assert not outcome.faults, problem.script()
    assert outcome.bound is not None


def test_a_bound_holds_where_scips_aggregation_loses_the_optimum():
    problem = grammar.problem(SEED, 303)  # twelve NOMA users, seven with floors
    known = trial(problem, problem.planted).point
    outcome = trial(problem, known, "global", poor=True, node_limit=300)
    assert outcome.bound >= Judge(problem).objective(known) > 4.97


@pytest.mark.parametrize("index", range(12, 15))
def test_other_words_change_nothing(index):
    problem = grammar.problem(SEED, index)
    outcome = trial(problem, problem.planted)
    assert not outcome.faults, problem.script()
    assert not changes(problem, outcome.point), problem.script()

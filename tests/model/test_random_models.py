"""A random model has one answer and a true bound in every wording."""

import pytest

from support.random_models import grammar
from support.random_models.judge import faults
from support.random_models.known_points import best_known
from support.random_models.trial import attempt
from support.random_models.wordings import wording


def solved(index, numbers, method, seed=0):
    """Return the outcomes of these wordings of a model, judged against each other and the rival."""
    problem = grammar.problem(seed, index)
    wordings = [wording(problem, seed, index, number) for number in numbers]
    outcomes = [attempt(worded, method, time_limit=20) for worded in wordings]
    known = best_known(problem, [outcome.point for outcome in outcomes if outcome.point])
    for worded, outcome in zip(wordings, outcomes, strict=True):
        outcome.faults = faults(problem, outcome, known, "epigraph" in worded.devices)
    return outcomes


@pytest.mark.parametrize("index", range(6))
def test_a_random_model_has_one_answer_in_every_wording(index):
    assert [outcome.faults for outcome in solved(index, range(3), "local")] == [{}, {}, {}]


@pytest.mark.parametrize("index", [9, 11])
def test_a_reworded_model_has_a_true_bound(index):
    [outcome] = solved(index, [1], "global")
    assert outcome.faults == {}
    assert outcome.status == "optimal"


@pytest.mark.parametrize(
    ("seed", "index", "number"),
    [
        pytest.param(90513, 398, 1, id="a solver leaves a tiny start far behind"),
        pytest.param(61227, 188, 1, id="an epigraph variable magnifies rounding"),
        pytest.param(61227, 429, 2, id="a rule's slopes underflow"),
    ],
)
def test_a_model_at_the_ends_of_floats_has_its_answer(seed, index, number):
    [outcome] = solved(index, [number], "local", seed)
    assert outcome.faults == {}

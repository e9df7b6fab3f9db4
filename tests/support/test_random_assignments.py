"""The enumeration solves the model that the package is given, and the judge catches faults."""

import numpy as np
import pytest

import fblmodel as fbl
from support.random_assignments import formulas, generator
from support.random_assignments.judge import faults
from support.random_models.plain import evaluate
from support.random_problems.trial import Outcome

every_kind = pytest.mark.parametrize("kind", generator.KINDS)


def problems(kind, count):
    return [generator.problem(0, index) for index in generator.indices(count, kind)]


def judged(problem, values, objective=None, bound=None):
    """Return the kinds of fault in an answer, which claims its true objective by default."""
    if objective is None:
        objective = evaluate(problem.model, values).objective
    return set(faults(problem, Outcome({}, values, objective, bound)))


@every_kind
def test_the_optimum_is_feasible_and_has_its_objective(kind):
    for problem in problems(kind, 6):
        best = problem.optimum
        point = problem.model(fbl).evaluate(best.values)
        assert point.is_feasible, f"{problem}: {point.reason}"
        assert point.objective == pytest.approx(best.objective, rel=1e-9, abs=0)
        assert not judged(problem, best.values, best.objective, bound=best.objective)


@every_kind
def test_the_model_and_the_enumeration_agree_on_which_assignments_are_feasible(kind):
    rng = np.random.default_rng(0)
    for problem in problems(kind, 3):
        x = rng.choice(problem.assignments(), 20)
        with np.errstate(all="ignore"):
            _, is_feasible, others = problem.complete(x)
        for place, expected in enumerate(np.broadcast_to(is_feasible, len(x))):
            values = {name: stack[place] for name, stack in ({"x": x} | others).items()}
            assert bool(evaluate(problem.model, values).broken()) != expected, str(problem)


def test_a_seed_and_an_index_fix_the_problem():
    first, again, other = (generator.problem(seed, 3).optimum.objective for seed in (0, 0, 1))
    assert first == again != other


def test_water_filling_leaves_weak_and_absent_channels_dry():
    gain = np.array([0.5, 0.0, 1.0, 0.1])
    with np.errstate(divide="ignore"):
        assert formulas.water_filling(gain, 3) == pytest.approx([1, 0, 2, 0])
        assert formulas.inverse_water_filling(gain, np.log(4.5)) == pytest.approx([1, 0, 2, 0])


@pytest.fixture
def placement():
    return problems("placement", 1)[0]


@pytest.mark.parametrize(
    ("name", "factor", "fault"),
    [
        ("power", 0.999, "broken rule"),
        ("power", 1.01, "short"),
        ("x", 1 - 1e-9, "broken rule"),
        ("open", 0, "broken rule"),
    ],
)
def test_the_judge_catches_a_wrong_point(placement, name, factor, fault):
    values = placement.optimum.values
    assert judged(placement, values | {name: values[name] * factor}) == {fault}


def test_the_judge_catches_a_wrong_claim(placement):
    best = placement.optimum
    assert judged(placement, best.values, objective=best.objective * 0.999) == {"wrong objective"}
    assert judged(placement, best.values, bound=best.objective * 1.001) == {"false bound"}
    assert not judged(placement, best.values, bound=best.objective * 0.5)


def test_the_judge_catches_a_point_that_beats_the_enumeration(placement):
    best = placement.optimum
    placement.optimum = best._replace(objective=best.objective * 1.001)
    assert judged(placement, best.values) == {"too good"}

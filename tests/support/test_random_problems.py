"""Random problems keep their planted points, and their judge catches each kind of fault."""

import os
from dataclasses import replace

import numpy as np
import pytest

from support.random_problems import grammar
from support.random_problems.judge import ANY_LOST, STRICT, Judge
from support.random_problems.problem import Point, Problem
from support.random_problems.rivals import rival
from support.random_problems.trial import SHORT, Outcome, faults
from support.random_problems.variants import variants
from support.random_problems.worker import Lost, Worker

SEED = 0
POINT = Point.of([2, 1], [1e-12, 1e-12], [200, 150])
CELL = Problem([1.0, 2.0], [1e-3, 1e-3], 4.0, [(200, 200), (100, 300)], planted=POINT)


def moved(**parts):
    return Point.of(**POINT._asdict() | parts)


def test_each_planted_point_is_feasible():
    for index in range(200):
        problem = grammar.problem(SEED, index)
        assert not Judge(problem).broken(problem.planted, STRICT), index


def test_each_variant_keeps_the_planted_point_and_its_objective():
    for index in range(30):
        problem = grammar.problem(SEED, index)
        value = Judge(problem).objective(problem.planted)
        for name, (other, back) in variants(problem).items():
            judge = Judge(other)
            assert not judge.broken(other.planted, STRICT), (index, name)
            assert judge.objective(other.planted) == pytest.approx(value, rel=1e-9, abs=0)
            assert np.allclose(back(other.planted), problem.planted, atol=0)


@pytest.mark.parametrize(
    ("point", "fault"),
    [
        (moved(power=[2, 2.0001]), "the budget"),
        (moved(power=[2, -1e-30]), "a number is negative or not finite"),
        (moved(error=[1e-3, 1.0001e-3]), "an error cap"),
        (moved(error=[1e-3, 0]), "the least error"),
        (moved(blocklength=[201, 150]), "a blocklength's range"),
        (moved(blocklength=[200, 150.5]), "whole blocklengths"),
    ],
)
def test_the_judge_catches_a_broken_bound(point, fault):
    assert Judge(CELL).broken(point) == [fault]


@pytest.mark.parametrize(
    ("rule", "point"),
    [
        ("v.power[0] == 2", moved(power=[1.9999, 1])),
        ("v.error.sum() <= 2e-12", moved(error=[1e-12, 1.001e-12])),
        ("v.error[0] == v.error[1]", moved(error=[1e-200, 2e-200])),
        ("np.prod(1 - v.error) >= 1 - 3e-12", moved(error=[2e-12, 1.01e-12])),
        ("np.log(v.error[1]) <= np.log(1e-5 - v.error[0])", moved(error=[1e-5, 1e-5])),
        ("np.log(v.error[1]) <= np.log(1e-5 - v.error[0])", moved(error=[1e-5 - 1e-17, 1e-5])),
        ("np.exp(np.log(v.rate[1])) <= 9", moved(power=[2, 0])),
        ("v.rate[0] / v.rate[1] <= 9", moved(power=[2, 1e-3])),
        ("v.served.sum() >= 2", moved(power=[2, 1e-3])),
    ],
)
def test_the_judge_catches_a_broken_rule(rule, point):
    judge = Judge(replace(CELL, rules=(rule,)))
    assert not judge.broken(POINT)
    assert judge.broken(point)


def test_only_a_user_whose_served_is_read_must_carry_a_bit():
    assert not Judge(replace(CELL, rules=("v.served[0] == 1",))).broken(moved(power=[2, 1e-3]))


def test_an_error_is_compared_in_its_logarithm():
    judge = Judge(replace(CELL, sense="min", objective=ANY_LOST))
    assert judge.shortfall(1e-90, moved(error=[5e-101, 5e-101])) == pytest.approx(0.1)


def test_a_poor_answer_with_a_false_bound_and_objective_has_each_fault():
    judge = Judge(CELL)
    value = judge.objective(POINT)
    outcome = Outcome(point=POINT, objective=value * 1.00001, bound=value * 1.00001)
    found = faults(judge, outcome, moved(power=[2.01, 1]), SHORT)
    assert set(found) == {"wrong objective", "short", "false bound"}


def test_the_rival_finds_the_far_side_of_an_either_or():
    rule = "(v.power[0] - 0.5) * (v.power[0] - 2.2) >= 0"
    problem = replace(CELL, rules=(rule,), planted=moved(power=[0.4, 1]))
    assert np.allclose(np.ravel(rival(problem)), [2.2, 1.8, 1e-3, 1e-3, 200, 300])


def test_a_worker_outlives_a_crash():
    worker = Worker(patience=60)
    with pytest.raises(Lost, match="exit code 7"):
        worker.call(os._exit, 7)
    assert worker.call(abs, -1) == 1
    worker.stop()

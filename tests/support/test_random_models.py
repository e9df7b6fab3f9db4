"""Random models keep their planted points, and their judge catches each kind of fault."""

from types import SimpleNamespace

import numpy as np
import pytest

import fblmodel as fbl
from support.random_models import grammar
from support.random_models.judge import faults
from support.random_models.known_points import best_known
from support.random_models.plain import Plain
from support.random_models.problem import Decision, Problem, Rule, value_of
from support.random_models.rival import rival
from support.random_models.trial import kind_of, plain_outcome
from support.random_models.wordings import DEVICES, wording
from support.random_problems.trial import Outcome

SIMPLE = Problem(
    [Decision("x", "real", 0, 8), Decision("n", "integer", 1, 5), Decision("on", "switch", 0, 1)],
    sense=-1,
    objective="(x + n + 9 * (1 - on))",
    rules=[
        Rule("x", ">=", 1),
        Rule("fbl.q(x)", "<=", 9.865876450377e-10, is_error=True, when="on", worst_miss=1),  # Q(6)
    ],
    planted={"x": 3.0, "n": 2.0, "on": 0.0},
)
BEST = {"x": 6.0, "n": 1.0, "on": 1.0}


def test_planted_points_are_feasible():
    for index in range(100):
        problem = grammar.problem(0, index)
        assert not problem.broken(problem.planted, strict=True), index


def test_a_wording_keeps_the_objective_and_the_feasible_points():
    rng, devices = np.random.default_rng(0), set()
    for index in range(100):
        problem = grammar.problem(0, index)
        worded = wording(problem, 0, index, 1)
        devices.update(worded.devices)
        moved = [problem.planted | {x.name: x.draw(rng)} for x in problem.variables]
        for point in [problem.planted, *moved]:
            objective = problem.value(point) * worded.objective_factor
            values = {name: point[name] * factor for name, factor in worded.factors.items()}
            with np.errstate(all="ignore"):
                verdict = worded.build(Plain(values | {"level": objective}), copied=False)
                is_broken = bool(verdict.broken(1e-12))
            errors = [value_of(rule.side, point) for rule in problem.rules if rule.is_error]
            if 0 not in errors:  # NumPy cannot take the logarithm of an error that has underflowed
                assert is_broken == bool(problem.broken(point, strict=True)), index
            assert verdict.objective == pytest.approx(objective, rel=1e-9, abs=1e-290, nan_ok=True)
            assert verdict.sense == problem.sense * np.sign(worded.objective_factor)
    assert devices == {*DEVICES, "product"}


def test_the_rival_tries_each_switch():
    assert rival(SIMPLE) == pytest.approx(BEST)


def test_a_known_point_is_kept_and_owes_nothing_to_a_tolerance(tmp_path):
    known = best_known(SIMPLE, [BEST | {"x": 6 - 2e-6}], tmp_path)
    assert not SIMPLE.broken(known, strict=True)
    assert len(list(tmp_path.iterdir())) == 1
    assert best_known(SIMPLE, [], tmp_path) == known


@pytest.mark.parametrize(
    ("change", "objective", "bound", "expected"),
    [
        ({}, 7, 7, []),
        ({"x": 5.999}, 6.999, None, ["broken rule"]),  # the error is only 6e-12 above its cap
        ({"x": 9}, 10, None, ["broken rule"]),
        ({"n": 1.5}, 7.5, None, ["broken rule"]),
        ({"x": 1, "on": 1e-9}, 11, None, ["broken rule"]),
        ({}, 6.999, None, ["wrong objective"]),
        ({"x": 6.001}, 7.001, None, ["short"]),
        ({"x": 1, "on": 0}, 11, None, ["short"]),
        ({}, 7, 7.001, ["false bound"]),
    ],
)
def test_the_judge_names_each_planted_fault_in_every_wording(change, objective, bound, expected):
    for number in range(12):
        worded = wording(SIMPLE, 0, 0, number)
        factor = worded.objective_factor
        values = {name: value * worded.factors[name] for name, value in (BEST | change).items()}
        result = SimpleNamespace(
            values=values | {"level": objective * factor},
            objective=objective * factor,
            bound=bound and bound * factor,
            status="converged",
        )
        outcome = plain_outcome(worded, result)
        assert list(faults(SIMPLE, outcome, BEST, "epigraph" in worded.devices)) == expected


def test_a_slack_epigraph_variable_is_short():
    assert list(faults(SIMPLE, Outcome({}, BEST, 7.1), BEST, has_epigraph=True)) == ["short"]


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (ZeroDivisionError(), "crash"),
        (fbl.InfeasibleError("None exists.", proven=True), "false infeasible"),
        (fbl.InfeasibleError("None was found."), "raises"),
        (fbl.InputError("The model is unbounded."), "false unbounded"),
        (fbl.SolverError("All starts failed."), "raises"),
    ],
)
def test_each_exception_has_its_verdict(error, expected):
    assert kind_of(error) == expected

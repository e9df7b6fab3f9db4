"""Assignments reach the optimum that enumeration finds, or say that they were cut short."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import fblmodel as fbl
from fblmodel.search.integers import neighbourhood
from support.random_assignments import generator
from support.random_assignments.trial import trial


@pytest.mark.parametrize("index", range(len(generator.KINDS)), ids=generator.kind_at)
def test_each_kind_reaches_the_optimum_of_enumeration(index):
    assert trial(generator.problem(0, index)).faults == {}


def test_a_choice_that_first_ended_in_the_dip_of_the_rate_is_solved_again():
    assert trial(generator.problem(7, 100)).faults == {}


def matching(size):
    gain = np.random.default_rng(size).exponential(size=(size, size))
    owns = fbl.Variable("owns", gain.shape, low=0, high=1, kind="integer")
    power = fbl.Variable("power", gain.shape, low=0, high=1e3)
    rate = np.log1p(gain * power).sum(axis=1)
    rules = [owns.sum(axis=0) == 1, owns.sum(axis=1) == 1, power <= 1e3 * owns, rate >= 1]
    needed = np.expm1(1) / gain
    return fbl.Model(fbl.Minimize(power.sum()), rules), needed[linear_sum_assignment(needed)].sum()


def test_a_matching_of_seven_has_the_hungarian_optimum_and_needs_no_note():
    model, least = matching(7)
    result = fbl.solve(model)
    assert (result.objective, result.notes) == (pytest.approx(least, rel=1e-6), ())


@pytest.mark.parametrize("has_powers", [False, True])
def test_switches_that_a_function_takes_together_reach_the_hungarian_optimum(has_powers):
    gain = np.random.default_rng(1).exponential(size=(10, 10))
    takes = fbl.Variable("takes", gain.shape, low=0, high=1, kind="integer")
    taken, needed = (gain * takes).sum(axis=1), fbl.required_snr(128, 1e-5, 200)
    power = fbl.Variable("power", 10, low=0, high=100) if has_powers else needed / taken
    rules = [takes.sum(axis=0) == 1, takes.sum(axis=1) == 1]
    rules += [fbl.error_probability(taken * power, 128, 200) <= 1e-5] if has_powers else []
    least = (needed / gain)[linear_sum_assignment(needed / gain)].sum()
    assert fbl.solve(fbl.Model(fbl.Minimize(power.sum()), rules)).objective == pytest.approx(least)


def test_the_proof_ends_at_the_best_assignment():
    model, least = matching(3)
    result = fbl.solve(model, "global")
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-5))


def test_a_search_that_runs_out_of_patience_says_so(monkeypatch):
    monkeypatch.setattr(neighbourhood, "_PATIENCE", 1)
    side = fbl.Variable("side", 14, low=0, high=1, kind="integer")
    imbalance = np.random.default_rng(0).uniform(1, 2, 14) @ (2 * side - 1)
    [note] = fbl.solve(fbl.Model(fbl.Minimize(imbalance**2))).notes
    assert "whole numbers was cut short" in note

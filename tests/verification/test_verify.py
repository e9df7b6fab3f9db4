"""Verification passes a right step, and gives a counterexample to a wrong one."""

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import EQUAL, EXAMPLE, constrained


def one_percent_off(scenario, power):
    return 0.99 * fbl.solve_errors(scenario, power, "closed-form").error


def objectives_printed_by(code, capsys):
    exec(code, {})
    return [
        float(line.split()[-1])
        for line in capsys.readouterr().out.splitlines()
        if "objective" in line
    ]


def test_the_completed_theorem_passes_on_random_scenarios():
    report = fbl.verify(random=60, thorough=3)
    assert report.passed, report
    assert report.counterexample is None
    table = report.to_frame().set_index("check")
    assert table.cases["error step, closed-form against scs"] >= 60
    assert table.outcome["error step, closed-form-printed against clarabel"] == "known fault"


def test_a_local_shortfall_is_a_gap_and_no_fault():
    report = fbl.verify(EQUAL, power_solvers=["ipopt", "scip"])
    row = report.to_frame().set_index("check").loc["method paper: short of the optimum"]
    assert report.passed
    assert row.outcome == "gap"
    assert row.worst == pytest.approx(0.67256408 - fbl.solve(EQUAL, "paper").objective, abs=1e-7)


@pytest.mark.filterwarnings("ignore:blocklength is")
@pytest.mark.parametrize(
    "candidate", ["closed-form-printed", one_percent_off, lambda s, p: one_percent_off(s, p)]
)
def test_a_wrong_form_fails_with_a_counterexample_that_runs(candidate, capsys):
    report = fbl.verify(EQUAL, candidate, random=5, thorough=0)
    assert not report.passed
    right, wrong = objectives_printed_by(report.counterexample, capsys)
    assert right > wrong


@pytest.mark.parametrize("candidate", [lambda *_: np.nan, lambda *_: 1 / 0, lambda *_: [0.4] * 4])
def test_a_candidate_without_a_valid_answer_fails(candidate):
    assert not fbl.verify(EXAMPLE, candidate, thorough=0).passed


def test_a_users_power_step_that_is_not_stationary_fails():
    report = fbl.verify(EXAMPLE, power_solvers=[lambda scenario, error: scenario.waterfilling()])
    assert report.to_frame().query("outcome == 'failed'").check.tolist() == [
        "power step, <lambda>: KKT"
    ]


def test_constraints_reach_the_counterexample(capsys):
    scenario = constrained(fbl.Constraint("total", lambda v: v.error.sum() <= 1e-6))
    assert fbl.verify(scenario).passed
    report = fbl.verify(scenario, lambda *_: 1e-7, thorough=0)
    right, wrong = objectives_printed_by(report.counterexample, capsys)
    assert right == pytest.approx(fbl.solve(scenario).objective)
    assert right > wrong


def test_a_misspelt_candidate_is_an_error_and_not_a_pass():
    with pytest.raises(fbl.InputError, match="closed-form"):
        fbl.verify(EXAMPLE, "closed-from")

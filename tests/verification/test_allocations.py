"""Verification passes a right allocation, and gives a counterexample to a wrong one."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq

import fblmodel as fbl

CELL = fbl.Scenario([1, 2], 1e-5, 6, 200, constraints=[fbl.MinBits(160)], objective="min-power")


def inverted(scenario):
    def missing(x):
        return fbl.rate(x, 1e-5, 200, "none") * 200 / np.log(2) - 160

    return brentq(missing, 0.1, 10) / scenario.gains, scenario.max_error


def scaled(factor):
    return lambda scenario: (factor * inverted(scenario)[0], 1e-5)


def test_the_right_closed_form_passes():
    report = fbl.verify(CELL, allocation=inverted, draws=20)
    beyond = sum(inverted(CELL.replace(gains=g))[0].sum() > 6 for g in fbl.draw_gains([1, 2], 20))
    assert report.passed
    assert report.counts["impossible"] == beyond > 0
    assert report.counts["optimal"] == 20 - beyond
    assert report.worst_gap < 1e-7
    assert report.plot().get_xscale() == "log"


def test_one_percent_more_power_fails_with_a_counterexample_that_runs(capsys):
    report = fbl.verify(CELL, allocation=scaled(1.01), draws=6)
    assert not report.passed
    assert report.mean_gap == pytest.approx(0.01 / 1.01, rel=1e-4)
    exec(report.counterexample, {})
    assert "optimal" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("allocation", "why"),
    [
        (scaled(0.99), "violates 'MinBits'"),
        (scaled(9), "powers sum to"),
        (lambda s: (inverted(s)[0], 1e-3), "its cap"),
        (lambda s: (inverted(s)[0] * np.nan, 1e-5), "not finite"),
        (lambda s: inverted(s)[0], "must return"),
        (lambda s: 1 / 0, "ZeroDivisionError"),
        (lambda s: None, "None"),
    ],
)
def test_an_infeasible_allocation_fails_and_says_why(allocation, why):
    report = fbl.verify(CELL, allocation=allocation, draws=[[1, 2]])
    assert (report.passed, report.counts["infeasible"]) == (False, 1)
    assert why in repr(report)


def test_a_draw_without_a_proof_is_counted_apart():
    report = fbl.verify(CELL, allocation=inverted, draws=[[1, 2]], time_limit=1e-9)
    assert (report.passed, report.counts["unproven"], report.counterexample) == (False, 1, None)


def test_on_the_command_line(cli, tmp_path, monkeypatch):
    (tmp_path / "my_rule.py").write_text("def equal(s):\n    return [3, 3], s.max_error\n")
    monkeypatch.chdir(tmp_path)
    flags = "--gains 1,2 --max-error 1e-5 --power 6 --objective max-min-rate --draws 3 --json"
    code, out, _ = cli(
        "verify", *flags.split(), "--allocation", "my_rule:equal", "--plot", "gap.png"
    )
    assert (code, json.loads(out)["counts"]["short"]) == (1, 3)
    assert (tmp_path / "gap.png").read_bytes().startswith(b"\x89PNG")


def test_error_solvers_are_said_to_have_no_effect():
    cell = fbl.Scenario([1], 1e-5, 10, 200, objective="sum-rate")
    with pytest.warns(fbl.Caution, match="error_solvers has no effect"):
        fbl.verify(cell, allocation=lambda s: ([10], 1e-5), draws=1, error_solvers=["scs"])

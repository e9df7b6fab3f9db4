"""`verify` on a Model: a whole solution, or one block at given values of the others."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.model.instance import Instance
from fblmodel.model.script import script_of
from support.paper_model import paper_model, theorem
from support.scenarios import EXAMPLE
from support.two_users import GAINS, energy, even_inversion, inversion, least_energy

MODEL = least_energy().model
POWERS = EXAMPLE.power_budget * np.random.default_rng(1).dirichlet(np.ones(4), 4)


def run(script, capsys):
    scope = {}
    exec(script, scope)
    return scope, capsys.readouterr().out


def test_the_completed_theorem_is_proven_and_the_printed_one_refuted(capsys):
    model, draws = paper_model(), {"power": POWERS}
    assert fbl.verify(model, allocation=theorem(), draws=draws).counts["optimal"] == len(POWERS)
    printed = fbl.verify(model, allocation=theorem(solver="closed-form-printed"), draws=draws)
    assert not printed.passed
    scope, shown = run(printed.counterexample, capsys)
    better = scope["model"].evaluate(scope["better"])
    assert better.is_feasible
    assert better.objective > fbl.solve(scope["model"], scope["allocation"]).objective + 1e-5
    assert "The best point" in shown


def test_a_formula_for_one_block_is_proven():
    report = fbl.verify(MODEL, allocation=inversion, draws={"gain": GAINS[:2], "share": [0.3, 0.6]})
    assert (report.passed, report.counts["optimal"]) == (True, 2)


def test_without_a_proof_the_report_says_so():
    draws = {"gain": [[1.0, 1.0], [0.5, 2.0]]}
    report = fbl.verify(MODEL, allocation=even_inversion, draws=draws, proof=False)
    table = report.to_frame()
    assert table.outcome.tolist() == ["matched", "short"]
    assert table.objective[1] == pytest.approx(energy(0.5, np.array([0.5, 2.0])))
    assert (report.passed, report.counts["optimal"]) == (False, 0)
    assert "Nothing is proven" in repr(report)


def test_a_scenario_is_verified_without_a_proof():
    cell = fbl.Scenario(
        [0.5, 2], 1e-5, 1e4, 200, objective="min-power", constraints=[fbl.MinBits(99)]
    )
    snr = fbl.required_snr(99, 1e-5, 200)
    report = fbl.verify(cell, allocation=lambda s: (snr / s.gains, 1e-5), draws=3, proof=False)
    assert (report.passed, report.counts["matched"]) == (True, 3)
    assert "PASSED, without a proof" in repr(report)


def test_an_infeasible_formula_gives_a_counterexample_that_runs(capsys):
    report = fbl.verify(MODEL, allocation=lambda k: {"share": 0.5, "power": 1.0}, proof=False)
    assert report.counts["infeasible"] == 1
    assert "violates 'reliable'" in run(report.counterexample, capsys)[1]


def test_a_script_builds_the_same_model_whatever_its_names_and_atoms(capsys):
    z = fbl.Variable("np", 2, kind="complex", start=[1j, 2])
    n = fbl.Variable("it's n\n", (1, 2), low=[[1, 2]], high=9, kind="integer")
    a = fbl.Parameter("model", [0.5 - 1j, 2.0])
    snr, x = abs(a @ z) ** 2, z[0].real
    faded = fbl.error_probability(snr, 100, 200, fading=fbl.Fading(2))
    total = sum(fbl.max_bits(snr + k, 1e-3, 100 * n[0, 1], dispersion="iid") for k in range(300))
    cost = total + faded + x ** fbl.Parameter("t0", 2.0) + np.tanh(np.min(n)) + fbl.q_inverse(faded)
    model = fbl.Model(fbl.Maximize(cost), [n.sum() == 7, x <= 3], metrics={"x's": x})
    values = {"np": [-1 + 2j, 0.5j], "it's n\n": [[3, 4]]}
    twin = run("\n".join(script_of(Instance(model))), capsys)[0]["model"]
    ours, theirs = model.evaluate(values), twin.evaluate(values)
    assert theirs.objective == pytest.approx(ours.objective, rel=1e-12)
    assert (theirs.constraints.equals(ours.constraints), theirs.metrics) == (True, {"x's": -1})

"""A sweep's statistics are right, and its folder lets it resume."""

import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fblmodel as fbl
from fblmodel.studies import runner
from support.paths import DATA
from support.scenarios import PAPER, constrained


def sweep(scenario=PAPER, vary="weight", values=(0.5, 0.9), methods=("waterfill",), **more):
    more = {"draws": 40, "jobs": 1, "progress": False, **more}
    return fbl.sweep(scenario, vary, values, methods, **more)


def test_means_intervals_and_pairs_match_a_direct_computation():
    table = sweep(methods=["waterfill", fbl.Scheme("paper", draws=25)], seed=3)
    table = table.set_index(["weight", "scheme", "metric"])
    gains = fbl.draw_gains(PAPER.gains, 40, seed=3)
    best = fbl.solve_many(PAPER, gains).throughput
    for method, draws in (("waterfill", 40), ("paper", 25)):
        values = fbl.solve_many(PAPER, gains[:draws], method).throughput
        row = table.loc[0.9, method, "throughput"]
        assert (row.draws, row["mean"]) == (draws, pytest.approx(values.mean()))
        assert (row.low, row.high) == pytest.approx(
            stats.ttest_1samp(values, 0).confidence_interval()
        )
        paired = stats.ttest_rel(values, best[:draws]).confidence_interval()
        assert (row.difference_low, row.difference_high) == pytest.approx(paired)


@pytest.mark.parametrize(
    ("vary", "value", "change"),
    [
        ("power_db", 10, {"power_budget": 10}),
        ("blocklength", 500, {"blocklength": 500}),
        ("users", 2, {"gains": [1, 1], "max_error": [1e-5, 5e-5]}),
    ],
)
def test_each_axis_changes_what_it_names(vary, value, change):
    gains, variant = fbl.draw_gains(PAPER.gains, 10), PAPER.replace(**change)
    expected = fbl.solve_many(variant, gains[:, : len(variant.gains)]).objective.mean()
    assert sweep(vary=vary, values=[value], draws=gains)["mean"][0] == pytest.approx(expected)


def test_failed_and_infeasible_draws_are_counted():
    scenario = constrained(fbl.MinRate(0.3, users=[0]), scenario=PAPER)
    broken = fbl.Scheme("alternating", power_solver=lambda *_: None)
    gains = [[1e-3, 1, 1, 1], [2, 1, 1, 1], [3, 1, 1, 1]]
    with pytest.warns(fbl.Caution, match="2 solves were infeasible and 2 failed"):
        table = sweep(scenario, values=[0.9], methods=[broken], draws=gains)
    counts = table[table.metric == "objective"][["solved", "infeasible", "failed"]]
    assert counts.to_numpy().tolist() == [[2, 1, 0], [0, 1, 2]]


@pytest.fixture(scope="module")
def uninterrupted():
    return sweep(methods=["alternating"], draws=25)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_a_sweep_stopped_half_way_resumes_to_the_same_numbers(
    tmp_path, how, uninterrupted, no_plots
):
    command = [sys.executable, "-m", "fblmodel", "sweep", "--gains", "1,1,1,1", "--jobs", "1"]
    command += ["--blocklength", "100", "--vary", "weight", "--values", "0.5,0.9"]
    command += ["--method", "alternating", "--draws", "25", "--out", tmp_path]
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a background job does not
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        while len(list(tmp_path.glob("parts/*.npz"))) < 2 and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(getattr(signal, how))
        assert "Traceback" not in process.stderr.read()
    assert not (tmp_path / "summary.csv").exists()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("parts/*.npz")}
    assert len(kept) >= 2
    resumed = sweep(methods=["alternating"], draws=25, out=tmp_path)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    pd.testing.assert_frame_equal(resumed, uninterrupted, check_exact=True)


def test_a_damaged_part_is_computed_again(tmp_path, no_plots):
    first = sweep(out=tmp_path)
    next(tmp_path.glob("parts/*.npz")).write_bytes(b"PK\x03\x04 cut short")
    pd.testing.assert_frame_equal(sweep(out=tmp_path), first, check_exact=True)


def test_another_study_or_a_foreign_folder_is_refused(tmp_path, no_plots):
    def limited(level):
        return constrained(fbl.Constraint("limit", lambda v: v.power[0] <= level))

    sweep(limited(1), methods=[], out=tmp_path)
    before = (tmp_path / "summary.csv").read_bytes()
    with pytest.raises(fbl.InputError, match=r"another study.*scenario"):
        sweep(limited(2), methods=[], out=tmp_path)
    with pytest.raises(fbl.InputError, match=r"another study.*channel"):
        sweep(limited(1), methods=[], out=tmp_path, seed=1)
    with pytest.raises(fbl.InputError, match="not empty"):
        sweep(out=tmp_path / "parts")
    assert (tmp_path / "summary.csv").read_bytes() == before


def test_a_changed_function_is_another_study(tmp_path, no_plots):
    def fraction(scenario, error, part):
        return scenario.waterfilling() * part

    def schemes(part):
        return [fbl.Scheme("alternating", draws=1, power_solver=partial(fraction, part=part))]

    for _ in range(2):
        sweep(methods=schemes(1.0), out=tmp_path)
    with pytest.raises(fbl.InputError, match="schemes"):
        sweep(methods=schemes(0.5), out=tmp_path)


def test_a_bad_setting_claims_no_folder(tmp_path):
    with pytest.raises(fbl.InputError, match="ipopt"):
        sweep(methods=[fbl.Scheme("alternating", power_solver="ipop")], out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_folder_holds_the_table_and_plots_with_labels_as_text(tmp_path):
    label = r"=$\nonsense$+1"
    table = sweep(methods=[fbl.Scheme("waterfill", label)], out=tmp_path)
    with (tmp_path / "summary.csv").open(encoding="utf-8-sig") as file:
        assert {row["scheme"] for row in csv.DictReader(file)} == {"global", "'" + label}
    pd.testing.assert_frame_equal(fbl.load_study(tmp_path), table, check_exact=True)
    assert (tmp_path / "throughput.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / "users_served.png").read_bytes().startswith(b"\x89PNG")
    legend = fbl.plot_study(table).figure.legends[0]
    assert legend.get_texts()[1].get_text() == r"=\$\nonsense\$+1"


@pytest.mark.filterwarnings("ignore:.*other package versions")
def test_a_folder_of_format_1_opens_and_resumes(tmp_path, monkeypatch, no_plots):
    folder = shutil.copytree(DATA / "study_v1", tmp_path / "study")
    stored = fbl.load_study(folder)
    written = pd.read_csv(folder / "summary.csv")
    pd.testing.assert_frame_equal(stored[written.columns], written, check_frame_type=False)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_rehearse", lambda *_: None)
        patch.setattr(runner, "_solve_part", None)  # nothing may be computed again
        pd.testing.assert_frame_equal(sweep(out=folder), stored)
    next(folder.glob("parts/*.npz")).unlink()  # a part of format 2 then lies beside the old ones
    pd.testing.assert_frame_equal(sweep(out=folder), stored)
    pd.testing.assert_frame_equal(fbl.load_study(folder), stored)
    record = json.loads((folder / "study.json").read_text())
    assert record["format_version"] == 2
    (folder / "study.json").write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(fbl.InputError, match="upgrade"):
        fbl.load_study(folder)


def test_a_stored_study_keeps_its_reference(tmp_path, monkeypatch, no_plots):
    """Format 1 took this floor for a rule that the kernel could not honour."""
    scenario = constrained(fbl.Constraint("floor", lambda v: np.log(v.rate[3]) >= -3))
    study = {"draws": [scenario.gains], "out": tmp_path, "jobs": 1}
    with monkeypatch.context() as earlier:
        earlier.setattr("fblmodel.adapters.cell_methods.best_method", lambda _: "alternating")
        stored = fbl.sweep(scenario, "weight", [0.5], [], **study)
    assert fbl.sweep(scenario, "weight", [0.5], [], **study).equals(stored)

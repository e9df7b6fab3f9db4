"""Studies that earlier releases wrote open and resume; run as a script, this writes them."""

import json
import shutil
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fblmodel as fbl
from fblmodel.studies import plots, runner

STORED = Path(__file__).parent.parent / "data" / "study_releases"
INTERRUPTED = STORED / "interrupted"
MISSING = "1-0-0-2.npz"  # the reference scheme at the second budget
WEIGHTS = np.array([1.0, 0.5, 2.0])

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*other package versions"),
    pytest.mark.usefixtures("no_plots"),
]


def own(*rules):
    return [fbl.Constraint(f"rule {place}", rule) for place, rule in enumerate(rules)]


def built_in():
    rules = [
        fbl.MinRate([0.05, 0, 0.1]),
        fbl.MaxPower([2, np.inf, 2.5]),
        fbl.MaxWeightedPower(2, [0.5, 1], users=["b", "c"]),
        fbl.MaxTotalError(1e-4),
    ]
    return {"constraints": rules}


def linear_rules():
    rules = own(
        lambda v: WEIGHTS @ v.power <= 6,
        lambda v: 0.2 <= v.power["a"],  # noqa: SIM300
        lambda v: v.power[0] == 2 * v.power[1],
        lambda v: 5 - v.power[1:].sum() >= v.power[0] / 4,
        lambda v: [v.error[0] <= 3 * v.error[2], -v.rate[1] <= -0.05],
    )
    return {"constraints": rules}


def curved_rules():
    rules = own(
        lambda v: np.log1p(v.power[0]) + np.sqrt(v.power[1]) <= 2,
        lambda v: v.power[0] / v.power.sum() >= 0.35,
        lambda v: np.prod(1 + v.power) <= 30,
        lambda v: 2 * (3 * v.power[0]) * v.power[1] <= 40,
        lambda v: np.log10(v.rate[2]) >= -0.5,
        lambda v: (v.power**2).sum() <= 2 ** (v.power[2] + 4),
    )
    return {"constraints": rules}


def rules_with_extremes():
    rules = own(
        lambda v: np.max([v.power[0], 2 * v.power[1]]) <= 2,
        lambda v: abs(v.power[0] - v.power[2]) <= 0.5,
        lambda v: v.rate >= 0.1 * v.served,
        lambda v: v.gain @ v.power <= 30,
        lambda v: np.min(v.snr) >= 0.2,
        lambda v: v.rate[0] / v.rate.sum() >= 0.25,
    )
    return {"constraints": [*rules, fbl.MinBits(20, users="c")]}


def own_ratio():
    return {
        "objective": fbl.Maximize(lambda v: WEIGHTS @ np.log1p(v.rate) / (2 + v.power.sum())),
        "constraints": [fbl.MinBits(30), *own(lambda v: v.power[0] + v.power[1] == 2)],
    }


def own_loss():
    return {
        "objective": fbl.Minimize(lambda v: 1 - np.prod(1 - v.error)),
        "constraints": own(lambda v: v.bits >= 60, lambda v: np.sqrt(v.snr[2]) <= 3),
    }


def own_peak():
    def cost(v):
        return np.max(v.power) + 0.1 * np.sum(v.power / v.gain) + 0.05 * v.served.sum()

    return {"objective": fbl.Minimize(cost), "constraints": [fbl.MinRate(0.2)]}


FORMAT_1 = [built_in, linear_rules, curved_rules]
CASES = {1: FORMAT_1, 2: [*FORMAT_1, rules_with_extremes, own_ratio, own_loss, own_peak]}
each_study = pytest.mark.parametrize(
    ("version", "case"), [(version, case) for version in CASES for case in CASES[version]]
)


def sweep(case, out):
    cell = fbl.Scenario([1, 1.5, 2], [1e-5, 1e-4, 1e-3], 4, 200, names=["a", "b", "c"], **case())
    options = {"draws": 2, "rician_k": 10, "jobs": 1, "progress": False}
    return fbl.sweep(cell, "power_db", [6, 7], [], out=out, **options)


def folder_of(version, case):
    return STORED / f"format{version}_{case.__name__}"


@each_study
def test_a_stored_study_opens_whole(version, case):
    folder = folder_of(version, case)
    study = fbl.load_study(folder)
    written = pd.read_csv(folder / "summary.csv")
    assert study.attrs["format_version"] == version
    pd.testing.assert_frame_equal(study[written.columns], written, check_frame_type=False)
    means = study.samples().groupby("power_db").value.mean()
    np.testing.assert_allclose(means, written.query("metric == 'objective'")["mean"])


@each_study
def test_a_stored_study_resumes_with_its_missing_part_alone(version, case, tmp_path, monkeypatch):
    original = folder_of(version, case)
    folder = shutil.copytree(original, tmp_path / "study")
    (folder / "parts" / MISSING).unlink()
    (folder / "summary.csv").unlink()
    kept = {path: path.read_bytes() for path in folder.glob("parts/*")}
    budgets, solve_part = [], runner._solve_part

    def recorded(scenario, *rest):
        budgets.append(fbl.to_db(scenario.power_budget))
        return solve_part(scenario, *rest)

    monkeypatch.setattr(runner, "_rehearse", lambda *_: None)
    monkeypatch.setattr(runner, "_solve_part", recorded)
    resumed = sweep(case, folder)

    assert budgets == pytest.approx([7])
    assert kept == {path: path.read_bytes() for path in kept}
    assert resumed.solved.eq(2).all()
    with np.load(original / "parts" / MISSING) as old, np.load(folder / "parts" / MISSING) as new:
        assert new["status"].tolist() == old["status"].tolist()
        for name in old:
            if old[name].dtype.kind == "f":
                np.testing.assert_allclose(new[name], old[name], rtol=1e-6, err_msg=name)


def two_scheme_sweep(out):
    cell = fbl.Scenario([1, 2], 1e-5, 4, 200)
    options = {"draws": 2, "jobs": 1, "progress": False}
    return fbl.sweep(cell, "power_db", [6, 7], ["waterfill"], out=out, **options)


def test_a_study_that_an_earlier_version_began_resumes_with_a_warning(tmp_path):
    folder = shutil.copytree(INTERRUPTED, tmp_path / "study")
    before = json.loads((folder / "study.json").read_text())
    [part] = folder.glob("parts/*")
    written = part.stat().st_mtime_ns

    with pytest.warns(fbl.Caution, match="other package versions"):
        resumed = two_scheme_sweep(folder)

    assert part.stat().st_mtime_ns == written
    fresh = two_scheme_sweep(None)
    pd.testing.assert_frame_equal(resumed, fresh, rtol=1e-6, atol=1e-9)
    record = fbl.load_study(folder).attrs
    assert record["settings"] == before["settings"]
    versions = [entry["fblmodel"] for entry in record["versions"]]
    assert versions == ["0.1.0", metadata.version("fblmodel")]


def write_interrupted():
    """Write the study as Ctrl-C leaves it after its first part."""
    write_part = runner.folder.write_part

    def write_and_stop(path, part):
        write_part(path, part)
        raise KeyboardInterrupt

    runner.folder.write_part = write_and_stop
    with suppress(KeyboardInterrupt):
        two_scheme_sweep(INTERRUPTED)


def write_finished(version):
    plots.plot_sweep = lambda *_: None
    for case in CASES[version]:
        sweep(case, folder_of(version, case))
        (folder_of(version, case) / "by_user.csv").unlink(missing_ok=True)


if __name__ == "__main__":
    if sys.argv[1] == "interrupted":
        write_interrupted()
    else:
        write_finished(int(sys.argv[1]))

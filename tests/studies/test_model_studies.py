"""`sweep` on a Model: over parameters, held variables and sizes."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import fblmodel as fbl
from fblmodel.studies import runner
from support.two_users import GAINS, energy, even_inversion, inversion, least_energy

MODEL = least_energy().model
QUICK = {"jobs": 1, "progress": False}
LOCAL = fbl.Scheme("local", starts=2)


def means(study, scheme, metric="objective"):
    return study.query("scheme == @scheme and metric == @metric")["mean"].tolist()


def test_a_held_variable_is_swept_with_one_solve_for_each_point():
    study = fbl.sweep(MODEL, "share", [0.3, 0.6], [inversion], **QUICK)
    right = [energy(share, np.array([0.5, 2.0])) for share in (0.3, 0.6)]
    assert means(study, "local") == pytest.approx(right, rel=1e-7)
    assert means(study, "inversion") == pytest.approx(right, rel=1e-12)
    assert (set(study.draws), list(study.metric.unique())) == ({1}, ["objective", "share", "peak"])
    ax = fbl.plot_study(study, "peak")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Share", "Peak")


def test_a_function_and_another_model_see_the_same_draws():
    schemes = [LOCAL, even_inversion, fbl.Scheme(MODEL.fix({"share": 0.5}), "Even", starts=2)]
    study = fbl.sweep(MODEL, "limit", [50], schemes, draws={"gain": GAINS}, **QUICK)
    samples = study.samples().pivot(index="draw", columns="scheme", values="value")
    np.testing.assert_allclose(samples["Even"], [energy(0.5, g) for g in GAINS], rtol=1e-7)
    np.testing.assert_allclose(samples["even_inversion"], samples["Even"], rtol=1e-7)
    row = study.query("scheme == 'Even' and metric == 'objective'").iloc[0]
    assert row.difference == pytest.approx((samples["Even"] - samples["local"]).mean())
    assert row.difference > 0


def spread(users):
    x, weight = fbl.Variable("x", users, low=0), fbl.Parameter("weight", np.ones(users))
    return fbl.Model(fbl.Maximize(weight @ x), [(x**2).sum() <= 1])


def test_sizes_vary_through_a_builder_and_a_sampler():
    def sample(rng, users):
        return {"weight": rng.uniform(1, 2, users)}

    schemes = [LOCAL, fbl.Scheme(lambda k: spread(len(k.weight)), "twin", starts=1)]
    study = fbl.sweep(spread, "users", [2, 5], schemes, draws=3, sample=sample, seed=4, **QUICK)
    weights = [
        [sample(np.random.default_rng([4, k]), n)["weight"] for k in range(3)] for n in (2, 5)
    ]
    right = [np.linalg.norm(drawn, axis=1).mean() for drawn in weights]
    assert means(study, "local") == pytest.approx(right, rel=1e-7)
    assert means(study, "twin") == pytest.approx(right, rel=1e-7)


def test_a_scheme_that_fails_on_the_hard_draws_is_compared_on_common_draws():
    def gives_up(k):
        return even_inversion(k) if k.gain.min() > 0.2 else None

    gains = [[1, 2], [0.05, 0.1], [2, 1.5]]
    with pytest.warns(fbl.Caution, match="reverse the order.*common=True"):
        study = fbl.sweep(MODEL, "limit", [500], [LOCAL, gives_up], draws={"gain": gains}, **QUICK)
    with pytest.warns(fbl.Caution, match="'local' and 'gives_up'.*common=True"):
        fbl.plot_study(study)
    with warnings.catch_warnings(action="error"):
        ax = fbl.plot_study(study, common=True)
        cdf = fbl.plot_study(study, common=True, statistic="cdf")
    best, baseline = (bars[0].get_ydata()[0] for bars in ax.containers)
    assert baseline == pytest.approx(np.mean([energy(0.5, np.array(gains[k])) for k in (0, 2)]))
    assert best < baseline
    assert cdf.get_ylabel() == "CDF over all 2 draws"


def stored(out, model=MODEL, gains=GAINS[:2]):
    return fbl.sweep(model, "share", [0.4, 0.5], [LOCAL], draws={"gain": gains}, out=out, **QUICK)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("model") / "study"
    stored(out)
    return out


def test_a_folder_opens_and_resumes_with_a_model_that_was_built_again(
    folder, tmp_path, monkeypatch
):
    assert {"objective.png", "peak.pdf", "summary.csv"} <= {path.name for path in folder.iterdir()}
    out = shutil.copytree(folder, tmp_path / "study")
    (out / "parts" / "1-0-0-2.npz").unlink()
    solved, solve_part = [], runner._solve_part
    monkeypatch.setattr(runner, "_rehearse", lambda *_: None)
    monkeypatch.setattr(runner, "_solve_part", lambda *task: solved.append(1) or solve_part(*task))
    pd.testing.assert_frame_equal(stored(out, least_energy().model), fbl.load_study(folder))
    assert len(solved) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"model": least_energy(bits=257).model},
        {"model": least_energy(high=51).model},
        {"gains": GAINS[1:3]},
    ],
    ids=["formula", "parameter", "draws"],
)
def test_a_folder_is_refused_after_a_change(folder, change):
    with pytest.raises(fbl.InputError, match="holds another study"):
        stored(folder, **change)


def test_a_metrics_name_stays_text(tmp_path):
    x = fbl.Variable("status", low=1, high=2)
    names = {"../=a.b $x$": 2 * x, "sum_rate": 3 * x}
    model = fbl.Model(fbl.Minimize(fbl.Parameter("a", 1.0) * x), metrics=names)
    study = fbl.sweep(model, "a", [1, 2], [LOCAL], out=tmp_path / "study", **QUICK)
    assert [path.name for path in tmp_path.iterdir()] == ["study"]
    assert fbl.load_study(tmp_path / "study").equals(study)
    assert study.samples("../=a.b $x$").value.tolist() == [2, 2]
    assert fbl.plot_study(study, "sum_rate", bits=True).get_ylabel() == "Sum rate"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vary": "limits"}, "Did you mean 'limit'"),
        ({"draws": 10}, "sample="),
        ({"draws": {"limit": [1, 2]}}, "both varied and drawn"),
        ({"sample": lambda rng, users: {}}, "sample must take"),
        ({"sample": lambda rng: [1]}, "one draw"),
        ({"rician_k": 2}, "for a Scenario"),
        ({"methods": ["waterfill"]}, "local, global, alternating"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.sweep(MODEL, **{"vary": "limit", "values": [50]} | arguments, **QUICK)

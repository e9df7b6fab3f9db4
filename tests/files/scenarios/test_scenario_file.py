"""A scenario file gives the scenario that it states, and a bad one is explained."""

import numpy as np
import pytest

import fblmodel as fbl
from support.paths import DATA

SAMPLE = (DATA / "scenario.toml").read_text()


def load(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "cell.toml").write_text(text, encoding=encoding)
    return fbl.load_scenario(tmp_path / "cell.toml", **overrides)


def test_the_sample_equals_the_scenario_in_watts():
    by_hand = fbl.Scenario(
        gains=[10**-10.8, 10**-10.15, 10**-9.7],
        max_error=[1e-7, 1e-5, 1e-3],
        power_budget=0.01,
        noise_power=10**-13.4,
        blocklength=200,
        constraints=[fbl.MinRate(0.2, users=[0]), fbl.MaxPower(10**-2.3, users=[2])],
    )
    loaded = fbl.load_scenario(DATA / "scenario.toml")
    assert loaded.names == ("robot arm", "forklift", "camera")
    np.testing.assert_allclose(fbl.solve(loaded).power, fbl.solve(by_hand).power, rtol=1e-7)
    assert fbl.solve(loaded).objective == pytest.approx(fbl.solve(by_hand).objective, abs=1e-10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_a_word_processor_reads_alike(tmp_path, encoding):
    text = (
        SAMPLE.replace("= -", "=\xa0−")
        .replace('"camera"', "“camera”")
        .replace("gain_db", "Gain_dB")
    )
    assert load(tmp_path, text, encoding) == fbl.load_scenario(DATA / "scenario.toml")


def test_overrides_outrank_the_file(tmp_path):
    scenario = load(tmp_path, SAMPLE, power_budget_dbm=20, max_error=1e-4, gains=np.full(3, 1e-10))
    assert scenario.power_budget == pytest.approx(0.1)
    assert (scenario.max_error.tolist(), scenario.gains.tolist()) == ([1e-4] * 3, [1e-10] * 3)
    with pytest.warns(fbl.Caution, match="read in watts"):
        assert load(tmp_path, SAMPLE, power_budget=2).power_budget == 2


def test_distances_and_group_constraints(tmp_path):
    text = SAMPLE.replace("gain_db = -108", "distance_m = 100")
    text += """
        [path_loss]
        exponent = 3
        gain_at_1m_db = -40
        [[constraints]]
        type = "max_weighted_power"
        name = "radar"
        users = ["forklift", 2]
        weights_db = [-100, -110]
        limit_dbm = -100
        [[constraints]]
        type = "max_total_error"
        limit = 1e-6
    """
    result = fbl.solve(load(tmp_path, text))
    assert result.scenario.gains[0] == pytest.approx(1e-10, rel=1e-12, abs=0)
    assert result.power[1:] @ [1e-10, 1e-11] == pytest.approx(1e-13, rel=1e-6, abs=0)
    assert result.error.sum() == pytest.approx(1e-6, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("blocklength", "blocklenght", "Did you mean 'blocklength'"),
        ("blocklength = 200", "", "blocklength is missing"),
        ("noise_power_dbm = -104", "", "power_budget_dbm.*needs the noise power"),
        ("gain_db = -108", "gain = -108", r"\[\[users\]\] 1.*Was it in dB"),
        ("gain_db = -97", "gain_db = -97\ngain = 1", r"\[\[users\]\] 3.*both gain_db and gain"),
        ("gain_db = -97", "gain_db = -97\ndistance = 1", "both a gain and a distance"),
        ("gain_db = -97", "", "user 3 has no gain"),
        ("gain_db = -97", "gain_db = [1, 2]", "one value"),
        ("1e-7", "0.99999", "reliability"),
        ("1e-7", "true", "not a number"),
        ("1e-7", "\"__import__('os').getpid()\"", "not a number"),
        ("0.9", "0,9", "line 3.*decimal point"),
        ("camera", "forklift", "duplicate"),
        ("weight = 0.9", "format_version = 2", "format_version"),
        ("weight = 0.9", "constraints = [{type = 'max_error'}]", "max_total_error"),
        (
            "weight = 0.9",
            "constraints = [{type = 'min_rate', rate = 1, users = ['x']}]",
            "no user 'x'",
        ),
    ],
)
def test_a_bad_file_is_explained(tmp_path, old, new, message):
    with pytest.raises(fbl.InputError, match=f"cell.toml.*{message}"):
        load(tmp_path, SAMPLE.replace(old, new))

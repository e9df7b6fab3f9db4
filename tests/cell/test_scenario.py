"""A scenario checks its input, is immutable, and can be stored."""

import pickle

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import EXAMPLE


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gains": [1, np.nan, 1, 1]}, r"gains\[1\] is nan; it must be"),
        ({"gains": [1, -3, 1, 1]}, r"gains\[1\] is -3; it must be.*dB\?"),
        ({"gains": [1, None, 1, 1]}, "gains"),
        ({"gains": []}, "at least one"),
        ({"gains": "1,2"}, "gains is '1,2'"),
        ({"gains": [1j] * 4}, "complex"),
        ({"gains": [[1, 2], [3]]}, "gains"),
        ({"gains": [1e30] * 4}, "180 dB"),
        ({"gains": np.ones(10_001)}, "limit is 10,000"),
        ({"max_error": 0.5}, r"max_error is 0.5.*\(0, 0.5\)"),
        ({"max_error": 0}, "max_error is 0"),
        ({"max_error": 0.99999}, "reliability.*1e-05"),
        ({"max_error": [1e-5] * 3}, "3 values for 4 users"),
        ({"blocklength": 100.5}, "blocklength is 100.5.*whole"),
        ({"blocklength": True}, "blocklength is True"),
        ({"power_budget": 0}, "power_budget is 0"),
        ({"power_budget": [1, 2]}, "one number"),
        ({"noise_power": np.inf}, "noise_power is inf"),
        ({"weight": 1.5}, r"weight is 1.5.*\[0, 1\]"),
        ({"names": ["a", "b", "c", "a"]}, "duplicate 'a'"),
        ({"names": "abcd"}, "names"),
        ({"constraints": [len]}, "constraints"),
        ({"wieght": 0.5}, "Did you mean 'weight'"),
    ],
)
def test_bad_input_is_explained(change, message):
    with pytest.raises(fbl.InputError, match=message) as caught:
        EXAMPLE.replace(**change)
    assert isinstance(caught.value, ValueError)


def test_a_short_block_warns():
    with pytest.warns(fbl.Caution, match="blocklength is 99"):
        EXAMPLE.replace(blocklength=99)


def test_a_scenario_is_immutable():
    gains = np.ones(4)
    scenario = EXAMPLE.replace(gains=gains)
    gains[0] = 7
    assert scenario.gains[0] == 1
    with pytest.raises(AttributeError):
        scenario.weight = 0.1
    with pytest.raises(ValueError, match="read-only"):
        scenario.gains[0] = 2


def test_a_scenario_survives_repr_and_pickle():
    scenario = EXAMPLE.replace(names=list("abcd"), constraints=[fbl.MinRate(0.1, users=["b"])])
    assert eval(repr(scenario), {"Scenario": fbl.Scenario, "MinRate": fbl.MinRate}) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario != EXAMPLE

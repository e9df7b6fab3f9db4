"""A study is identified by the constants that its schemes read, too."""

import pytest

import fblmodel as fbl
from support.scenarios import PAPER

pytestmark = pytest.mark.filterwarnings("ignore:.*solves were infeasible")

QUIET = {"jobs": 1, "progress": False}
LEVEL = 1.0


def level():
    return LEVEL


def levelled(scenario):
    return [level() for _ in scenario.gains], scenario.max_error


def test_a_changed_constant_is_another_study(tmp_path, monkeypatch, no_plots):
    arguments, options = (PAPER, "power_db", [9], [levelled]), {"draws": 2, "out": tmp_path}
    first = fbl.sweep(*arguments, **options, **QUIET)
    assert fbl.sweep(*arguments, **options, **QUIET).equals(first)
    monkeypatch.setitem(globals(), "LEVEL", 0.1)
    with pytest.raises(fbl.InputError, match="another study"):
        fbl.sweep(*arguments, **options, **QUIET)

"""The manual's table of guesses says what the reader does."""

import doctest
import re

import numpy as np
import pytest

import fblmodel as fbl
from support.paths import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

PAGE = (ROOT / "docs" / "files.md").read_text(encoding="utf-8")
TITLES = [
    (title.replace("\\|", "|"), action)
    for titles, action in re.findall(r"^\| (`.*?) \| ((?:Reads|Leaves|Refuses) .*)", PAGE, re.M)
    for title in re.findall("`(.*?)`", titles)
]
# What each action makes of the value 3.
GAINS = {
    "Reads linear gains": 3,
    "Reads gains in dB": 10**0.3,
    "Reads losses": 10**-0.3,
    "Reads amplitudes": 9,
    "Reads the two parts": 18,
}


@pytest.mark.parametrize(("title", "action"), TITLES, ids=[title for title, _ in TITLES])
def test_a_title_is_read_as_the_table_says(tmp_path, title, action):
    path = tmp_path / "t.csv"
    path.write_text(f"{title}\n3" + ",3" * title.count(","), encoding="utf-8")
    if action.startswith("Reads"):
        [gain] = [gain for start, gain in GAINS.items() if action.startswith(start)]
        np.testing.assert_allclose(fbl.load_draws(path), [[gain]])
    else:
        cause = "received power" if action.startswith("Refuses") else "no column holds gains"
        with pytest.raises(fbl.InputError, match=cause):
            fbl.load_draws(path)


@pytest.mark.parametrize("call", [fbl.load_draws, fbl.load_scenario])
def test_the_docstrings_examples_run(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [example] = doctest.DocTestFinder().find(call, globs={"fbl": fbl, "np": np})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0

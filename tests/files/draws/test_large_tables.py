"""A large table of draws is read in blocks, without losing a digit or a row's number."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.files.draws import body
from fblmodel.helpers import validation

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.errors.Caution")

GAINS = 10 ** np.random.default_rng(0).uniform(-20, 5, (1500, 2))
LINES = [f"{a!r},{b:.18e}" for a, b in GAINS.tolist()]


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setattr(body, "_BLOCK_BYTES", 10_000)

    def load(lines):
        (tmp_path / "t.csv").write_text("\n".join(lines))
        return fbl.load_draws(tmp_path / "t.csv")

    return load


@pytest.mark.parametrize(
    "lines",
    [
        LINES,
        [line.replace(",", "  ") for line in LINES],
        [line.replace(",", ";").replace(".", ",") for line in LINES],
        [",a,b", *(f"2026-01-05 10:00,{line}" for line in LINES), "Mean,1,1"],
        [*LINES[:900], "", "# 1 more run", *LINES[900:]],
        ["user,gain", *(f"{u},{g}" for line in LINES for u, g in enumerate(line.split(",")))],
    ],
    ids=["commas", "spaces", "decimal commas", "dates", "comment", "long form"],
)
def test_every_digit_is_kept(load, lines):
    np.testing.assert_array_equal(load(lines), GAINS)


@pytest.mark.parametrize("line", ["1,-2", "1", "1,2,3", "1,", "1,1e", "1,1-2", "1,nan", '1,"1,5"'])
def test_a_late_fault_is_refused_by_its_row(load, line):
    with pytest.raises(fbl.InputError, match="row 1202, column"):
        load([*LINES[:700], "", *LINES[700:1200], line, *LINES[1200:]])


def test_six_thousand_users(tmp_path):
    gains = np.random.default_rng(0).exponential(size=(2, 6000))
    for delimiter in " ,":
        np.savetxt(tmp_path / "t.txt", gains, delimiter=delimiter)
        np.testing.assert_array_equal(fbl.load_draws(tmp_path / "t.txt"), gains)


def test_rows_are_counted_before_they_are_read(load, monkeypatch):
    monkeypatch.setattr(validation, "MAX_DRAWS", len(LINES))
    assert len(load([line + "\n" for line in LINES])) == len(LINES)
    with pytest.raises(fbl.InputError, match="1,501 draws"):
        load([*LINES[:900], "1,oops", *LINES[900:]])

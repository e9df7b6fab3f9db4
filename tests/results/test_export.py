"""An allocation is written in each format, and never over an input."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import loadmat

import fblmodel as fbl
from support.paths import ROOT

NAMES = ["=1+1", "Zoë"]
FLAGS = ["--max-error", "1e-5", "--power", 4, "--method", "waterfill", "--blocklength", 200]
CELL = fbl.Scenario([1, 2], 1e-5, 4, 200)


@pytest.fixture
def users(tmp_path):
    (tmp_path / "users.csv").write_text("name,gain\n=1+1,1\nZoë,2\n", encoding="utf-8")
    return tmp_path / "users.csv"


def read(path):
    """The names and the powers."""
    if path.suffix == ".json":
        fields = json.loads(path.read_text())
        return fields["names"], fields["power"]
    if path.suffix == ".mat":
        fields = loadmat(path, simplify_cells=True)
        return list(fields["names"]), fields["power"]
    if path.suffix == ".xlsx":
        assert {
            cell.data_type for row in openpyxl.load_workbook(path).active for cell in row
        } <= set("snb")
    table = pd.read_csv(path) if path.suffix == ".csv" else pd.read_excel(path)
    assert {"error", "rate"} <= set(table)
    return [name.removeprefix("'") for name in table.user[:2]], table.power


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json", ".mat"])
@pytest.mark.parametrize("gains", [None, [[1.5, 2], [3, 0.5], [1, 1.25]]])
def test_each_format_holds_the_allocation(suffix, gains, users, cli):
    out, draws = users.with_name("out" + suffix), users.with_name("draws.npy")
    np.save(draws, gains or [])
    more = ["--draws", draws] if gains else []
    assert cli("solve", "--users", users, *FLAGS, *more, "--out", out)[0] == 0
    names, power = read(out)
    assert names == NAMES
    right = fbl.solve_many(CELL, gains or [CELL.gains], "waterfill").power
    np.testing.assert_allclose(np.ravel(power), right.ravel(), rtol=1e-14)
    assert suffix != ".csv" or "'=1+1" in out.read_text(encoding="utf-8")


def test_an_input_is_never_overwritten_and_a_failure_writes_nothing(users, cli):
    before, alias = users.read_bytes(), users.with_name("alias.csv")
    alias.hardlink_to(users)
    for out, message in (
        (users, "an input"),
        (alias, "an input"),
        (users.with_name("a.txt"), ".mat"),
    ):
        code, _, error = cli("solve", "--users", users, *FLAGS, "--out", out)
        assert code == 2
        assert message in error
    assert cli("solve", "--min-rate", 9, "--out", users.with_name("none.csv"))[0] == 3
    assert sorted(path.name for path in users.parent.iterdir()) == ["alias.csv", "users.csv"]
    assert users.read_bytes() == before


def test_version_help_and_completion(cli):
    assert cli("--version")[:2] == (0, f"fblmodel {fbl.__version__}\n")
    assert "--install-completion" in cli("-h")[1]
    assert "--out" in cli("solve", "-h")[1]


def test_the_citation_has_the_packages_version():
    lines = (ROOT / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {fbl.__version__}" in lines

"""The paper's figures are drawn, and its claims are checked."""

import json

import pandas as pd

import fblmodel as fbl


def test_reproduce_draws_the_figures_and_judges_the_claims(tmp_path, cli):
    code, out, _ = cli("reproduce", "--quick", "--out", tmp_path, "--json")
    assert code == 0
    for name in ("figure1", "figure2a", "figure2b"):
        assert (tmp_path / f"{name}.pdf").exists() and (tmp_path / f"{name}.png").exists()
        assert not fbl.load_study(tmp_path / name).failed.any()
    claims = pd.DataFrame(json.loads(out))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "claims.csv"), claims)
    holds = claims.set_index("claim").holds
    assert holds["Theorem 1 gives the optimal errors"] == "no"
    assert holds["The schemes draw together as L grows"] == "yes"

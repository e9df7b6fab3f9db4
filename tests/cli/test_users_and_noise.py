"""The command line reads tables of users and the noise, and advises on their units."""

import json

import numpy as np
import pytest

import fblmodel as fbl

FLAGS = "--max-error", "1e-5", "--method", "waterfill"


@pytest.fixture
def users(tmp_path):
    def users(text):
        (tmp_path / "users.csv").write_text(text)
        return tmp_path / "users.csv"

    return users


@pytest.mark.parametrize("title", ["payload (B)", "Payload_B", "payload [octets]", "size_bytes"])
def test_bytes_are_never_advised_as_bits(cli, users, title):
    code, _, err = cli("solve", "--users", users(f"name,gain,{title}\na,1,32"), *FLAGS)
    assert (code, "payload_bytes" in err, "payload_bits" in err) == (2, True, False)


def test_a_payload_without_a_unit_is_offered_both(cli, users):
    err = cli("solve", "--users", users("name,gain,payload\na,1,32"), *FLAGS)[2]
    assert "payload_bytes; for one in bits, payload_bits" in err


def test_whole_numbers_are_written_as_they_are(cli, users, tmp_path):
    path = users("id,gain\n1,0.5\n20,4\n=1+1,1\n007,1\n1-2,1\n123456789012345678,1")
    assert cli("solve", "--users", path, *FLAGS, "--out", tmp_path / "out.csv")[0] == 0
    rows = (tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines()[1:]
    names = [row.split(",")[0] for row in rows]
    assert names == ["1", "20", "'=1+1", "'007", "'1-2", "'123456789012345678"]


@pytest.mark.parametrize("top", ["gains = [1, 1]", "distance = 5", "gain = 1\nnames = ['a', 'b']"])
def test_a_table_replaces_the_users_at_the_top(cli, users, tmp_path, top):
    cell, path = tmp_path / "cell.toml", users("name,gain\nx,0.5\ny,4\nz,2")
    cell.write_text(f"{top}\nmax_error = 1e-5\npower_budget = 10\nblocklength = 200")
    assert fbl.load_scenario(cell, users=path).gains.tolist() == [0.5, 4, 2]
    assert cli("solve", cell, "--users", path, *FLAGS)[0] == 0


def test_a_comma_in_the_noise_is_pointed_out(cli):
    def solve(gains, noise):
        _, out, err = cli("solve", "--gains", gains, "--noise", noise, *FLAGS, "--json")
        return json.loads(out)["power"], err

    power, err = solve("1,2", "1,4")
    assert power == solve("1,2", "1.4")[0]
    assert "one number, 1.4. To give each user its own, write --noise '1;4'" in err
    power, err = solve("1,2", "1;4")
    np.testing.assert_allclose(power, solve("1,0.5", "1")[0])
    assert "one number" not in err

"""Each command prints its answer, and a failure is one line and an exit code."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import fblmodel as fbl
from support.paths import DATA
from support.scenarios import EXAMPLE


def test_the_example_says_what_it_is_and_how_to_prove_it(cli):
    code, out, err = cli("solve")
    assert (code, err) == (0, "")
    assert "this is the built-in example" in out
    for expected in ("SNR (dB)", "0.77791424", "clarabel", "ipopt", "passed", "--method global"):
        assert expected in out


def test_json_is_alone_on_standard_output_even_beside_a_solvers_py(tmp_path):
    (tmp_path / "solvers.py").write_text("raise SystemExit('shadowed')")
    command = [
        sys.executable,
        "-m",
        "fblmodel",
        "solve",
        "--json",
        "--power-option",
        "print_level=5",
    ]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    answer = json.loads(run.stdout)
    np.testing.assert_allclose(answer["power"], fbl.solve(EXAMPLE).power)
    assert (answer["status"], answer["upper_bound"]) == ("converged", None)
    assert "EXIT: Optimal Solution Found" in run.stderr


def test_help_loads_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "fblmodel", "solve", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--gains" in run.stdout
    assert "numpy" not in run.stderr


def test_names_print_as_text_on_an_ascii_terminal(tmp_path):
    (tmp_path / "u.csv").write_text("name,gain,max_error\n[red]Zoë\x1b[2J,1,1e-5", encoding="utf-8")
    command = [
        sys.executable,
        "-m",
        "fblmodel",
        "solve",
        "--users",
        "u.csv",
        "--method",
        "waterfill",
    ]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, check=True)
    assert rb"[red]Zo\xeb\x1b[2J" in run.stdout


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        ("solve --gains 1,nan,1,1", 2, "nan"),
        ("solve --gains 1,-2,1,1", 2, "-2"),
        ("solve --gains 1,,2,1", 2, "empty"),
        ("solve --gains 1,2", 2, "--max-error"),
        ("solve --max-error 1e-5,1e-4 --gains 1,2,3", 2, "2 values for 3 users"),
        ("solve --max-error 0.7", 2, "(0, 0.5)"),
        ("solve --blocklength 100.5", 2, "whole"),
        ("solve --power-dbm 10", 2, "noise"),
        ("solve --noise-dbm -100", 2, "--power-dbm"),
        ("solve --power 1 --power-db 3", 2, "both"),
        ("solve absent.toml", 2, "absent.toml"),
        ("solve --error-solver absent:form", 2, "absent"),
        ("solve --min-rate 5", 3, "Proven infeasible"),
        ("solve --power-option max_iter=0", 1, "iteration_limit"),
        ("solve --error-solver closed-form-printed", 1, "cross-check"),
        ("sweep --vary wieght --values 1", 2, "Did you mean 'weight'"),
        ("sweep --vary weight --values 2", 2, "weight is 2"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_code(cli, arguments, code, message):
    found, out, err = cli(*arguments.split())
    assert (found, out) == (code, "")
    assert err.count("\n") == 1
    assert err.startswith("error: ")
    assert message in err


@pytest.mark.parametrize("gains", ["1,200", "1 200", "1,0;200"])
def test_a_list_takes_commas_spaces_or_semicolons(cli, gains):
    answer = json.loads(cli("solve", "--gains", gains, "--max-error", 1e-5, "--json")[1])
    assert np.divide(answer["snr"], answer["power"]) == pytest.approx([1, 200])


def test_a_short_block_warns(cli):
    assert "warning: blocklength is 50" in cli("solve", "--blocklength", 50)[2]


def test_flags_override_the_file_and_units_carry_to_the_answer(cli):
    sample = DATA / "scenario.toml"
    answer = json.loads(cli("solve", sample, "--power-dbm", 20, "--bits", "--json")[1])
    assert sum(answer["power"]) == pytest.approx(0.1)
    assert answer["power_dbm"][2] == pytest.approx(7)
    assert answer["sum_rate_bits"] == pytest.approx(answer["sum_rate"] / np.log(2))
    assert "power (dBm)" in cli("solve", sample)[1]


def test_the_sample_tables_solve(cli):
    users, draws = ("--users", DATA / "users.csv"), ("--draws", DATA / "draws.csv")
    single = json.loads(cli("solve", *users, "--json")[1])
    many = json.loads(cli("solve", *users, *draws, "--method", "global", "--json")[1])
    assert [answer["status"] for answer in many] == ["optimal"] * 3
    assert many[0]["objective"] == pytest.approx(single["objective"])  # the same gains
    assert "3 draws of 4 users" in cli("solve", *draws)[1]


def test_an_infeasible_draw_shows_in_the_json_and_the_exit_code(cli):
    floor = ("--min-rate", "0.3,0,0,0", "--method", "global")
    code, out, _ = cli("solve", "--draws", DATA / "draws.csv", *floor, "--json")
    assert code == 3
    assert [answer["objective"] is None for answer in json.loads(out)] == [False, False, True]


def test_verify_takes_a_function_from_the_working_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "my_form.py").write_text("def caps(scenario, power): return scenario.max_error")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    code, out, _ = cli("verify", "--candidate", "my_form:caps", "--thorough", 0)
    assert code == 1
    assert "from my_form import caps" in out
    assert cli("verify", "--candidate", "closed-form-printed", "--thorough", 0)[0] == 1
    code, out, _ = cli("verify", "--random", 2, "--thorough", 0, "--json")
    assert (code, json.loads(out)["passed"]) == (0, True)


def test_solvers_are_listed(cli):
    rows = {row["solver"]: row for row in json.loads(cli("solvers", "--json")[1])}
    assert (rows["ipopt"]["scope"], rows["scip"]["scope"]) == ("local", "global")
    assert rows["ipopt"]["version"] in cli("solvers")[1]


def test_a_sweep_over_a_file_of_draws(cli):
    study = "--vary", "power-db", "--values", "0,6", "--method", "waterfill,paper", "--jobs", 1
    code, out, _ = cli("sweep", *study, "--draws", DATA / "draws.csv", "--json")
    rows = json.loads(out)
    assert code == 0
    assert {(row["scheme"], row["draws"]) for row in rows} == {
        ("global", 3),
        ("waterfill", 3),
        ("paper", 3),
    }
    assert "infeasible" in cli("sweep", *study, "--draws", 5)[1]


def test_objectives_and_payloads_by_flag_and_by_file(cli, tmp_path):
    (tmp_path / "cell.toml").write_text(
        "gains = [1, 2]\nmax_error = 1e-5\npower_budget = 9\nblocklength = 200\nmin_bits = 160\n"
        'objective = "energy-efficiency"\ncircuit_power = 2\npriority = [2, 1]\n'
    )
    flags = "--gains 1,2 --max-error 1e-5 --power 9 --blocklength 200 --min-bits 160"
    flags += " --objective energy-efficiency --circuit-power 2 --priorities 2,1"
    by_flag = json.loads(cli("solve", *flags.split(), "--json")[1])
    assert by_flag == json.loads(cli("solve", tmp_path / "cell.toml", "--json")[1])
    rate, power = by_flag["two_term_rate"], sum(by_flag["power"])
    assert by_flag["objective"] == pytest.approx((2 * rate[0] + rate[1]) / (power + 2))
    assert min(by_flag["bits"]) >= 160 - 1e-6

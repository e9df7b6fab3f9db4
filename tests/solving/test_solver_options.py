"""A solver gets only the options that were given, and a bad one is refused before any search."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fblmodel as fbl
from support.scenarios import EXAMPLE

X = fbl.Variable("x", low=0.1)
GAIN = fbl.Parameter("gain", 4.0)
MODEL = fbl.Model(fbl.Minimize(X + GAIN / X))
CELL = fbl.Scenario([1, 2], 1e-5, 10, 200)
LOCAL = [
    ("ipopt", {"maxiter": 1}, "no option 'maxiter'"),
    ("ipopt", {"tol": 1e-8, 3: 1}, "no option 3"),
    ("ipopt", {"max_iter": -1}, "'max_iter' .* cannot be -1"),
    ("ipopt", {"max_iter": "many"}, "'max_iter' .* cannot be 'many'"),
    ("ipopt", {"mu_strategy": "fast"}, "'mu_strategy' .* cannot be 'fast'"),
    ("ipopt", {"tol": [1e-8]}, "'tol' .* cannot be"),
    ("ipopt", {"tol": None}, "'tol' .* cannot be None"),
    ("pyomo:casadi_ipopt", {"maxiter": 1}, "no option 'maxiter'"),
    ("slsqp", {"max_iter": 1}, "no option 'max_iter'"),
    ("slsqp", {"ftol": "small"}, "'ftol' .* cannot be 'small'"),
]
SCIP = [
    ("scip", {"limits/node": 1}, "no option 'limits/node'"),
    ("scip", {"limits/gap": -1}, "'limits/gap' .* cannot be -1"),
    ("scip", {"limits/time": "long"}, "'limits/time' .* cannot be 'long'"),
]


@pytest.fixture
def no_search(monkeypatch):
    for engine in ("pyomo_solver", "slsqp"):
        monkeypatch.setattr(f"fblmodel.search.{engine}.run", lambda *_: pytest.fail("It ran."))


@pytest.mark.parametrize(("solver", "options", "words"), LOCAL)
def test_a_model_refuses_a_bad_option(solver, options, words, no_search, capfd):
    for method in ("local", "global"):
        with pytest.raises(fbl.InputError, match=words):
            fbl.solve(MODEL, method, solver=solver, options=options)
    with pytest.raises(fbl.InputError, match=words):
        fbl.solve_many(MODEL, {"gain": [1.0, 2.0]}, solver=solver, options=options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("solver", "options", "words"), LOCAL + SCIP)
def test_a_scenario_refuses_a_bad_power_option(solver, options, words, no_search, capfd):
    for cell in (CELL, CELL.replace(objective="max-min-rate")):
        with pytest.raises(fbl.InputError, match=words):
            fbl.solve(cell, power_solver=solver, power_options=options)
    with pytest.raises(fbl.InputError, match=words):
        fbl.solve_power(CELL, 1e-5, solver, options=options)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("ipopt", {"max_iter": np.int64(200), "tol": 1e-9, "mu_strategy": "adaptive"}),
        ("slsqp", {"maxiter": 200, "ftol": 1e-12, "disp": False}),
    ],
)
def test_good_options_are_taken(solver, options):
    assert fbl.solve(MODEL, solver=solver, options=options).objective == pytest.approx(4)


def test_an_options_file_in_the_working_folder_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("obj_scaling_factor -1\n")
    monkeypatch.chdir(tmp_path)
    with ThreadPoolExecutor(1) as pool:  # a new thread builds its own IPOPT
        assert pool.submit(fbl.solve, EXAMPLE).result().objective == pytest.approx(0.77791424)

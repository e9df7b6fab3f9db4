"""Each runs in a process of its own, which IPOPT could end."""

import subprocess
import sys
from pathlib import Path

TIGHT_MODELS = """
import sys
import pyomo.environ as pyo
from fblsolvers.pyomo_adapter import PyomoSolver

def solve(equalities, bounds=(0, 0), **options):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(-5, 5), initialize=0.3), pyo.Var(bounds=bounds, initialize=0)
    m.cost = pyo.Objective(expr=m.x**2)
    m.rows = pyo.Constraint(range(1, equalities + 1), rule=lambda m, k: k * (m.x + m.y) == k)
    options = {"bound_mult_init_method": "mu-based", "bound_relax_factor": 0.0, **options}
    print(PyomoSolver("casadi_ipopt").solve(m, options, None).message)

solve(1)
solve(2)
solve(1, fixed_variable_treatment="relax_bounds")
solve(1, bounds=(0, 1e-18))
solve(3)
solve(2, option_file_name=sys.argv[1])
"""


def output_of(*arguments):
    ended = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")
    return ended.stdout.splitlines()


def test_a_start_that_cannot_leave_its_bounds(tmp_path):
    file = tmp_path / "options"
    file.write_text("bound_mult_init_method mu-based  # overrides the bridge\n")
    assert output_of("-c", TIGHT_MODELS, file) == [
        *["Solve_Succeeded"] * 4,
        "Not_Enough_Degrees_Of_Freedom",
        "ValueError: These bounds are too tight for the option file's bound_mult_init_method",
    ]


def test_degenerate_models_end_quietly():
    assert output_of(Path(__file__).with_name("degenerate.py"), "400", "700") == []

"""How often, and by how much, each method falls short of the proven optimum.

python tests/benchmarks/optimality_gaps.py
"""

import warnings

import numpy as np
from joblib import Parallel, delayed

import fblmodel as fbl
from fblmodel.cell import gate, optimality
from fblmodel.cell.problem import Problem
from fblmodel.results.result import point_of
from fblmodel.verification.random_scenarios import random_scenario

PAPER = fbl.Scenario([1, 1, 1, 1], [1e-5, 5e-5, 1e-4, 5e-4], fbl.from_db(6), 100, 0.9)
SCHEMES = {
    "alternating": {},
    "alternating, slsqp": {"power_solver": "slsqp"},
    "alternating, augmented-lagrangian": {"power_solver": "augmented-lagrangian"},
    "paper": {"method": "paper"},
    "paper, closed-form": {"method": "paper", "error_solver": "closed-form"},
    **{
        method: {"method": method}
        for method in (
            "exhaustive",
            "optimal-power-minmax",
            "waterfill",
            "waterfill-minmax",
            "equal-power",
        )
    },
}


def measure(scenario):
    """For each scheme: its shortfall, its excess over the bound, and its KKT residual."""
    warnings.simplefilter("ignore", fbl.Caution)
    best = fbl.solve(scenario, "global")
    assert best.status == "optimal", scenario
    rows = []
    for settings in SCHEMES.values():
        result = fbl.solve(scenario, **settings)
        assert gate.infeasibility(Problem(scenario), point_of(result)) < 1e-12, scenario
        residual = optimality.residual(Problem(scenario), point_of(result), ["power"])
        rows.append(
            [best.objective - result.objective, result.objective - best.upper_bound, residual]
        )
    return rows


if __name__ == "__main__":
    for title, scenarios in {
        "the paper's setting": [PAPER.replace(gains=g) for g in fbl.draw_gains(PAPER.gains, 1000)],
        "random scenarios": [random_scenario(0, index) for index in range(2000)],
    }.items():
        table = np.array(Parallel(-1)(map(delayed(measure), scenarios)))
        print(f"{title}: {np.sum(table[..., 1] > 0)} points above the bound in {len(table)} cases")
        print("| Method | Short by over 1e-6 | Mean | Worst | Worst KKT residual |")
        for name, (short, _, residual) in zip(SCHEMES, table.transpose(1, 2, 0), strict=True):
            figures = f"{np.mean(short > 1e-6):.1%} | {short.mean():.1e} | {short.max():.1e}"
            print(f"| {name} | {figures} | {residual.max():.0e} |")

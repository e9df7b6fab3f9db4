"""Solves seeded degenerate models by both routes to IPOPT: `python degenerate.py FIRST LAST`.

It prints nothing unless a library does, or a claim is false. A crash ends its process.
"""

import sys

import numpy as np
import pyomo.environ as pyo

from fblsolvers.outcome import Status
from fblsolvers.pyomo_adapter import PyomoSolver
from fblsolvers.repeated import Numbers, RepeatedSolver, load

INF, NAN = np.inf, np.nan
RANGES = [(0, 0), (1, 1), (-2, 3), (0, INF), (-INF, INF), (-INF, 1)] * 6
RANGES += [(0, 1e-18), (1, 1 + 3e-16), (1, 1 + 1e-10), (1e14, 1e14), (0, 1e-7), (-1e25, 1e25)] * 2
RANGES += [(NAN, 1), (INF, INF), (2, 1), (1e25, 1e25), (1e25, INF), (-1e308, 1e308)]
OPTIONS = {
    "bound_mult_init_method": ["mu-based", "mu-based", "constant"],
    "bound_relax_factor": [0.0, 0.0, 1e-8],
    "fixed_variable_treatment": [
        *("make_parameter", "make_parameter", "make_parameter_nodual"),
        *("make_constraint", "relax_bounds"),
    ],
    "bound_push": [1e-2, 1e-6, 1e-6, 1e-20],
    "bound_frac": [1e-2, 1e-6],
    "mu_init": [0.1, 1e-5],
    "mu_strategy": ["monotone", "monotone", "adaptive"],
    "hessian_approximation": ["exact", "exact", "limited-memory"],
    "least_square_init_primal": ["no", "no", "no", "yes"],
    "warm_start_init_point": ["no", "no", "no", "yes"],
    "max_iter": [40],
}


def check(seed):
    random = np.random.default_rng(seed)

    def choose(choices):
        return choices[random.integers(len(choices))]

    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(choose([1, 2, 2, 3, 4])))
    m.w = pyo.Param(mutable=True, initialize=1.0, within=pyo.Any)
    x = list(m.x.values())

    def term():
        a, b = choose(x), choose(x)
        return choose([a, a + b, a + b, 1e9 * a, a * b, m.w * a, m.w, a - a, pyo.sqrt(a), 1 / a])

    m.cost = pyo.Objective(expr=term() + (x[0] - 1) ** 2, sense=choose([1, 1, -1]))
    m.rows = pyo.Constraint(range(random.integers(5)), rule=lambda m, i: (None, term(), 0))
    parts = (x, [m.w], list(m.rows.values()))
    numbers = Numbers(
        np.array([choose([0.0, 0.5, 1.0] * 5 + [NAN, INF, -INF, 1e300]) for _ in x]),
        *np.array([choose(RANGES) for _ in x], dtype=float).T,
        np.array([choose([0.0, 1.0] * 5 + [NAN, INF])]),
        *np.array([choose(RANGES) for _ in m.rows], dtype=float).reshape(-1, 2).T,
    )
    options = {name: choose(values) for name, values in OPTIONS.items()}
    outcome, point = RepeatedSolver("casadi_ipopt", m, *parts).solve(numbers, options, None)
    assert outcome.has_point == (outcome.status is Status.CONVERGED), seed
    assert np.isfinite(point).all() if point is not None else not outcome.has_point, seed
    try:
        load(*parts, numbers)
    except ValueError:  # Pyomo refuses some bounds itself
        return
    PyomoSolver("casadi_ipopt").solve(m, options, None)


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        check(seed)

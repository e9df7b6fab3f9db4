"""The power step by SciPy's SLSQP, in y = sqrt(p / P). It shares no model with Pyomo."""

from typing import Any

import numpy as np
from scipy.optimize import minimize

from fblmodel.errors import SolverError
from fblmodel.inputs import Array
from fblmodel.language.relation import Relation, on_power
from fblmodel.problem.figures import point
from fblmodel.problem.kkt import KKT_TOLERANCE, power_residual
from fblmodel.problem.problem import Problem
from fblmodel.steps.base import Proposal, may_transmit
from fblmodel.steps.settings import Clock, Options
from fblmodel.steps.tidy import tidy_power
from fblmodel.theory import rates

# SLSQP's exit modes. 8, a failed line search, is also how it ends at full precision.
_STATUS = {4: "locally_infeasible", 9: "iteration_limit"}


def solve(options: Options, problem: Problem, start: Array, error: Array, clock: Clock) -> Proposal:
    free = (start > 0) & may_transmit(problem, start, error)
    if not free.any():
        return Proposal(0 * start, error)
    full_snr = problem.full_snr[free]
    q = np.where(error > 0, rates.backoff(error, problem.blocklength), 0.0)[free]
    shannon = problem.shannon_sum_rate or 1.0

    def power_of(y: Array) -> Array:
        power = np.zeros_like(start)
        power[free] = problem.budget * y**2
        return power

    def loss(y: Array) -> tuple[float, Array]:
        clock.remaining()
        x = full_snr * y**2
        slope = 2 * full_snr * y / (1 + x) - 2 * q * np.sqrt(full_snr / (x + 2)) / (1 + x) ** 2
        return -rates.two_term(x, q).sum() / shannon, -slope / shannon

    def rule(relation: Relation, near: Array) -> dict[str, Any]:
        scale = relation.scale(point(problem, power_of(near), error))
        return {
            "type": "eq" if relation.equality else "ineq",
            "fun": lambda y: -relation.linearise(point(problem, power_of(y), error))[0] / scale,
        }

    relations = on_power(problem.relations)
    budget = {"type": "ineq", "fun": lambda y: 1 - y @ y, "jac": lambda y: -2 * y}
    y = np.sqrt(start[free] / problem.budget)
    for _ in range(2 if relations else 1):  # the second run has the rules scaled at the answer
        answer = minimize(
            loss,
            y,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1.1)] * len(y),
            constraints=[budget, *(rule(relation, y) for relation in relations)],
            options={"ftol": 1e-13, "maxiter": 500, **options},
        )
        y = answer.x
        stalled = answer.status == 8 and _is_stationary(problem, power_of(y), error)
        if not (answer.success or stalled):
            status = _STATUS.get(answer.status, "failed")
            raise SolverError(f"slsqp gave no answer: {status} ({answer.message}).", status)
    return Proposal(power_of(y), error)


def _is_stationary(problem: Problem, power: Array, error: Array) -> bool:
    return power_residual(problem, tidy_power(problem, power, error), error) <= KKT_TOLERANCE

"""The power step by SciPy's SLSQP, in y = sqrt(p / P). It shares no model with Pyomo."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import minimize

from fblmodel.errors import SolverError
from fblmodel.formulations.programs import Scaled, power_program
from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.relation import on_power
from fblmodel.problem import kkt
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.steps import local
from fblmodel.steps.base import Proposal, may_transmit
from fblmodel.steps.settings import Clock, Options
from fblmodel.steps.tidy import tidy_power
from fblmodel.theory import rates

# SLSQP's exit modes. 8, a failed line search, is also how it ends at full precision.
_STATUS = {4: "locally_infeasible", 9: "iteration_limit"}
_STALLED = 8
_TINY = 1e-200
_INSIDE = 1e-12  # SLSQP does step onto a bound, where a logarithm has no value


def solve(options: Options, problem: Problem, start: Allocation, clock: Clock) -> Proposal:
    start = start._replace(power=start.power * may_transmit(problem, start))
    if not start.power.any():
        return Proposal(start)
    engine, program = partial(_run, options, problem, clock), power_program(problem, start)
    return local.descend(engine, program, problem, start, on_power(problem.relations))


def _run(options: Options, problem: Problem, clock: Clock, scaled: Scaled) -> Proposal:
    """The variables are each member's y, and then the auxiliaries."""
    members, program, count = scaled.members, scaled.program, int(scaled.members.sum())
    units = np.array([span.unit for span in scaled.auxiliaries])
    bodies = [*program.rules, *(link for links in program.links for link in links)]

    def amplitudes(variables: Array) -> Array:
        y = np.zeros(problem.users)
        y[members] = variables[:count]
        return y

    def point(variables: Array) -> Allocation:
        return scaled.start._replace(power=problem.budget * amplitudes(variables) ** 2)

    @lru_cache(maxsize=1)
    def expanded(key: bytes) -> tuple[Any, Any]:
        clock.remaining()
        variables = np.frombuffer(key)
        values = problem.values(point(variables)) | {"served": members.astype(float)}
        values["auxiliary"] = variables[count:] * units
        return values, _slopes(problem, values, amplitudes(variables))

    def scaled_tree(node: tree.Node, unit: float, variables: Array) -> tuple[float, Array]:
        values, slopes = expanded(variables.tobytes())
        by_user, by_root_snr = np.zeros((2, problem.users))
        by_auxiliary = np.zeros(len(units))
        with np.errstate(all="ignore"):
            value, gradient = tree.linearise(node, values)
            for (kind, index), slope in gradient.items():
                if kind == "auxiliary":
                    by_auxiliary[index] += slope * units[index]
                elif kind in slopes:
                    target = by_user if kind == "power" else by_root_snr
                    target[index] += slope * slopes[kind][index]
        by_user += _by_amplitude(problem, by_root_snr, amplitudes(variables))
        return value / unit, np.append(by_user[members], by_auxiliary) / unit

    def constraint(kind: str, node: tree.Node, unit: float) -> dict[str, Any]:
        return {
            "type": kind,
            "fun": lambda variables: scaled_tree(node, unit, variables)[0],
            "jac": lambda variables: scaled_tree(node, unit, variables)[1],
        }

    budget = ("+", problem.budget, *(("*", -1.0, ("power", i)) for i in range(problem.users)))
    constraints = [constraint("ineq", budget, problem.budget)]
    for body, (unit, _, low, high) in zip(bodies, scaled.rows, strict=True):
        if low == high:
            constraints.append(constraint("eq", body, unit))
        elif np.isfinite(low) or np.isfinite(high):
            constraints.append(constraint("ineq", body, unit if np.isfinite(low) else -unit))
    y, bounds = scaled.amplitudes[members, 0], [*scaled.amplitudes[members, 1:]]
    bounds += [(min(span.low + _INSIDE, span.high), span.high) for span in scaled.auxiliaries]
    answer = minimize(
        partial(scaled_tree, program.objective, -scaled.objective_unit),
        np.append(y, [span.start for span in scaled.auxiliaries]),
        jac=True,
        method="SLSQP",
        bounds=bounds,
        constraints=constraints,
        options={"ftol": 1e-13, "maxiter": 500, **options},
    )
    found = point(answer.x)
    if not (answer.success or (answer.status == _STALLED and _is_stationary(problem, found))):
        status = _STATUS.get(answer.status, "failed")
        raise SolverError(f"slsqp gave no answer: {status} ({answer.message}).", status)
    return Proposal(found)


def _slopes(problem: Problem, values: dict[str, Array], y: Array) -> dict[str, Array]:
    """Power's derivative by its user's y, and the others' by their user's sqrt(x)."""
    error, length = values["error"], values["blocklength"]
    x = np.maximum(values["snr"], _TINY)
    q = np.where(error > 0, rates.backoff(error, length), 0.0)
    rate = 2 * np.sqrt(x) * rates.two_term_slope(x, q, problem.dispersion)
    return {
        "power": 2 * problem.budget * y,
        "snr": 2 * np.sqrt(x),
        "rate": rate,
        "bits": rate * length / np.log(2),
    }


def _by_amplitude(problem: Problem, by_root_snr: Array, y: Array) -> Array:
    """A gradient by sqrt(x_i) = y_i sqrt(a_i / n_i), as one by y."""
    noise = problem.noise_rise(problem.budget * y**2)
    direct = by_root_snr * np.sqrt(problem.full_snr / noise)
    if problem.coupling is None:
        return np.asarray(direct)
    return np.asarray(direct - (direct * y / noise) @ problem.coupling * y)


def _is_stationary(problem: Problem, point: Allocation) -> bool:
    return kkt.residual(problem, tidy_power(problem, point), ["power"]) <= kkt.KKT_TOLERANCE

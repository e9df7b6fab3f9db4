"""A cheap rival: random points, and SciPy's SLSQP from a few of them with the integers fixed."""

import warnings
from functools import cache

import numpy as np
from scipy.optimize import minimize

STRICT = 1e-10  # a known point must not profit from a tolerance


def cost(verdict):
    return -verdict.sense * np.log(max(verdict.objective, 1e-300))


def margin(rule):
    return float((rule.large - rule.small) / (abs(rule.large) + abs(rule.small) + 1e-300))


def polish(problem, start):
    free = [own for own in problem.variables if own.kind != "integer"]
    axes = [(own, axis) for own in free for axis in ((1, 1j) if own.kind == "complex" else (1,))]
    if not axes:
        return start

    def point(x):
        values = start | {own.name: 0 for own in free}
        for (own, axis), coordinate in zip(axes, x, strict=True):
            values[own.name] += float(coordinate) * own.unit * axis
        return values

    verdict = cache(lambda *x: problem.at(point(x)))

    def constraint(index, rule):
        kind, inset = ("eq", 0) if rule.equal else ("ineq", 1e-9)
        return {"type": kind, "fun": lambda x: margin(verdict(*x).rules[index]) - inset}

    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda x: cost(verdict(*x)),
            [(start[own.name] / axis).real / own.unit for own, axis in axes],
            method="SLSQP",
            bounds=[(own.low, own.high) for own, _ in axes],
            constraints=[constraint(*pair) for pair in enumerate(problem.at(start).rules)],
            options={"maxiter": 30, "ftol": 1e-11},
        )
    return point(found.x)


def rival(problem):
    """The best feasible point found, which is at worst the planted one."""

    def rank(values):
        verdict = problem.at(values)
        return bool(verdict.broken(STRICT)), cost(verdict)

    rng = np.random.default_rng(0)
    draws = [{own.name: own.draw(rng) for own in problem.variables} for _ in range(60)]
    starts = [problem.planted, *draws[:2], *sorted(draws, key=rank)[:2]]
    return min([*starts, *(polish(problem, start) for start in starts)], key=rank)

"""A cheap rival: for each setting of the switches, random points and SciPy's SLSQP from a few.

Its points must be strictly feasible, so that none profits from a tolerance.
"""

import itertools
import warnings

import numpy as np
from scipy.optimize import minimize

from .problem import log_error

INSET = 1e-9  # SLSQP aims this far inside an inequality, so that its last point meets it


def cost(problem, point):
    return -problem.sense * log_error(problem.value(point))


def rank(problem, point):
    """Return a key by which strictly feasible points come first, and the best of them first."""
    return bool(problem.broken(point, strict=True)), cost(problem, point)


def held_at_zero(problem, point):
    """Return the variables that the switches of this point hold at 0, with that value."""
    return {rule.side: 0.0 for rule in problem.rules if rule.limit == 0 and rule.applies(point)}


def polish(problem, start):
    """Return the point that SLSQP reaches from a start, with the whole numbers fixed."""
    idle = held_at_zero(problem, start)
    start = start | idle
    free = [x for x in problem.variables if not x.is_whole and x.name not in idle]
    axes = [(x, axis) for x in free for axis in ((1, 1j) if x.kind == "complex" else (1,))]
    if not axes:
        return start

    def point(coordinates):
        values = start | {x.name: 0 for x in free}
        for (x, axis), coordinate in zip(axes, coordinates, strict=True):
            values[x.name] += float(coordinate) * axis
        return values

    def constraint(slack, is_equality=False):
        kind, inset = ("eq", 0) if is_equality else ("ineq", INSET)
        return {"type": kind, "fun": lambda coordinates: slack(point(coordinates)) - inset}

    rules = [rule for rule in problem.rules if rule.limit != 0 and rule.applies(start)]
    constraints = [constraint(rule.slack, rule.relation == "==") for rule in rules]
    discs = [x for x in free if x.kind == "complex"]
    constraints += [constraint(lambda values, x=x: -x.excess(values[x.name])) for x in discs]
    lows, highs = [x.low for x, _ in axes], [x.high for x, _ in axes]
    with warnings.catch_warnings(action="ignore"):
        found = minimize(
            lambda coordinates: cost(problem, point(coordinates)),
            [(start[x.name] / axis).real for x, axis in axes],
            method="SLSQP",
            bounds=list(zip(lows, highs, strict=True)),
            constraints=constraints,
            options={"maxiter": 30, "ftol": 1e-12},
        )
    return point(np.clip(found.x, lows, highs))


def best_of(problem, starts):
    """Return the best among these points and those that SLSQP reaches from them."""
    points = [*starts, *(polish(problem, start) for start in starts)]
    return min(points, key=lambda point: rank(problem, point))


def rival(problem):
    """Return the best feasible point found, which is at worst the planted one."""
    rng = np.random.default_rng(0)
    switches = [x.name for x in problem.variables if x.kind == "switch"]
    starts = []
    for states in itertools.product((0.0, 1.0), repeat=len(switches)):
        setting = dict(zip(switches, states, strict=True))
        setting |= held_at_zero(problem, problem.planted | setting)
        draws = [{x.name: x.draw(rng) for x in problem.variables} | setting for _ in range(60)]
        promising = sorted(draws, key=lambda point: rank(problem, point))
        each = 1 if switches else 2
        starts += [problem.planted | setting, *draws[:each], *promising[:each]]
    return best_of(problem, starts)

"""One run of SLSQP, for one set of served users."""

import re

import numpy as np
from scipy.linalg import qr
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

from .judge import function
from .problem import Point

STEP = 1e-7
LARGEST_BACKOFF = 37.0  # Q(37) is 6e-300
UNDEFINED = 1e3  # how bad a value counts where it is no number
EXTREME = re.compile(r"np\.(max|min)\((v\.\w+(?:\[\[[\d, ]+\]\])?)\)")


class Descent:
    """The variables are log power, Q⁻¹(error) and log length, which makes them free of units.

    SLSQP stalls at a kink, so a max or min in the objective becomes one more variable, its level.
    """

    def __init__(self, judge, start, whole):
        """With `whole`, the blocklengths stay as they are at the start."""
        problem = judge.problem
        self.judge = judge
        self.start = start
        self.evaluations = 0
        self.on = start.power > 0
        low, high = np.transpose(problem.lengths)
        watched = "v.error" in " ".join([problem.objective, *problem.rules])
        self.free = np.concatenate([self.on, self.on | watched, (low < high) & (not whole)])
        logs = np.log(np.where(self.on, start.power, 1))
        self.all = np.concatenate([logs, -ndtri(start.error), np.log(start.blocklength)])
        top = np.full(problem.users, np.log(problem.power_budget))
        lower = np.concatenate([logs - 25, -ndtri(problem.max_error), np.log(low)])
        upper = np.concatenate([top, np.full(problem.users, LARGEST_BACKOFF), np.log(high)])
        self.bounds = list(zip(lower[self.free], upper[self.free], strict=True))
        self.x = np.clip(self.all, lower, upper)[self.free]
        self.goal = judge.goal.at
        self.extreme = EXTREME.search(problem.objective)
        if self.extreme:
            self.add_level()

    def add_level(self):
        text, kind, argument = self.extreme.group(0, 1, 2)
        self.goal = function(self.judge.problem.objective.replace(text, "v.level"))
        self.arguments = function(argument)
        self.side = 1 if kind == "max" else -1
        if "error" in argument:
            self.encode, self.decode = lambda e: ndtri(np.float64(e)), ndtr
        else:
            unit = abs(self.arguments(self.judge.typical)).mean()
            self.encode, self.decode = lambda y: y / unit, lambda x: x * unit
        self.x = np.append(self.x, self.encode(function(text)(self.judge.quantities(self.start))))
        self.bounds.append((None, None))

    def point(self, x):
        values = self.all.copy()
        values[self.free] = x[:-1] if self.extreme else x
        power, backoff, length = values.reshape(3, -1)
        return Point(np.exp(power) * self.on, ndtr(-backoff), np.exp(length))

    def values(self, x):
        """The cost, then each rule's slack, then the slacks that every problem has."""
        self.evaluations += 1
        judge = self.judge
        v = judge.quantities(self.point(x))
        always = [[1 - v.power.sum() / judge.problem.power_budget]]
        always.append((v.bits[judge.counted & self.on] - 1) / 100)
        if self.extreme:
            v.level = self.decode(x[-1])
            always.append(self.side * (x[-1] - self.encode(self.arguments(v))))
        goal = np.log(self.goal(v)) if judge.in_logarithm else self.goal(v)
        slacks = [np.atleast_1d(rule.at(v)) for rule in judge.rules]
        return np.concatenate([[-judge.sign * goal], *slacks, *always]).astype(float)

    def slopes(self, x):
        here = self.values(x)
        moved = np.array([self.values(x + step) for step in STEP * np.eye(len(x))])
        return np.nan_to_num((moved - here).T / STEP, posinf=0, neginf=0)

    def run(self, iterations):
        """Where SLSQP ends, or None if these users cannot meet the rules."""
        if not len(self.x):
            return self.start
        first, slopes = self.values(self.x), self.slopes(self.x)
        equal = self.equalities(len(first))
        steepness = np.linalg.norm(slopes, axis=1)
        flat = steepness == 0
        missed = ~np.isfinite(first) | np.where(equal, abs(first) > 1e-12, first < 0)
        if (flat & missed)[1:].any() or not np.isfinite(first[0]):
            return None
        scale = np.where(flat, 1, steepness)
        worst = np.append(UNDEFINED, np.full(len(first) - 1, -UNDEFINED))

        @remembered
        def values(x):
            scaled = self.values(x) / scale
            return np.where(np.isfinite(scaled), scaled, worst)

        @remembered
        def jacobian(x):
            return self.slopes(x) / scale[:, None]

        def constraint(kind, rows):
            return {
                "type": kind,
                "fun": lambda x: values(x)[rows],
                "jac": lambda x: jacobian(x)[rows],
            }

        rows = {
            "eq": independent(slopes / scale[:, None], np.flatnonzero(equal)),
            "ineq": np.flatnonzero(~equal)[1:],
        }
        found = minimize(
            lambda x: values(x)[0],
            self.x,
            jac=lambda x: jacobian(x)[0].copy(),
            method="SLSQP",
            bounds=self.bounds,
            constraints=[constraint(kind, some) for kind, some in rows.items() if len(some)],
            options={"maxiter": iterations, "ftol": 1e-11},
        )
        return self.point(found.x)

    def equalities(self, count):
        flags = [rule.equality for rule in self.judge.rules for _ in range(rule.floor.size)]
        return np.array([False, *flags, *[False] * (count - len(flags) - 1)])


def remembered(compute):
    """SLSQP asks for the cost and for each kind of constraint at the same point."""
    last = {}

    def recall(x):
        key = x.tobytes()
        if key not in last:
            last.clear()
            last[key] = compute(x)
        return last[key]

    return recall


def independent(slopes, rows):
    """SLSQP gives up on equalities that repeat each other."""
    if not len(rows):
        return rows
    _, triangle, order = qr(slopes[rows].T, pivoting=True)
    return rows[order[: np.count_nonzero(abs(np.diag(triangle)) > 1e-6)]]

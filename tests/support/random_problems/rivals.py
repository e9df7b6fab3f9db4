"""The best point that SciPy finds from several starts and served sets."""

import itertools
import warnings

import numpy as np

from .descent import Descent
from .judge import STRICT, Judge
from .problem import Point

EVALUATIONS = 5000  # a count and not a time, so that every machine finds the same point
ITERATIONS = 50


def rival(problem):
    """A strictly feasible point, which is the planted one if nothing better is found."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return Search(problem).run()


class Search:
    def __init__(self, problem):
        self.problem = problem
        self.judge = Judge(problem)
        self.rng = np.random.default_rng(0)
        self.best = problem.planted
        self.spent = 0
        # The budget itself may be slack, by a factor of a million.
        self.total = min(problem.power_budget, 3 * problem.planted.power.sum())

    def run(self):
        allowance = EVALUATIONS * max(1, self.problem.users / 2.5)
        self.descend(self.problem.planted)
        if self.judge.counted.any():
            self.admit()
        for start in self.starts():
            if self.spent > allowance:
                break
            self.descend(start)
        self.descend(self.best, iterations=2 * ITERATIONS)
        return self.best

    def admit(self):
        """Serve one more user at a time, since a count of users has no slope to follow."""
        for user in np.argsort(self.problem.gains)[::-1]:
            on = self.best.power > 0
            if not on[user]:
                on[user] = True
                self.descend(self.shared(on), iterations=ITERATIONS // 4)

    def starts(self):
        """Even shares in each set, then corners where one user takes nearly all, then chance."""
        sets = self.served_sets()
        for on in sets[:8]:
            yield self.shared(on)
        for user in np.flatnonzero(self.best.power)[:4]:
            on = self.best.power > 0
            yield self.shared(on * np.where(np.arange(len(on)) == user, 1, 0.04))
        for on in sets[8:16]:
            yield self.shared(on)
        for on in itertools.islice(itertools.cycle(sets[:4]), 40):
            yield self.shared(on * np.exp(self.rng.normal(size=len(on))))

    def served_sets(self):
        """Those that keep the users whom the rules need, best first by their even shares."""
        users = self.problem.users
        others = [self.shared(on) for on in 1 - np.eye(users)]
        needed = [Descent(self.judge, start, True).run(0) is None for start in others]
        if self.judge.counted.any():
            needed = [False] * users  # a count may forbid a set and allow a smaller one
        sets = np.array(list(itertools.product(*[[1] if must else [1, 0] for must in needed])))
        scores = [self.judge.sign * self.judge.objective(self.shared(on)) for on in sets]
        ranked = sets[np.argsort(-np.nan_to_num(scores, nan=-np.inf), kind="stable")]
        planted = 1 * (self.problem.planted.power > 0)
        return [planted, *(on for on in ranked if (on != planted).any())]

    def shared(self, shares):
        return self.problem.planted._replace(power=self.total * shares / (shares.sum() or 1))

    def descend(self, start, iterations=ITERATIONS):
        self.offer(start)
        relaxed = self.step(start, False, iterations)
        if relaxed is None or not self.gains(relaxed):
            return
        lengths = relaxed.blocklength
        if self.offer(relaxed._replace(blocklength=np.round(lengths))):
            return
        if all(low == high for low, high in self.problem.lengths):
            return
        for whole in np.unique(roundings(lengths), axis=0):
            found = self.step(relaxed._replace(blocklength=whole), True, iterations)
            if found is not None:
                self.offer(found._replace(blocklength=whole))

    def step(self, start, whole, iterations):
        descent = Descent(self.judge, start, whole)
        found = descent.run(iterations)
        self.spent += descent.evaluations
        return found

    def gains(self, point):
        return self.judge.sign * (self.judge.objective(point) - self.judge.objective(self.best)) > 0

    def offer(self, point):
        """Keep the point if it is better and feasible."""
        point = Point(point.power, np.minimum(point.error, self.problem.max_error), point[2])
        kept = self.gains(point) and not self.judge.broken(point, STRICT)
        if kept:
            self.best = point
        return kept


def roundings(lengths):
    """Down, up, and so that the sum stays."""
    same_sum = np.diff(np.round(np.cumsum(lengths)), prepend=0)
    return [np.floor(lengths + 1e-6), np.ceil(lengths - 1e-6), same_sum]

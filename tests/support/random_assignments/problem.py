"""What every kind of problem shares: its units, its wording and the enumeration."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

FEWEST, MOST = 20, 20_000  # assignments in a problem


class Optimum(NamedTuple):
    objective: float
    values: dict  # of each variable, by its name
    assignments: int
    feasible: int  # how many of the assignments are


class Problem:
    """A model with a binary array "x", and the means to solve it for each value of that array.

    A kind draws its data in `draw`, which sets `shape`, the shape of x. It writes its model in
    `model`, which takes the package or a stand-in for it. `complete` takes a stack of assignments,
    and returns for each the best objective, whether it is feasible, and the other variables.
    """

    goals = ("min-sum",)
    wordings = ("product", "big M")
    goals_with_optional_rows = ()  # those for which a row of x may add up to less than 1

    def __init__(self, rng):
        self.goal = str(rng.choice(self.goals))
        self.wording = str(rng.choice(self.wordings))
        self.is_optional = self.goal in self.goals_with_optional_rows and rng.random() < 0.5
        self.looseness = rng.choice([1.0, 1.0, 10.0, 100.0])  # of a big M
        self.cap = rng.choice([1e-3, 1.0, 1.0, 1e3]) * rng.uniform(0.2, 5)  # a power
        self.noise = rng.choice([1.0, 1e-9, 4e-15])
        self.error = 10 ** rng.uniform(-8, -3)
        self.length = int(rng.integers(100, 400))
        self.draw(rng)

    def __str__(self):
        size = "x".join(map(str, self.shape))
        rows = ", <= 1" if self.is_optional else ""
        return f"{size} ({self.optimum.assignments}) [{self.goal}, {self.wording}{rows}]"

    @property
    def sense(self):
        """It is 1 if the objective is maximised, and -1 if it is minimised."""
        return 1 if self.goal.startswith("max") else -1

    def draw_shape(self, rng, rows, columns):
        """Draw a shape from these inclusive ranges, whose one-hot rows can be enumerated."""
        while True:
            height = int(rng.integers(*rows, endpoint=True))
            width = int(rng.integers(*columns, endpoint=True))
            if FEWEST <= (width + self.is_optional) ** height <= MOST:
                return height, width

    def draw_gains(self, rng, shape, snr_db):
        """Draw gains with shadowing and mild fading, which give about this SNR at the power cap."""
        snr = 10 ** (rng.normal(snr_db, 3, shape) / 10) * rng.gamma(2, 0.5, shape)
        return snr * self.noise / self.cap

    def binary(self, fbl, name="x", shape=None):
        return fbl.Variable(name, shape or self.shape, low=0, high=1, kind="integer")

    def one_each(self, x):
        """Return the rule that each row of x chooses one column, or at most one."""
        return x.sum(axis=1) <= 1 if self.is_optional else x.sum(axis=1) == 1

    def switched(self, fbl, name, x, high):
        """Return an amount that is 0 wherever x is, and the rules that make it so."""
        amount = fbl.Variable(name, self.shape, low=0, high=high)
        if self.wording == "product":
            return x * amount, []
        return amount, [amount <= self.looseness * high * x]

    def objective(self, fbl, terms):
        """Return the objective that the goal makes of an expression with a term for each user."""
        direction = fbl.Maximize if self.sense == 1 else fbl.Minimize
        return direction(self.combined(terms))

    def combined(self, terms, **axis):
        """Return the sum, the least or the largest of the terms, as the goal says."""
        reduction = {"sum": np.sum, "min": np.min, "max": np.max}[self.goal.split("-")[1]]
        return reduction(terms, **axis)

    def assignments(self):
        """Return every x that meets `one_each`, stacked along a new first axis."""
        height, width = self.shape
        options = np.eye(width + self.is_optional, width)
        choices = np.indices((len(options),) * height).reshape(height, -1).T
        return options[choices]

    @cached_property
    def optimum(self):
        """The best of all assignments, which means nothing if none of them is feasible."""
        x = self.assignments()
        with np.errstate(all="ignore"):
            objective, is_feasible, others = self.complete(x)
        is_feasible = np.broadcast_to(is_feasible, len(x))
        best = np.argmax(np.where(is_feasible, self.sense * objective, -np.inf))
        values = {name: stack[best].copy() for name, stack in ({"x": x} | others).items()}
        return Optimum(float(objective[best]), values, len(x), int(is_feasible.sum()))


def matchings(height, width):
    """Return every binary matrix with one 1 in each row and at most one in each column."""
    return np.eye(width)[list(itertools.permutations(range(width), height))]


def subsets(size, counts):
    """Return every binary vector of this size whose sum is one of the counts."""
    vectors = (np.arange(2**size)[:, None] >> np.arange(size)) & 1
    return vectors[np.isin(vectors.sum(axis=1), counts)].astype(float)

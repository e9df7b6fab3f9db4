"""A random model as plain data, which NumPy can evaluate at any point.

Formulas are Python text in the names of the variables. A point is a dict of numbers by name.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .plain import TOLERANCE, Plain

SMALLEST_ERROR = 1e-300
STRICT_EQUALITY = 1e-11  # floats cannot meet an equality exactly
_FUNCTIONS = {"fbl": Plain({}), "np": np}


@cache
def _compiled(formula):
    return compile(formula, "<random model>", "eval")


def value_of(formula, point):
    numbers = {name: np.asarray(value)[()] * 1.0 for name, value in point.items()}
    with np.errstate(all="ignore"):
        return float(eval(_compiled(formula), _FUNCTIONS, numbers))


def log_error(probability):
    return float(np.log(np.maximum(probability, SMALLEST_ERROR)))


class Decision(NamedTuple):
    """A variable lies from low to high, or in a disc of radius high if it is complex."""

    name: str
    kind: str  # "real", "integer", "complex" or "switch"
    low: float
    high: float
    has_bounds: bool = True  # or else a rule holds it in its range

    @property
    def is_whole(self):
        return self.kind in ("integer", "switch")

    def draw(self, rng):
        if self.is_whole:
            return float(rng.integers(self.low, self.high + 1))
        if self.kind == "complex":
            return complex(*rng.uniform(-0.7, 0.7, 2)) * self.high
        return rng.uniform(self.low, self.high)

    def excess(self, value):
        """Return how far a value is outside the range, as a share of the end that it passes."""
        if self.kind == "complex":
            return abs(value) / self.high - 1
        return max((self.low - value) / (abs(self.low) or 1), value / self.high - 1)


class Rule(NamedTuple):
    """A formula that is never negative is compared with a number."""

    side: str
    relation: str
    limit: float
    is_error: bool = False
    when: str | None = None  # a formula in a switch: the rule holds only where it is 1
    worst_miss: float | None = None  # no point misses a switched rule by more

    def applies(self, point):
        return self.when is None or value_of(self.when, point) != 0

    def slack(self, point):
        """Return the room that is left, as a share of the limit. Errors go by their logarithms."""
        value, limit = value_of(self.side, point), self.limit
        if self.is_error:
            value, limit = log_error(value), log_error(limit)
        size = max(abs(limit), 1) if self.is_error else limit or 1
        return (value - limit if self.relation == ">=" else limit - value) / size

    def excess(self, point):
        slack = self.slack(point)
        if np.isfinite(slack) and not self.applies(point):
            return 0.0
        return abs(slack) if self.relation == "==" else -slack


@dataclass
class Problem:
    variables: list
    sense: int  # 1 to maximise, -1 to minimise
    objective: str
    rules: list
    planted: dict  # a feasible point
    is_error: bool = False  # whether the objective is a probability

    def value(self, point):
        return value_of(self.objective, point)

    def broken(self, point, strict=False):
        """Return what is wrong with a point, in words. A strict reading allows no miss."""
        room, equality_room = (0, STRICT_EQUALITY) if strict else (TOLERANCE, TOLERANCE)
        found = []
        for variable in self.variables:
            value = point[variable.name]
            if not (excess := variable.excess(value)) <= room:
                found.append(f"{variable.name} is out of range by {excess:.2g}")
            if variable.is_whole and value % 1:
                found.append(f"{variable.name} is not whole")
        for index, rule in enumerate(self.rules):
            excess = rule.excess(point)
            if not excess <= (equality_room if rule.relation == "==" else room):
                found.append(f"rule {index} by {excess:.2g}")
        if not np.isfinite(self.value(point)):
            found.append("the objective is undefined")
        return found

    def shortfall(self, value, known):
        """Return the share by which a value is worse than a known one."""
        if self.is_error:
            return (log_error(value) - log_error(known)) / max(-log_error(known), 1)
        size = max(abs(known), 1e-2 * self.value(self.planted))  # 0 has no size of its own
        return self.sense * (known - value) / size

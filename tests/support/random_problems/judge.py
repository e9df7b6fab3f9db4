"""Whether a point is feasible and how good it is, as in docs/objectives-and-rules.md."""

import ast
import re
from functools import cached_property
from types import SimpleNamespace

import numpy as np

from .radio import LEAST_ERROR, Radio

TOLERANCE = 1e-6  # for an answer
STRICT = 1e-9  # for a point that is held against an answer
STEP = 0.01  # long, so that a pole nearby cannot make a rule's terms look huge
SIZED = ("power", "snr", "rate", "bits", "blocklength")
# As an objective this goes far below what a long double can tell from 1.
ANY_LOST = "1 - np.prod(1 - v.error)"
ANY_LOST_EXACTLY = "-np.expm1(np.log1p(-v.error).sum())"


class PositiveDivisors(ast.NodeTransformer):
    """A divisor that holds a rate is undefined unless it is positive."""

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if isinstance(node.op, ast.Div) and re.search(r"v\.(rate|bits)", ast.unparse(node.right)):
            node.right = ast.Call(ast.Name("positive"), [node.right], [])
        return node


def function(text):
    text = text.replace(ANY_LOST, ANY_LOST_EXACTLY)
    tree = PositiveDivisors().visit(ast.parse(text, mode="eval"))
    names = {"np": np, "positive": lambda x: np.where(x > 0, x, np.nan)}
    return eval(f"lambda v: {ast.unparse(tree)}", names)


def changed(v, **quantities):
    return SimpleNamespace(**vars(v) | quantities)


def defined(formula, v):
    """The value, or NaN if any step on the way to it is undefined."""
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
            return formula(v)
    except FloatingPointError:
        return np.nan


def terms(formula, v, names):
    """The size of a formula's terms: how far it moves as each quantity moves by a share of itself.

    Unlike the size of its sides, this is small for `1 - error >= 1 - 1e-9`, as it should be.
    """
    with np.errstate(all="ignore"):
        here = formula(v)
        total = np.zeros(np.shape(here))
        for name in names:
            values = getattr(v, name)
            for step in STEP * np.eye(len(values)):
                up = formula(changed(v, **{name: values * (1 + step)}))
                down = formula(changed(v, **{name: values * (1 - step)}))
                move = np.fmax(abs(up - here), abs(down - here))
                total = total + np.where(np.isfinite(move), move, 0) / STEP
    return total


class Formula:
    def __init__(self, text, typical):
        self.at = function(text)
        self.names = [name for name in (*SIZED, "error") if f"v.{name}" in text]
        # Terms vanish with a silent user, so they have a floor. Errors keep their digits.
        self.floor = 0.01 * terms(self.at, typical, [n for n in self.names if n != "error"])

    def size(self, v):
        return terms(self.at, v, self.names) + self.floor


class Rule(Formula):
    """A relation, as a slack that must be 0 or at least 0."""

    def __init__(self, text, typical):
        left, relation, right = re.split(" (<=|>=|==) ", text)
        high, low = (right, left) if relation == "<=" else (left, right)
        super().__init__(f"({high}) - ({low})", typical)
        self.text = text
        self.equality = relation == "=="
        if "error" not in self.names:  # a rule may be flat, and its constant is a term too
            self.floor = self.floor + 0.01 * abs(defined(function(right), typical))

    def violation(self, v):
        """As a share of its terms; infinite where the rule is undefined."""
        slack = defined(self.at, v)
        if not np.isfinite(slack).all():
            return np.inf
        miss = abs(slack) if self.equality else np.maximum(-slack, 0)
        if not np.any(miss):
            return 0.0
        with np.errstate(all="ignore"):
            return float(np.where(miss > 0, miss / self.size(v), 0).max())


class Judge:
    def __init__(self, problem):
        self.problem = problem
        self.quantities = Radio(problem).quantities
        self.sign = 1 if problem.sense == "max" else -1
        v = self.quantities(problem.planted)
        self.typical = changed(v, **{name: without_zeros(getattr(v, name)) for name in SIZED})
        self.goal = Formula(problem.objective, self.typical)
        self.rules = [Rule(text, self.typical) for text in problem.rules]
        self.in_logarithm = self.goal.names == ["error"] and "log" not in problem.objective

    @cached_property
    def counted(self):
        """The users whose `served` some function looks at: a NaN put there comes out."""
        formulas = [self.goal, *self.rules]
        probes = np.where(np.eye(self.problem.users), np.nan, 1)
        probed = [changed(self.typical, served=probe) for probe in probes]
        with np.errstate(all="ignore"):
            sound = [f for f in formulas if not np.isnan(f.at(self.typical)).any()]
            return np.array([any(np.isnan(f.at(v)).any() for f in sound) for v in probed])

    def objective(self, point):
        return float(defined(self.goal.at, self.quantities(point)))

    def broken(self, point, tolerance=TOLERANCE):
        """What the point breaks, in words; empty if it is feasible."""
        if not all(np.isfinite(part).all() and (part >= 0).all() for part in point):
            return ["a number is negative or not finite"]
        power, error, length = point
        low, high = np.transpose(self.problem.lengths)
        v = self.quantities(point)
        holds = {
            "the budget": power.sum() <= self.problem.power_budget * (1 + tolerance),
            "an error cap": error <= np.array(self.problem.max_error) * (1 + tolerance),
            "the least error": error[power > 0] >= LEAST_ERROR / 2,
            "a blocklength's range": (low <= length) & (length <= high),
            "whole blocklengths": length == np.round(length),
            "a served user's one bit": v.bits[self.counted & (power > 0)] >= 1 - 100 * tolerance,
            "the objective's domain": np.isfinite(self.objective(point)),
        }
        found = [name for name, held in holds.items() if not np.all(held)]
        misses = {rule.text: rule.violation(v) for rule in self.rules}
        return found + [f"{text} by {by:.2g}" for text, by in misses.items() if by > tolerance]

    def shortfall(self, value, point):
        """The share by which a value is worse than the point's objective; negative if better."""
        known = self.objective(point)
        if self.in_logarithm:
            value, known = np.log(np.maximum([value, known], 1e-300))
            scale = max(abs(known), 1)
        else:
            scale = max(abs(known), 0.01 * self.goal.size(self.quantities(point)), 1e-300)
        return self.sign * float(known - value) / float(scale)

    def best(self, points):
        return max(points, key=lambda point: self.sign * self.objective(point))


def without_zeros(values):
    return np.where(values == 0, abs(values).mean(), values)

"""Text for objectives and rules, with constants that the planted point meets."""

import numpy as np

from .cells import pick, short
from .judge import function
from .radio import Radio


def literal(values):
    return f"np.array({values})" if isinstance(values, list) else repr(values)


class Writer:
    def __init__(self, rng, problem):
        self.rng = rng
        self.problem = problem
        self.v = Radio(problem).quantities(problem.planted)
        self.built_in = {}
        self.on = np.flatnonzero(problem.planted.power).tolist()
        self.everyone = len(self.on) == problem.users
        self.chosen = [user for user, (low, high) in enumerate(problem.lengths) if low < high]
        self.share = short(problem.power_budget / problem.users, 2)  # a typical power

    def pick(self, *options):
        return pick(self.rng, options)

    def number(self, low, high):
        return short(self.rng.uniform(low, high), 2)

    def weights(self):
        return short(self.rng.uniform(0.5, 3, self.problem.users), 2)

    def pair(self):
        """Two users, both served at the planted point if it serves that many."""
        quiet = [user for user in range(self.problem.users) if user not in self.on]
        return [*self.rng.permutation(self.on).tolist(), *quiet][:2]

    def served(self, name):
        """A quantity of all the users that the planted point serves."""
        return f"v.{name}" if self.everyone else f"v.{name}[{self.on}]"

    def value(self, text):
        return function(text)(self.v)

    def limit(self, text, relation):
        """A constant that puts the planted point in that relation to it."""
        value = self.value(text)
        if relation == "==":
            return short(value, 14)
        room = abs(value) * self.rng.uniform(0.01, self.pick(0.05, 0.5), np.shape(value))
        return short(value + room if relation == "<=" else value - room)

    def rule(self, text, *relations):
        relation = self.pick(*relations)
        return f"{text} {relation} {literal(self.limit(text, relation))}"

    def offer(self, rule, call):
        """The rule, which half of the time reaches the package as a built-in constraint."""
        if self.rng.random() < 0.5 and not self.taken(call):
            self.built_in[rule] = call
        return rule

    def taken(self, call):
        """Two built-in constraints of one kind would have the same name."""
        return any(other.split("(")[0] == call.split("(")[0] for other in self.built_in.values())

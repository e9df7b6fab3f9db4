"""Random models, each built around a planted point that is feasible.

Every term is positive, so that its relative error has a meaning. Numbers are of ordinary size:
units, huge bounds and big-Ms come with the wordings.
"""

import numpy as np

from .problem import Decision, Problem, Rule, value_of


class Grammar:
    def __init__(self, rng):
        self.rng = rng
        self.variables = [self.variable(f"x{index}") for index in range(rng.integers(1, 6))]
        self.planted = {variable.name: variable.draw(rng) for variable in self.variables}
        self.unused = list(self.variables)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def value(self, term):
        """Return the value of a term at the planted point."""
        return value_of(term, self.planted)

    def variable(self, name):
        high = self.pick(2, 5, 20)
        if self.chance(0.06):
            return Decision(name, "complex", -high, high, has_bounds=False)
        kind = "integer" if self.chance(0.25) else "real"
        return Decision(name, kind, self.pick(0, 0, 1, -high), high, self.chance(0.8))

    def leaf(self):
        variable = self.unused.pop() if self.unused else self.pick(*self.variables)
        x, centre = variable.name, self.number(0.1, variable.high)
        if variable.kind == "complex":
            return f"(0.1 + abs({x} - {centre} * (0.6 + 0.3j)) ** 2)"
        if variable.low >= 0 and self.planted[x] > 0 and self.chance(0.8):
            return x if self.chance(0.85) else f"({x} ** {self.pick(0.6, 1.5, 2)})"
        return self.pick(f"(0.1 + abs({x} - {centre}))", f"(0.1 + ({x} - {centre}) ** 2)")

    def amount(self, depth):
        if depth == 0 or self.chance(0.2):
            return self.leaf()
        a, c = self.amount(depth - 1), self.number(0.3, 3)
        if self.chance(0.35):
            return self.pick(f"np.sqrt({a})", f"np.log1p({c} * {a})", f"np.log(2 + {a})")
        b = self.amount(depth - 1)
        return self.pick(
            f"({a} + {c} * {b})",
            f"({a} * {b})",
            f"({a} / ({c} + {b}))",
            f"np.maximum({a}, {c} * {b})",
            f"np.minimum({a}, {c} * {b})",
        )

    def near(self, size):
        """Return an amount of about this size at the planted point."""
        amount = self.amount(1)
        return f"{size / self.value(amount):.3g} * {amount}"

    def error(self):
        """Return a probability, which is from 1e-9 to 0.99 at the planted point."""
        argument = self.number(-2.5, 6)
        if self.chance(0.3):
            slope = self.number(3, 6)
            amount = self.near(slope)
            rising = f"{amount} - {slope - argument:.2f}"
            falling = f"{slope + argument:.2f} - {amount}"
            return f"fbl.q({self.pick(rising, falling)})"
        snr = self.near(self.number(1, 6))
        length, dispersion = self.pick(100, 200, 400), self.pick("awgn", "iid")
        link = f'{length}, dispersion="{dispersion}"'
        bits = round(self.value(f"fbl.max_bits({snr}, fbl.q({argument}), {link})"))
        payload = self.near(bits) if self.chance(0.3) else bits
        return f"fbl.error_probability({snr}, {payload}, {link})"

    def payload(self):
        """The 60 bits outweigh the dip of max_bits at a low SNR."""
        error = self.share() if self.chance(0.25) else self.pick("1e-7", "1e-3", "0.7")
        return f"(60 + fbl.max_bits({self.near(self.number(0.7, 6))}, {error}, 200))"

    def share(self):
        return f"0.9 / (1.01 + {self.leaf()})"

    def term(self):
        return self.pick(
            lambda: self.amount(2),
            lambda: self.amount(2),
            lambda: f"{self.amount(1)} * (1 - {self.error()})",
            lambda: f"({self.amount(1)} + {self.number(0.5, 9)} * {self.error()})",
            lambda: f"{self.payload()} / (1 + {self.amount(1)})",
            lambda: f"(2 + fbl.q_inverse({self.share()}))",
            self.payload,
        )()

    def limit(self, side, relation, room, is_error):
        """Return a limit that the planted point meets if the room is above 1."""
        level = self.value(side)
        limit = float(f"{level * room if relation == '<=' else level / room:.6g}")
        if is_error and limit < 1e-6:
            return 1 - (1 - limit)  # so that a rule on 1 − error can state the same cap
        return limit

    def rule(self, relation):
        is_error = self.chance(0.35)
        side = self.error() if is_error else self.term()
        if relation == "==":
            return Rule(side, relation, self.value(side), is_error)
        limit = self.limit(side, relation, self.pick(1.002, 1.05, 1.3), is_error)
        return Rule(side, relation, limit, is_error)

    def admission(self, switch):
        """Return a cap on an error, or a floor on a term, that holds if the switch is on."""
        is_error = self.chance(0.5)
        side, relation = (self.error(), "<=") if is_error else (self.term(), ">=")
        room = self.pick(1.002, 1.3) if self.planted[switch] else self.pick(0.1, 0.5, 0.9)
        limit = self.limit(side, relation, room, is_error)
        return Rule(side, relation, limit, is_error, switch, 1 if is_error else limit)

    def switched_rule(self, switch):
        """Return an admission, or a rule that holds a variable at 0 if the switch is off."""
        from_zero = [x for x in self.variables if x.kind == "real" and x.low == 0]
        if from_zero and self.chance(0.35):
            self.planted[switch] = 1.0
            idle = self.pick(*from_zero)
            return Rule(idle.name, "<=", 0, when=f"(1 - {switch})", worst_miss=idle.high)
        self.planted[switch] = self.pick(0.0, 1.0)
        return self.admission(switch)

    def problem(self):
        is_error = self.chance(0.25)
        sense, objective = (-1, self.error()) if is_error else (self.pick(-1, 1), self.term())
        relations = [self.pick("<=", ">=") for _ in range(self.rng.integers(3))]
        rules = [self.rule(relation) for relation in relations + ["=="] * self.chance(0.25)]
        size, switches = self.value(objective), []
        for index in range(0 if is_error else self.pick(0, 0, 0, 1, 2)):
            switches.append(Decision(f"on{index}", "switch", 0, 1))
            rules.append(self.switched_rule(f"on{index}"))
            earns = rules[-1].when if sense == 1 else f"(1 - {rules[-1].when})"
            objective = f"({objective} + {size * self.number(0.1, 2):.3g} * {earns})"
        while self.unused:
            rules.append(self.rule(self.pick("<=", ">=")))
        return Problem(self.variables + switches, sense, objective, rules, self.planted, is_error)


def problem(seed, index):
    return Grammar(np.random.default_rng([seed, index])).problem()

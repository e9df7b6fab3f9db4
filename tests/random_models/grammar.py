"""Random models as scripts. Every term is positive, so that its relative error has a meaning."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .plain import Plain, evaluate


class Own(NamedTuple):
    """A variable. Without its unit, it lies from low to high, or in a disc of radius high."""

    name: str
    kind: str
    unit: float
    low: float
    high: float
    bounded: bool

    def bare(self):
        return self.name if self.unit == 1 else f"({self.name} / {self.unit:g})"

    def declaration(self):
        words = [f'"{self.name}"']
        if self.bounded or self.low >= 0:
            words.append(f"low={self.low * self.unit!r}")
        if self.bounded:
            words.append(f"high={self.high * self.unit!r}")
        if self.kind != "real":
            words.append(f'kind="{self.kind}"')
        return f"{self.name} = fbl.Variable({', '.join(words)})"

    def fence(self):
        """The rule that holds it in place of a bound."""
        if self.kind == "complex":
            return f"abs({self.name}) ** 2 <= {(self.high * self.unit) ** 2!r}"
        side = self.name if self.low >= 0 else f"abs({self.name})"
        return f"{side} <= {self.high * self.unit!r}"

    def draw(self, rng):
        if self.kind == "integer":
            return float(rng.integers(self.low, self.high + 1))
        if self.kind == "complex":
            return complex(*rng.uniform(-0.7, 0.7, 2)) * self.high * self.unit
        return rng.uniform(self.low, self.high) * self.unit


@cache
def compiled(source):
    return compile(source, "<random model>", "exec")


@dataclass
class Problem:
    variables: list
    source: str  # leaves the model in `model`
    planted: dict
    is_probability: bool = False

    def build(self, fbl):
        scope = {"fbl": fbl, "np": np}
        exec(compiled(self.source), scope)
        return scope["model"]

    def at(self, values):
        return evaluate(self.build, values)


class Grammar:
    def __init__(self, rng):
        self.rng = rng
        self.variables = [self.variable(f"x{index}") for index in range(rng.integers(1, 6))]
        self.planted = {own.name: own.draw(rng) for own in self.variables}
        self.unused = list(self.variables)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return self.rng.random() < probability

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 2)

    def unit(self):
        return 10.0 ** int(self.rng.integers(-9, 10)) if self.chance(0.6) else 1

    def value(self, term):
        """At the planted point."""
        plain = Plain(self.planted)
        scope = {own.name: plain.Variable(own.name) for own in self.variables}
        return float(eval(term, {"fbl": plain, "np": np, **scope}))

    def variable(self, name):
        high = self.pick(2, 5, 20)
        if self.chance(0.06):
            return Own(name, "complex", self.unit(), -high, high, bounded=False)
        low = self.pick(0, 0, 1, -high)
        if self.chance(0.25):
            return Own(name, "integer", 1, low, high, self.chance(0.8))
        return Own(name, "real", self.unit(), low, high, self.chance(0.7))

    def leaf(self):
        own = self.unused.pop() if self.unused else self.pick(*self.variables)
        x, centre = own.bare(), self.number(0.1, own.high)
        if own.kind == "complex":
            return f"(0.1 + abs({x} - {centre} * (0.6 + 0.3j)) ** 2)"
        if own.low >= 0 and self.planted[own.name] > 0 and self.chance(0.8):
            return x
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
        """An amount of about this size at the planted point."""
        amount = self.amount(1)
        return f"{size / self.value(amount):.3g} * {amount}"

    def error(self):
        """A probability. At the planted point, the argument of its Q is from -2.5 to 5."""
        argument = self.number(-2.5, 5)
        if self.chance(0.3):
            slope = self.number(3, 6)
            amount = self.near(slope)
            rising = f"{amount} - {slope - argument:.2f}"
            falling = f"{slope + argument:.2f} - {amount}"
            return f"fbl.q({self.pick(rising, falling)})"
        snr = self.near(self.number(0.7, 6))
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

    def in_units(self, term):
        unit = self.unit()
        return term if unit == 1 else f"{unit:g} * {term}"

    def rule(self, relation):
        side = self.error() if self.chance(0.35) else self.in_units(self.term())
        level = self.value(side)
        if relation == "==":
            return f"{side} == {level!r}"
        room = 1 + self.pick(0.002, 0.05, 0.3)
        return f"{side} {relation} {level * room if relation == '<=' else level / room:.6g}"

    def problem(self):
        is_probability = self.chance(0.25)
        if is_probability:
            objective = f"fbl.Minimize({self.error()})"
        else:
            objective = f"fbl.{self.pick('Minimize', 'Maximize')}({self.in_units(self.term())})"
        relations = [self.pick("<=", ">=") for _ in range(self.rng.integers(3))]
        rules = [self.rule(relation) for relation in relations + ["=="] * self.chance(0.25)]
        while self.unused:
            rules.append(self.rule(self.pick("<=", ">=")))
        rules += [own.fence() for own in self.variables if not own.bounded]
        lines = [
            *(own.declaration() for own in self.variables),
            "rules = [",
            *(f"    {rule}," for rule in rules),
            "]",
            f"model = fbl.Model({objective}, rules)",
        ]
        return Problem(self.variables, "\n".join(lines), self.planted, is_probability)


def problem(seed, index):
    return Grammar(np.random.default_rng([seed, index])).problem()

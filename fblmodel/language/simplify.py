"""A tree in its plainest form: a constant, and a multiple of each distinct term.

Spellings of one rule then look alike. And 1 − ε is never formed, since it rounds to 1: the
constant is carried outwards, as in Π (1 − ε_i) = 1 + expm1(Σ log1p(−ε_i)), until it cancels.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fblmodel.language import tree
from fblmodel.language.atoms import ATOMS
from fblmodel.language.intervals import interval, needs_positive
from fblmodel.language.tree import KINKS, Node, Values

_MODEST = 1e4  # a sum that can exceed its constant by more is not near that constant
_UNDOES = {"log": "exp", "log1p": "expm1", "expm1": "log1p"}


class Sum(NamedTuple):
    """constant + Σ factor · term."""

    constant: float
    terms: Mapping[Node, float]

    @property
    def node(self) -> Node:
        parts = [term if k == 1 else ("*", k, term) for term, k in self.terms.items()]
        parts += [self.constant] * (self.constant != 0 or not parts)
        return ("+", *parts) if len(parts) > 1 else parts[0]

    @property
    def varying(self) -> "Sum":
        return Sum(0.0, self.terms)

    def times(self, factor: float) -> "Sum":
        if factor == 0:
            return Sum(0.0, {})
        constant = self.constant and self.constant * factor
        return Sum(constant, {term: k * factor for term, k in self.terms.items()})


def simplify(node: Node, known: Values | None = None) -> Sum:
    """The node, with the `known` quantities put in as numbers."""
    with np.errstate(all="ignore"):
        return _simplify(node, known or {})


def total(parts: Iterable[Sum]) -> Sum:
    constants = []
    terms: dict[Node, float] = {}
    for part in parts:
        constants.append(part.constant)
        for term, factor in part.terms.items():
            terms[term] = terms.get(term, 0.0) + factor
    add = math.fsum if all(map(math.isfinite, constants)) else sum
    return Sum(float(add(constants)), {term: k for term, k in terms.items() if k})


def vanishes(node: Node) -> bool:
    """Whether the node goes to 0 with the errors, and so may be far below rounding."""
    if type(node) is not tuple:
        return bool(node == 0)
    operation, *parts = node
    if operation == "*":
        return any(map(vanishes, parts))
    if operation == "**":
        return parts[1] > 0 and vanishes(parts[0])
    if operation in ("+", "log1p", "expm1", *KINKS):
        return all(map(vanishes, parts))
    return bool(operation == "error")


def _term(node: Node) -> Sum:
    return Sum(0.0, {node: 1.0})


def _simplify(node: Node, known: Values) -> Sum:
    if type(node) is not tuple:
        return Sum(node, {})
    operation = node[0]
    if tree.is_leaf(node):
        return Sum(float(known[operation][node[1]]), {}) if operation in known else _term(node)
    parts = [_simplify(part, known) for part in node[1:]]
    if operation == "+":
        return total(parts)
    if not any(part.terms for part in parts):
        return Sum(float(tree.NUMPY[operation](*(part.constant for part in parts))), {})
    if operation == "*":
        return _product(parts)
    if operation == "**":
        return _power(parts[0], node[2])
    return _kink(operation, parts) if operation in KINKS else _atom(operation, parts[0])


def _factored(part: Sum) -> tuple[float, Node]:
    if len(part.terms) != 1 or part.constant:
        return 1.0, part.node
    [(term, factor)] = part.terms.items()
    return factor, term


def _relative_logarithm(part: Sum) -> Sum | None:
    """log(part / its constant), where the rest is small and cannot outweigh the constant."""
    if not part.constant or not vanishes(part.varying.node):
        return None
    relative = part.varying.times(1 / part.constant)
    low, high = interval(relative.node)
    return _atom("log1p", relative) if -1 <= low <= high <= _MODEST else None


def _from_logarithm(constant: float, logarithm: Sum) -> Sum:
    """constant · exp(logarithm), for a small logarithm."""
    return Sum(constant, _atom("expm1", logarithm).times(constant).terms)


def _product(parts: list[Sum]) -> Sum:
    scale = math.prod(part.constant for part in parts if not part.terms)
    parts = [part for part in parts if part.terms]
    if len(parts) == 1:
        return parts[0].times(scale)
    logarithms = list(map(_relative_logarithm, parts))
    if all(logarithms):
        constant = scale * math.prod(part.constant for part in parts)
        return _from_logarithm(constant, total(filter(None, logarithms)))
    if len(parts) == 2 and any(logarithms) and all(part.constant for part in parts):
        near, other = parts if logarithms[0] else parts[::-1]  # as in (1 − ε)(1 − x)
        return total([near.times(other.constant), _product([near, other.varying])]).times(scale)
    factors, terms = zip(*map(_factored, parts), strict=True)
    powers = [term if n == 1 else ("**", term, float(n)) for term, n in Counter(terms).items()]
    return _term(("*", *powers) if len(powers) > 1 else powers[0]).times(scale * math.prod(factors))


def _power(base: Sum, exponent: float) -> Sum:
    if exponent in (0, 1):
        return base if exponent else Sum(1.0, {})
    if base.constant > 0 and (logarithm := _relative_logarithm(base)):
        return _from_logarithm(float(np.power(base.constant, exponent)), logarithm.times(exponent))
    factor, term = _factored(base)
    if factor < 0:
        factor, term = 1.0, base.node
    return _term(("**", term, exponent)).times(float(np.power(factor, exponent)))


def _atom(name: str, argument: Sum) -> Sum:
    factor, term = _factored(argument)
    if not argument.terms:
        return Sum(float(ATOMS[name].value(argument.constant)), {})
    if factor == 1 and term[0] == _UNDOES.get(name):
        return _simplify(term[1], {})
    if name == "exp" and vanishes(argument.varying.node):
        return _from_logarithm(float(np.exp(argument.constant)), argument.varying)
    if name == "log" and argument.constant > 0 and vanishes(argument.varying.node):
        relative = argument.varying.times(1 / argument.constant)
        if interval(relative.node)[1] <= _MODEST:
            return total([Sum(math.log(argument.constant), {}), _atom("log1p", relative)])
    if name == "log" and factor > 0:
        return Sum(math.log(factor), {("log", term): 1.0})
    return _term((name, argument.node))


def _kink(name: str, parts: list[Sum]) -> Sum:
    """What all the arguments share moves outside: an offset, a factor, a monotone function."""
    mirror = {"max": "min", "min": "max"}[name]
    if len({part.node for part in parts}) == 1:
        return parts[0]
    if (offset := parts[0].constant) and all(part.constant == offset for part in parts):
        return total([Sum(offset, {}), _kink(name, [part.varying for part in parts])])
    factors, terms = zip(*map(_factored, parts), strict=True)
    if len(set(factors)) == 1 and factors[0] != 1:
        return _kink(name if factors[0] > 0 else mirror, list(map(_term, terms))).times(factors[0])
    outer = {term[0] if type(term) is tuple else "" for term in terms}
    if set(factors) == {1} and len(outer) == 1 and (atom := outer.pop()) in ATOMS:
        # Not log: max(log a, log b) is undefined where either is, and log(max(a, b)) is not.
        inside = name if ATOMS[atom].direction > 0 else mirror
        if atom != "log" or inside == "min" or all(vanishes(term[1]) for term in terms):
            return _atom(atom, _kink(inside, [_simplify(term[1], {}) for term in terms]))
    flat: list[Node] = []
    for node in (part.node for part in parts):
        flat += node[1:] if type(node) is tuple and node[0] == name else [node]
    return _term((name, *dict.fromkeys(flat)))


def peel_objective(goal: Sum) -> Sum:
    """A plainer sum with the same maximisers: without its constant and monotone outer functions."""
    while len(goal.terms) == 1:
        [(term, factor)] = goal.terms.items()
        direction = _outer_direction(term, factor)
        if not direction:
            return _term(term).times(math.copysign(1, factor))
        goal = simplify(term[1]).times(math.copysign(1, factor) * direction)
    return goal.varying


def unpeel(goal: Sum, peeled: float) -> float:
    """The goal's value where that of `peel_objective(goal)` is `peeled`."""
    if len(goal.terms) != 1:
        return goal.constant + peeled
    [(term, factor)] = goal.terms.items()
    turn = math.copysign(1, factor) * _outer_direction(term, factor)
    if not turn:
        return goal.constant + abs(factor) * peeled
    argument = turn * unpeel(simplify(term[1]).times(turn), peeled)
    argument = max(argument, interval(term[1])[0])
    with np.errstate(all="ignore"):
        return float(goal.constant + factor * tree.NUMPY[term[0]](argument, *term[2:]))


def peel_relation(body: Sum) -> Sum:
    """A plainer body with the same sign: k f(x) + c becomes ±(x − f⁻¹(−c / k)).

    A ratio is multiplied out.
    """
    while len(body.terms) == 1:
        [(term, factor)] = body.terms.items()
        if ratio := as_ratio(term):
            return total(
                [simplify(ratio[0]).times(factor), simplify(ratio[1]).times(body.constant)]
            )
        direction, level = _outer_direction(term, -factor), -body.constant / factor
        if not direction or (term[0] == "**" and level <= 0):
            break
        with np.errstate(all="ignore"):
            inner = (
                np.power(level, 1 / term[2]) if term[0] == "**" else ATOMS[term[0]].inverse(level)
            )
        if not np.isfinite(inner):
            break
        difference = total([simplify(term[1]), Sum(-float(inner), {})])
        body = difference.times(math.copysign(1, factor) * direction)
    return body


def as_ratio(term: Node) -> tuple[Node, Node] | None:
    """The numerator and the divisor of a product with one divisor, which is positive."""
    if term[0] != "*":
        return None
    divisors = [
        part for part in term[1:] if part[0] == "**" and part[2] == -1 and needs_positive(part)
    ]
    if len(divisors) != 1:
        return None
    return ("*", 1.0, *(part for part in term[1:] if part is not divisors[0])), divisors[0][1]


def _outer_direction(term: Node, push: float) -> int:
    """1 or −1 for a monotone function of term[1], and else 0.

    Also 0 where pushing the term that way could take its argument out of the domain.
    """
    if term[0] in ATOMS and term[0] != "log_small":  # which is there for its scale
        direction, least = ATOMS[term[0]].direction, ATOMS[term[0]].least_argument
    elif term[0] == "**" and (needs_positive(term) or interval(term[1])[0] >= 0):
        direction, least = int(np.sign(term[2])), 0.0
    else:
        return 0
    return direction if direction * push > 0 or interval(term[1])[0] >= least else 0

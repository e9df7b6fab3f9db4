"""Sums of terms and products of powers, which make up an expression's canonical form."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from fblmodel.expressions.atoms import POWER, PRODUCT, SUM
from fblmodel.expressions.nodes import Constant, Node, call, constant, exponent


class LinearCombination(NamedTuple):
    """The sum constant + Σ factor · term."""

    constant: float
    terms: Mapping[Node, float]

    @property
    def node(self) -> Node:
        parts = [term if k == 1 else k * term for term, k in self.terms.items()]
        if self.constant != 0 or not parts:
            parts.append(constant(self.constant))
        return call(SUM, *parts) if len(parts) > 1 else parts[0]

    @property
    def varying(self) -> "LinearCombination":
        return LinearCombination(0.0, self.terms)

    def times(self, factor: float) -> "LinearCombination":
        if factor == 0:
            return LinearCombination(0.0, {})
        scaled = {term: k * factor for term, k in self.terms.items()}
        return LinearCombination(self.constant and self.constant * factor, scaled)

    def split(self) -> tuple["LinearCombination", "LinearCombination"]:
        """Return what decisions move, and the rest."""
        moving = {term: k for term, k in self.terms.items() if not term.is_data}
        data = {term: k for term, k in self.terms.items() if term.is_data}
        return LinearCombination(0.0, moving), LinearCombination(self.constant, data)


def as_combination(plain: Node) -> LinearCombination:
    """Return the terms of a node that is already in its canonical form."""
    number, terms = 0.0, {}
    for part in plain.operands if plain.atom is SUM else [plain]:
        factor = part.operands[0] if part.atom is PRODUCT else None
        if isinstance(part, Constant):
            number = part.number
        elif isinstance(factor, Constant):
            terms[part.operands[1]] = factor.number
        else:
            terms[part] = 1.0
    return LinearCombination(number, terms)


def total(parts: Iterable[LinearCombination]) -> LinearCombination:
    constants = []
    terms: dict[Node, float] = {}
    for part in parts:
        constants.append(part.constant)
        for term, factor in part.terms.items():
            terms[term] = terms.get(term, 0.0) + factor
    add = math.fsum if all(abs(number) < 1e300 for number in constants) else sum
    return LinearCombination(float(add(constants)), {term: k for term, k in terms.items() if k})


def factors(term: Node) -> dict[Node, float]:
    """Return a canonical term as a product: each base with its exponent."""
    parts = term.operands if term.atom is PRODUCT else [term]
    return {part.operands[0] if part.atom is POWER else part: exponent(part) for part in parts}


def monomial(powers: Mapping[Node, float]) -> LinearCombination:
    parts = [base if k == 1 else base**k for base, k in powers.items() if k]
    if len(parts) > 1:
        return LinearCombination(0.0, {call(PRODUCT, *parts): 1.0})
    return as_combination(parts[0]) if parts else LinearCombination(1.0, {})

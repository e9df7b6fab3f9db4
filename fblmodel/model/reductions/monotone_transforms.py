"""Monotone outer functions and divisors, taken off an objective or a relation.

What they required of their arguments is kept by the model's domain.
"""

import math
from functools import partial
from itertools import permutations

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.combination import (
    LinearCombination,
    as_combination,
    factors,
    monomial,
    total,
)
from fblmodel.expressions.facts import bounds, sign
from fblmodel.expressions.nodes import Node, call, exponent, leaf
from fblmodel.expressions.simplify import simplify
from fblmodel.theory.dispersions import DISPERSIONS
from fblmodel.theory.rates import least_snr
from fblmodel.tolerances import FEASIBLE

_HIGHEST_RATE = 50.0  # nats
PEELED = leaf("peeled objective", 0)


def peel_objective(goal: LinearCombination) -> tuple[LinearCombination, Node]:
    """Return a plainer sum with the same maximisers, and the goal as a function of PEELED."""
    layers = []
    while True:
        goal, rest = goal.split()
        if len(goal.terms) != 1:
            restored: Node = PEELED + rest.node
            break
        [(term, factor)] = goal.terms.items()
        scale = {base: k for base, k in factors(term).items() if base.is_data and sign(base) > 0}
        if scale:
            layers.append(partial(_rescaled, monomial(scale).node, rest))
            goal = monomial(factors(term) | dict.fromkeys(scale, 0.0)).times(factor)
            continue
        turn = math.copysign(1, factor) * _direction(term)
        if not turn:
            goal, restored = goal.times(1 / abs(factor)), abs(factor) * PEELED + rest.node
            break
        layers.append(partial(_reapplied, term, factor, turn, rest))
        goal = as_combination(term.operands[0]).times(turn)
    for layer in reversed(layers):
        restored = layer(restored)
    return goal, restored


def _rescaled(scale: Node, rest: LinearCombination, inner: Node) -> Node:
    return scale * inner + rest.node


def _reapplied(
    term: Node, factor: float, turn: float, rest: LinearCombination, inner: Node
) -> Node:
    """A bound on the inner part may lie outside of its range."""
    assert term.atom
    low, high = bounds(term.operands[0])
    least = max(low, 0.0 if term.atom is atoms.POWER else term.atom.domain[0])
    argument = call(atoms.MIN, call(atoms.MAX, turn * inner, least), high)
    return factor * call(term.atom, argument, *term.operands[1:]) + rest.node


def peel_relation(body: LinearCombination, is_equality: bool = False) -> LinearCombination:
    """Return a plainer body with the same sign: k f(x) + c becomes ±(x − f⁻¹(−c / k)).

    A ratio is multiplied out, which makes the body 0 at a pole. For an equality, only its zeros
    stay the same.
    """
    while True:
        moving, rest = body.split()
        if on_snr := _as_least_snr(body):
            body = on_snr
            continue
        if len(moving.terms) != 1:
            return body
        [(term, factor)] = moving.terms.items()
        if ratio := as_ratio(term, any_sign=True):
            above, below = ratio
            if not is_equality and sign(below) <= 0:  # then its square keeps the sign
                above, below = above * below, below**2
            body = simplify(factor * above + rest.node * below)
            return peel_relation(body, is_equality) if _as_least_snr(body) else body
        direction, level = _direction(term), -body.constant / factor
        if not direction or rest.terms:
            return body
        inner = _inverse(term, level)
        if not math.isfinite(inner):
            return body
        difference = total([as_combination(term.operands[0]), LinearCombination(-inner, {})])
        body = difference.times(math.copysign(1, factor) * direction)


def _as_least_snr(body: LinearCombination) -> LinearCombination | None:
    """A floor on log(1 + x) − q s(x) is one on x, which has no dip for a solver to fall into."""
    for name, atom in atoms.ROOT_DISPERSION.items() if len(body.terms) == 2 else ():
        for root, other in permutations(body.terms):
            if root.atom is not atom or other.atom is not atoms.LOG:
                continue
            snr, scale = as_combination(root.operands[0]), body.terms[other]
            floor, backoff = -body.constant / scale, -body.terms[root] / scale
            is_same = total([snr, LinearCombination(1.0, {})]) == as_combination(other.operands[0])
            if is_same and 0 < floor < _HIGHEST_RATE and backoff >= 0:
                least = float(least_snr(floor, backoff, DISPERSIONS[name]))
                return total([snr, LinearCombination(-least, {})]).times(math.copysign(1, scale))
    return None


def as_ratio(term: Node, any_sign: bool = False) -> tuple[Node, Node] | None:
    """Return the numerator and the divisor of a product that divides by something positive."""
    powers = factors(term)
    below = {
        base: -k
        for base, k in powers.items()
        if k < 0 and not base.is_data and (any_sign or k % 2 != 1 or sign(base) > 0)
    }
    above = {base: k for base, k in powers.items() if base not in below}
    if not below or (len(powers) == 1 and _direction(term)):
        return None
    return monomial(above).node, monomial(below).node


def as_scaled_ratio(form: LinearCombination) -> tuple[Node, Node] | None:
    """Return the same for a sum with one term, less its constant. The factor goes above."""
    if len(form.terms) != 1:
        return None
    [(term, factor)] = form.terms.items()
    ratio = as_ratio(term)
    return ratio and (factor * ratio[0], ratio[1])


def _direction(term: Node) -> int:
    """Return 1 or −1 for an invertible monotone function of the first operand, and else 0."""
    if term.atom is atoms.POWER and (exponent(term) % 1 or sign(term.operands[0]) > 0):
        return 1 if exponent(term) > 0 else -1
    return term.atom.direction if term.atom and term.atom.inverse else 0


@np.errstate(all="ignore")
def _inverse(term: Node, level: float) -> float:
    """Return the operand at which the term has this level; NaN if no float is near enough."""
    assert term.atom
    if not term.atom.inverse:
        return float(np.power(level, 1 / exponent(term))) if level >= 0 else np.nan
    inner = float(term.atom.inverse(level))
    if term.atom.recipe:  # its value is only a fit
        return inner
    reached = term.atom.value(np.array([inner]))
    return inner if math.isclose(reached, level, rel_tol=FEASIBLE) else np.nan

"""Errors span 300 decades, so whatever is made of Q alone is compared in logarithms.

`with_sums` also takes the logarithms of sums, which help a local solver and hinder a global one.
"""

import math
from collections.abc import Sequence

from fblmodel.expressions.atoms import EXP, LOG, PRODUCT, SUM, TAIL
from fblmodel.expressions.combination import LinearCombination, as_combination, factors, monomial
from fblmodel.expressions.facts import bounds, is_made_of_errors, sign, vanishes
from fblmodel.expressions.nodes import Constant, Node, call, substitute
from fblmodel.expressions.simplify import simplify, simplify_all
from fblmodel.expressions.stable import plain_logarithm, stable_forms, without_complement
from fblmodel.model.reductions.monotone_transforms import PEELED, peel_objective, peel_relation

_MAGNIFIED = 1e150  # so that the second derivative of log x stays finite down to x = 1e-300


def rewritten_objective(goal: LinearCombination, with_sums: bool = True) -> tuple[Node, Node]:
    """Return a node with the same maximisers, and the goal as a rising function of PEELED."""
    if len(goal.terms) == 1:  # so that a bound on 1 − Q keeps its digits when it is restored
        [(term, factor)] = goal.terms.items()
        if flipped := without_complement(term):
            goal = simplify(factor * flipped + goal.constant)
        goal = as_combination(without_complement(goal.node) or goal.node)
    goal, restored = peel_objective(goal)
    outer: Node = PEELED
    for side in (1, -1) if _is_small(goal) or _is_one_exponential(goal) else ():
        size = _positive_terms(goal.times(side))
        if size is None:
            continue
        goal = as_combination(size).times(side)
        if with_sums or size.atom is not SUM:
            goal = as_combination(call(LOG, size)).times(side)
            outer = side * call(EXP, side * PEELED)
        break
    goal, inner = peel_objective(simplify(_expanded([goal.node], with_sums)[0]))
    return goal.node, _composed(restored, _composed(outer, inner))


def _composed(outer: Node, inner: Node) -> Node:
    return substitute([outer], lambda leaf: inner if leaf is PEELED else leaf)[0]


def rewritten_relations(
    bodies: Sequence[tuple[LinearCombination, bool]], with_sums: bool = True
) -> list[Node]:
    """Return a node with the same sign for each body. A flag marks an equality."""
    compared = [_compared(peel_relation(*pair), with_sums) for pair in bodies]
    forms = simplify_all(_expanded(compared, with_sums))
    return [peel_relation(form, pair[1]).node for form, pair in zip(forms, bodies, strict=True)]


def _is_small(form: LinearCombination) -> bool:
    node = form.split()[0].node
    return not node.is_data and vanishes(node) and is_made_of_errors(node)


def _is_one_exponential(form: LinearCombination) -> bool:
    """Say whether the sum is one product of probabilities and of factors that stay above 0."""
    if len(form.terms) != 1 or next(iter(form.terms)).atom is not PRODUCT:
        return False
    bases = stable_forms([base for term in form.terms for base in factors(term)])
    others = [base for base in bases if base.atom is not TAIL or base.is_data]
    return len(others) < len(bases) and all(bounds(base)[0] > 0 for base in others)


def _compared(body: LinearCombination, with_sums: bool) -> Node:
    """Return log(positive part) − log(negative part), for a body of errors."""
    if not _is_small(body):
        return body.node
    moving, rest = body.split()
    parts = [_part(body, 1), _part(body, -1)] if all(map(sign, body.terms)) else []
    for side in (1, -1):
        size = _positive_terms(moving.times(side))
        if size is not None and sign(rest.node) == -side:
            parts = [size, rest.times(-side).node][::side]
    is_zero = [isinstance(part, Constant) and not part.number for part in parts]
    if not parts or any(is_zero) or (not with_sums and any(p.atom is SUM for p in parts)):
        return body.node
    return call(LOG, parts[0]) - call(LOG, parts[1])


def _part(body: LinearCombination, side: int) -> Node:
    """Return the size of the body's positive part, or of its negative part."""
    terms = {term: side * k for term, k in body.terms.items() if side * k * sign(term) > 0}
    return LinearCombination(max(side * body.constant, 0.0), terms).node


def _positive_terms(form: LinearCombination) -> Node | None:
    """Return the sum with no negative term, by writing a − a b as a (1 − b), or else None."""
    kept = {term: LinearCombination(k, {}) for term, k in form.terms.items() if k * sign(term) > 0}
    for term, k in form.terms.items():
        if term in kept:
            continue
        for base in (base for base in factors(term) if base in kept and sign(base) > 0):
            others = monomial(factors(term) | {base: factors(term)[base] - 1})
            reduced = simplify(kept[base].node + k * others.node)
            if bounds(reduced.node)[0] >= 0:
                kept[base] = reduced
                break
        else:
            return None
    return simplify(call(SUM, 0.0, *(term * factor.node for term, factor in kept.items()))).node


def _expanded(nodes: Sequence[Node], with_sums: bool) -> list[Node]:
    return stable_forms(nodes, with_sums, _whole_logarithm if with_sums else plain_logarithm)


def _whole_logarithm(original: Node, node: Node) -> Node:
    """Return the logarithm of a whole node. One that is as small as an error needs no guard."""
    if (
        not original.is_data
        and is_made_of_errors(original)
        and vanishes(original)
        and sign(original) > 0
    ):
        return call(LOG, _MAGNIFIED * node + 1e-5 / _MAGNIFIED) - math.log(_MAGNIFIED)
    return call(LOG, node)

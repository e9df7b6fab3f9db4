"""An expression in its canonical form: a constant, and a multiple of each distinct term.

Spellings of one rule then look alike. And 1 − ε is never formed, since it rounds to 1: the
constant is carried outwards, as in Π (1 − ε_i) = 1 + expm1(Σ log1p(−ε_i)), until it cancels.
Likewise the 1 − on of a big-M switch stays one term, so that it is exactly 0 beside a tiny limit.
The canonical form has the same value wherever the original has one.
"""

import math
from collections.abc import Sequence

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import Gather, Stack, gather_atom, gathered, only_moves
from fblmodel.expressions.atoms import (
    EXP,
    EXPM1,
    LOG,
    LOG1P,
    MAX,
    MIN,
    POWER,
    PRODUCT,
    SUM,
    TAIL,
    Atom,
)
from fblmodel.expressions.combination import (
    LinearCombination,
    as_combination,
    factors,
    monomial,
    total,
)
from fblmodel.expressions.facts import bounds, is_whole, may_be_whole, sign, vanishes
from fblmodel.expressions.nodes import Node, call, chained, exponent, fold

_MODEST = 1e4  # a sum that can exceed its constant by more is not near that constant
_CANCELLED = 1e-3  # a constant that shrinks to this part of itself has lost that many digits
_LAST_DIGITS = 4 * np.finfo(float).eps  # as in 1 − 3 · (1 / 3)
_MOST_TERMS = 4_000_000  # in all the sums that each leave one term out
_UNDOES = {
    LOG: EXP,
    LOG1P: EXPM1,
    EXPM1: LOG1P,
    atoms.QUANTILE: TAIL,
    TAIL: atoms.QUANTILE,
}
_MIRROR = {MAX: MIN, MIN: MAX}


@np.errstate(all="ignore")
def simplify_all(nodes: Sequence[Node]) -> list[LinearCombination]:
    return fold(nodes, _simplified, chained)


def simplify(node: Node) -> LinearCombination:
    return simplify_all([node])[0]


def complemented(parts: Sequence[LinearCombination]) -> LinearCombination | None:
    """Return the total with each k Q(t) as k − k Q(−t), if that cancels its constant."""
    form = total(parts)
    opposed = {
        term: (k, complement)
        for term, k in (form.terms.items() if form.constant else ())
        if (complement := _complement(term)) and k * complement.constant * form.constant < 0
    }
    offsets = [k * complement.constant for k, complement in opposed.values()]
    remainder = _remainder(parts, offsets)
    if remainder is None:
        return None
    others = {term: k for term, k in form.terms.items() if term not in opposed}
    flipped = [complement.varying.times(k) for k, complement in opposed.values()]
    return total([LinearCombination(remainder, others), *flipped])


def _term(node: Node) -> LinearCombination:
    return LinearCombination(0.0, {node: 1.0})


def _simplified(node: Node, parts: list[LinearCombination]) -> LinearCombination:
    if node.atom is None:
        return as_combination(node)
    if node.atom is SUM:
        return _without_own_terms(_sum(parts)) if node.holds_array else _sum(parts)
    if isinstance(node.atom, Gather):
        return _gathered(node.atom, parts[0])
    if isinstance(node.atom, Stack):
        return _selection(node.atom, parts)
    if node.atom.length:
        return _term(call(node.atom, parts[0].node))
    if not any(part.terms for part in parts):
        return LinearCombination(
            float(node.atom.value(np.array([part.constant for part in parts]))), {}
        )
    if node.atom is PRODUCT:
        return _product(parts)
    if node.atom is POWER:
        return _power(parts[0], exponent(node))
    if node.atom in _MIRROR:
        return _selection(node.atom, parts)
    if len(parts) == 1:
        return _function(node.atom, parts[0])
    return _term(call(node.atom, *(part.node for part in parts)))


def _sum(parts: list[LinearCombination]) -> LinearCombination:
    """Return the total, in a form in which a large constant does not swallow a small one."""
    has_constant = any(part.constant for part in parts)
    sizes = (abs(k) for part in parts for k in part.terms.values())
    if (has_constant or max(sizes, default=0.0) > 1 / _CANCELLED) and (
        switched := _with_switch(parts)
    ):
        return switched
    if not has_constant:
        return total(parts)
    flipped = complemented(parts)
    return flipped if flipped and flipped.constant else total(parts)


def _gathered(atom: Gather, part: LinearCombination) -> LinearCombination:
    """Return a reduction or an indexing of the part. A sum is taken of each term by itself."""
    count = len(atom.index)
    if atom.reducer is SUM:
        sums = (
            as_combination(gathered(term, atom.index)).times(k)
            if term.length > 1
            else LinearCombination(0.0, {term: count * k})
            for term, k in part.terms.items()
        )
        return total([LinearCombination(count * part.constant, {}), *sums])
    if not part.terms:
        return LinearCombination(float(atom.reducer.value(np.full(count, part.constant))), {})
    if atom.reducer in _MIRROR:
        return _selection(atom, [part])
    if atom.reducer is PRODUCT and (logarithm := _relative_logarithm(part)):
        scale = float(np.power(part.constant, count))
        return _from_logarithm(scale, _gathered(gather_atom(atom.index), logarithm))
    return _term(call(atom, part.node))


def _without_own_terms(form: LinearCombination) -> LinearCombination:
    """Return the form with Σ_j x_j − x_k as the sum over j ≠ k, as in a user's interference.

    That keeps its digits, and shows its sign.
    """
    terms = dict(form.terms)
    for whole, k in form.terms.items():
        if not isinstance(whole.atom, Gather) or whole.atom.reducer is not SUM or only_moves(whole):
            continue
        for own in (term for term, factor in terms.items() if factor == -k):
            if whole in terms and (others := _others(whole.atom, whole.operands[0], own)):
                del terms[whole], terms[own]
                terms = dict(total([LinearCombination(0.0, terms), others.times(k)]).terms)
                break
    return LinearCombination(form.constant, terms)


def _others(atom: Gather, source: Node, own: Node) -> LinearCombination | None:
    """Return the sums of the source less `own`, if that is one of the terms in each."""
    if own is source:
        positions = np.arange(source.length)
    elif isinstance(own.atom, Gather) and only_moves(own) and own.operands[0] is source:
        positions = own.atom.index[0]
    else:
        return None
    if len(atom.index) * len(positions) > _MOST_TERMS:
        return None
    is_own = atom.index == positions
    if not (is_own.sum(axis=0) == 1).all():
        return None
    index = np.broadcast_to(atom.index, is_own.shape).T[~is_own.T]
    return as_combination(gathered(source, index.reshape(is_own.shape[1], -1).T))


def _with_switch(parts: list[LinearCombination]) -> LinearCombination | None:
    """Return the total with M − M · on as the one term M (1 − on), if it holds more than that."""
    entries = [entry for part in parts for entry in part.terms.items()]
    sizes = [abs(k) for term, k in entries if term.atom is not SUM and is_whole(term)]
    number = total(LinearCombination(part.constant, {}) for part in parts).constant
    if not sizes or not abs(number) < max(sizes) / _CANCELLED:
        return None
    big_m, steps = max(sizes), round(number / max(sizes))
    is_large = big_m > 1 / _CANCELLED
    inside, outside = [LinearCombination(float(steps), {})], []
    for term, k in entries:
        # Beside a large M, a Parameter may stand for the 1.
        is_part = is_whole(term) or (is_large and may_be_whole(term))
        if abs(k) == big_m and term.atom is not SUM and is_part:
            inside.append(LinearCombination(0.0, {term: k / big_m}))
        else:
            outside.append(LinearCombination(0.0, {term: k}))
    switch = total(inside)
    # Without a constant, the terms of M (on − other) still cancel each other.
    is_difference = is_large and not steps and len({k > 0 for k in switch.terms.values()}) == 2
    remainder = number if is_difference else _remainder(parts, [-steps * big_m])
    low, high = bounds(switch.node)
    if remainder is None or not (remainder or outside) or not switch.terms or not low <= 0 <= high:
        return None
    return total([LinearCombination(remainder, {switch.node: big_m}), *outside])


def _remainder(parts: Sequence[LinearCombination], offsets: list[float]) -> float | None:
    """Return the sum of the parts' constants and the offsets, if nearly all of it cancels."""
    constants = [part.constant for part in parts]
    size = abs(sum(offsets))
    if not 0 < size < 1e300 or not all(abs(number) < 1e300 for number in constants):
        return None
    large = [number for number in constants if abs(number) > _CANCELLED * size]
    small = [number for number in constants if abs(number) <= _CANCELLED * size]
    left = math.fsum([*large, *offsets])
    remainder = math.fsum([left if abs(left) > _LAST_DIGITS * size else 0.0, *small])
    return remainder if abs(remainder) <= _CANCELLED * size else None


def _complement(term: Node) -> LinearCombination | None:
    """Return the term as ±1 plus something small, if it can come so near that digits are lost."""
    if isinstance(term.atom, Gather) and term.atom.reducer is SUM:
        inner = _complement(term.operands[0])
        return inner and _gathered(term.atom, inner)
    if term.atom is EXPM1:
        reaches = bounds(term)[0] < _CANCELLED - 1
        return LinearCombination(-1.0, {call(EXP, *term.operands): 1.0}) if reaches else None
    powers = {_as_tail(base): k for base, k in factors(term).items()}
    if not all(base.atom in (EXP, TAIL) for base in powers):
        return None
    low, high = bounds(term)
    if len(powers) < len(factors(term)) or not (low < 1 + _CANCELLED and high > 1 - _CANCELLED):
        return None
    if term.atom is TAIL:
        return LinearCombination(1.0, {_mirrored(term): -1.0})
    logarithm = total(_logarithm(base).times(k) for base, k in powers.items())
    return LinearCombination(1.0, {call(EXPM1, logarithm.node): 1.0})


def _as_tail(base: Node) -> Node:
    """Return 1 − Q(t) as Q(−t), and any other node as it is."""
    number, terms = as_combination(base)
    if number == 1 and list(terms.values()) == [-1] and (tail := next(iter(terms))).atom is TAIL:
        return _mirrored(tail)
    return base


def _mirrored(tail: Node) -> Node:
    """Return Q(−t), from Q(t)."""
    return call(TAIL, as_combination(tail.operands[0]).times(-1).node)


def _logarithm(base: Node) -> LinearCombination:
    """Return the logarithm of exp(x), or of a Q that is near 1."""
    if base.atom is EXP:
        return as_combination(base.operands[0])
    return _term(call(LOG1P, -_mirrored(base)))


def _factored(part: LinearCombination) -> tuple[float, Node]:
    if len(part.terms) != 1 or part.constant:
        return 1.0, part.node
    [(term, factor)] = part.terms.items()
    return factor, term


def _relative_logarithm(part: LinearCombination) -> LinearCombination | None:
    """Return log(part / its constant), where the rest is small and cannot outweigh the constant."""
    if not part.constant or not all(map(vanishes, part.terms)):
        return None
    relative = part.varying.times(1 / part.constant)
    low, high = bounds(relative.node)
    return _function(LOG1P, relative) if -1 <= low <= high <= _MODEST else None


def _from_logarithm(number: float, logarithm: LinearCombination) -> LinearCombination:
    """Return number · exp(logarithm), for a small logarithm."""
    return LinearCombination(number, _function(EXPM1, logarithm).times(number).terms)


def _product(parts: list[LinearCombination]) -> LinearCombination:
    scale = math.prod(part.constant for part in parts if not part.terms)
    parts = [part for part in parts if part.terms]
    if len(parts) == 1:
        return parts[0].times(scale)
    logarithms = list(map(_relative_logarithm, parts))
    if all(logarithms):
        number = scale * math.prod(part.constant for part in parts)
        return _from_logarithm(number, total(filter(None, logarithms)))
    if len(parts) == 2 and any(logarithms) and all(part.constant for part in parts):
        near, other = parts if logarithms[0] else parts[::-1]  # as in (1 − ε)(1 − x)
        return total([near.times(other.constant), _product([near, other.varying])]).times(scale)
    powers: dict[Node, float] = {}
    for factor, term in map(_factored, parts):
        scale *= factor
        for base, k in factors(term).items():
            powers[base] = powers.get(base, 0.0) + k
    return monomial(powers).times(scale)


def _power(base: LinearCombination, power: float) -> LinearCombination:
    if power in (0, 1):
        return base if power else LinearCombination(1.0, {})
    if base.constant > 0 and (logarithm := _relative_logarithm(base)):
        return _from_logarithm(float(np.power(base.constant, power)), logarithm.times(power))
    factor, term = _factored(base)
    inner = factors(term)
    if not power.is_integer() and (factor < 0 or any(sign(part) <= 0 for part in inner)):
        inner = {term if factor > 0 else base.node: 1.0}
        factor = factor if factor > 0 else 1.0
    scale = float(np.power(factor, power))
    return monomial({part: k * power for part, k in inner.items()}).times(scale)


def _function(atom: Atom, argument: LinearCombination) -> LinearCombination:
    factor, term = _factored(argument)
    if not argument.terms:
        return LinearCombination(float(atom.value(np.array([argument.constant]))), {})
    if factor == 1 and atom in _UNDOES and term.atom is _UNDOES[atom]:
        return as_combination(term.operands[0])
    if atom is atoms.NONNEGATIVE and sign(argument.node) > 0:
        return argument
    is_near_constant = all(map(vanishes, argument.terms))
    if atom is EXP and is_near_constant and _is_modest(argument.varying):
        return _from_logarithm(float(np.exp(argument.constant)), argument.varying)
    if atom is LOG and argument.constant > 0 and is_near_constant:
        relative = argument.varying.times(1 / argument.constant)
        if bounds(relative.node)[1] <= _MODEST:
            return total(
                [LinearCombination(math.log(argument.constant), {}), _function(LOG1P, relative)]
            )
    if atom is LOG and factor > 0:
        return LinearCombination(math.log(factor), {call(LOG, term): 1.0})
    return _term(call(atom, argument.node))


def _is_modest(logarithm: LinearCombination) -> bool:
    """Say whether 1 + expm1(x) keeps the digits of exp(x)."""
    return bounds(logarithm.node)[0] >= -math.log(_MODEST)


def _selection(atom: Atom, parts: list[LinearCombination]) -> LinearCombination:
    """Return a max, a min or a stack, whose elements are each chosen from its arguments.

    What all the arguments share moves outside: an offset, a factor, a monotone function.
    """
    if len({part.node for part in parts}) == 1 and (parts[0].node.length == 1 or not atom.length):
        return parts[0]
    if (offset := parts[0].constant) and all(part.constant == offset for part in parts):
        varying = _selection(atom, [part.varying for part in parts])
        return total([LinearCombination(offset, {}), varying])
    scales, terms = zip(*map(_factored, parts), strict=True)
    if len(set(scales)) == 1 and scales[0] != 1:
        inside = atom if scales[0] > 0 else _reversed(atom)
        return _selection(inside, list(map(_term, terms))).times(scales[0])
    outer = terms[0].atom
    if set(scales) == {1} and outer and outer.direction and all(t.atom is outer for t in terms):
        inside = atom if outer.direction > 0 else _reversed(atom)
        arguments = [as_combination(term.operands[0]) for term in terms]
        return _function(outer, _selection(inside, arguments))
    if atom.length:
        return _term(call(atom, *(part.node for part in parts)))
    flat: list[Node] = []
    for node in (part.node for part in parts):
        flat += node.operands if node.atom is atom else [node]
    return _term(call(atom, *dict.fromkeys(flat)))


def _reversed(atom: Atom) -> Atom:
    """Return the selection that picks the same elements when their order is reversed."""
    if isinstance(atom, Gather):
        return gather_atom(atom.index, _MIRROR[atom.reducer])
    return _MIRROR.get(atom, atom)

"""The test for an answer that rests on a mean over draws, of which only a few carry it.

A model and its answer go in, and a warning may come out. The effective number of n terms ε is
(Σ ε)² / Σ ε². Where that is small, the mean is uncertain, and one more deep fade would add 1 / n.
The answer rests on the mean if such a change would break a rule, or move the objective.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any

import numpy as np

from fblmodel.expressions.arrangements import Gather, operation, stack
from fblmodel.expressions.atoms import EXP, PRODUCT, SUM, TAIL
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import (
    Constant,
    Node,
    Point,
    chained,
    constant,
    fold,
    leaf,
    rebuilt,
    walk,
)
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.stable import stable_forms
from fblmodel.helpers.validation import Array
from fblmodel.model.standard_form import StandardForm

_UNCERTAIN = 0.2  # the relative standard error of a mean that about 25 draws carry
_WANTED = 0.1  # the same, for which the number of draws is advised
_MATTERS = 0.1  # the part by which a rule is missed, or the objective moves
_LEAST_DRAWS = 5
# From this many terms on they are taken for draws, even in a sum or with as many variables.
_SURELY_DRAWS = 50
_EXAMINED = 8  # of an array of means, the largest ones; each costs an evaluation
_DECADES = 12  # by which a change is cut at most; no one can take that many more draws
_SHIFT = "shift of a mean"


def warning_at(model: StandardForm, point: Point) -> list[str]:
    """Return a sentence on the first such mean that the answer rests on, if there is one."""
    return next(([text] for mean in _means(model) if (text := mean.warning_at(point))), [])


class _Mean:
    """The sums of `terms[index]` along the first axis, which `node` holds."""

    def __init__(self, model: StandardForm, node: Node, terms: list[Node], index: Any) -> None:
        self._model, self._node, self._index, self.count = model, node, index, len(index)
        weights, events = map(stack, zip(*map(_weighted, terms), strict=True))
        forms = [form.node for form in simplify_all([events, 1.0 - events, weights])]
        length = max(events.length, weights.length, index.max() + 1)
        self._tape = Tape(stable_forms(forms), lengths=[length] * 3)

    def warning_at(self, point: Point) -> str:
        """Return the warning, or nothing if the means are sound or do not matter."""
        events, complements, weights = (
            x[self._index] for x in np.split(self._tape.values(point), 3)
        )
        if not ((events >= 0) & (weights >= 0)).all():
            return ""
        is_chance = bool((complements >= 0).all())
        is_success = is_chance & (events.mean(axis=0) > 0.5)
        rare = weights * np.where(is_success, complements, events)
        totals, carrying = rare.sum(axis=0), _effective_number(rare)
        errors = np.sqrt(np.maximum(1 / carrying - 1 / self.count, 0.0))
        uncertain = np.flatnonzero(errors > _UNCERTAIN)
        if not len(uncertain) or not self._is_over_draws:
            return ""
        changes = np.maximum(errors * totals, is_chance * weights.mean(axis=0))
        changes = np.where(is_success, -changes, changes)
        for place in uncertain[np.argsort(-totals[uncertain])][:_EXAMINED]:
            change = np.where(np.arange(len(changes)) == place, changes, 0.0)
            if not self._matters(point, change):
                continue
            needed = self.count * (errors[place] / _WANTED) ** 2
            if is_chance:  # the deep fades that no draw has shown count too
                least = max(totals[place], abs(self._harmless(point, change)[place]))
                needed = max(needed, weights[:, place].sum() / least / _WANTED**2)
            return _warning(self.count, carrying[place], needed)
        return ""

    def _harmless(self, point: Point, change: Array) -> Array:
        """Return the change, cut by decades until the answer no longer rests on it."""
        for _ in range(_DECADES):
            if not self._matters(point, change := change / 10):
                break
        return change

    @cached_property
    def _is_over_draws(self) -> bool:
        """Whether all terms hold the same variables, as those of different users seldom do."""
        tape = self._tape
        widths = np.bincount(tape.rows, minlength=self._index.max() + 1)[self._index[:, 0]]
        shared = len(np.unique(tape.columns[np.isin(tape.rows, self._index[:, 0])]))
        is_plausible = shared < self.count or self.count >= _SURELY_DRAWS
        return bool(is_plausible and (widths == shared).all())

    def _matters(self, point: Point, change: Array) -> bool:
        before = self._model.evaluate(point).objective
        after = self._shifted.evaluate({**point, _SHIFT: change})
        moves = not abs(after.objective - before) <= _MATTERS * abs(before)
        return bool(moves or after.violation > _MATTERS)

    @cached_property
    def _shifted(self) -> StandardForm:
        """The model with data added to the sums."""
        shift = leaf(_SHIFT, 0, is_data=True, length=self._node.length)

        def shifted(node: Node, parts: list[Node]) -> Node:
            return rebuilt(node, parts) + shift if node is self._node else rebuilt(node, parts)

        return self._model.rewritten(lambda nodes: fold(nodes, shifted))


@lru_cache(maxsize=32)
def _means(model: StandardForm) -> list[_Mean]:
    return [_Mean(model, *found) for found in _sums_of_tails(model)]


def _sums_of_tails(model: StandardForm) -> Iterator[tuple[Node, list[Node], Any]]:
    """Yield each mean or long sum of terms that can be rare events: its node, terms and index."""
    roots = [model.objective, *(relation.body for relation in model.relations)]
    nodes = list(walk(roots, lambda node: chained(node) if node.atom is SUM else node.operands))
    divisors = {
        total: round(1 / factor.number)
        for node in nodes
        if node.atom is PRODUCT and len(node.operands) == 2
        for total, factor in permutations(node.operands)
        if isinstance(factor, Constant) and 1e-9 < factor.number <= 1 / _LEAST_DRAWS
    }
    for node in (node for node in nodes if operation(node) is SUM and not node.is_data):
        if isinstance(node.atom, Gather):
            parts, index = list(node.operands), node.atom.index
        else:
            parts = _terms(node, divisors.get(node, np.inf))
            index = np.arange(len(parts) * (node.length == 1))[:, None]
        is_mean = len(index) == divisors.get(node) or len(index) >= _SURELY_DRAWS
        if is_mean and any(map(_may_be_rare, walk(parts[-1:]))):
            yield node, parts, index


def _terms(total: Node, most: float) -> list[Node]:
    """Return the terms of a sum such as (a + b) + c, which NumPy builds from the left."""
    later: list[Node] = []
    while total.atom is SUM and len(later) + len(total.operands) <= most:
        later += total.operands[:0:-1]
        total = total.operands[0]
    return [total, *reversed(later)]


def _weighted(term: Node) -> tuple[Node, Node]:
    """Return the factor of a term that no decision moves, and the rest."""
    factors = term.operands if term.atom is PRODUCT else ()
    if len(factors) != 2 or factors[0].is_data == factors[1].is_data:
        return constant(1.0), term
    weight, event = sorted(factors, key=lambda factor: not factor.is_data)
    return weight, event


def _may_be_rare(node: Node) -> bool:
    return node.atom in (TAIL, EXP) or bool(node.atom and node.atom.numeric)


@np.errstate(invalid="ignore")
def _effective_number(terms: Array) -> Array:
    """Return (Σ ε)² / Σ ε², which is 1 where every term has underflowed."""
    parts = terms / terms.max(axis=0)
    return np.asarray(np.nan_to_num(parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0), nan=1.0))


def _warning(count: int, carrying: float, needed: float) -> str:
    rounded = f"about {float(f'{needed:.1g}'):,.0f}" if needed < 1e12 else "over 10^12"
    return (
        f"The answer rests on a mean over {count:,} draws, of which only about {carrying:.0f} "
        f"carry it, so the true mean may be far larger. It would need {rounded} draws. For "
        "Rayleigh or Rician fading, pass fading= to get the exact mean. If the terms are known "
        "cases and no random draws, this does not apply."
    )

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
from fblmodel.expressions.nodes import Constant, Node, Point, chained, fold, leaf, rebuilt, walk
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
_SHIFT = "shift of a mean"


def warning_at(model: StandardForm, point: Point) -> list[str]:
    """Return a sentence on the first such mean that the answer rests on, if there is one."""
    return next(([text] for mean in _means(model) if (text := mean.warning_at(point))), [])


class _Mean:
    """The sums of `terms[index]` along the first axis, which `node` holds."""

    def __init__(self, model: StandardForm, node: Node, terms: Node, index: Any) -> None:
        self._model, self._node, self._index, self.count = model, node, index, len(index)
        forms = [form.node for form in simplify_all([terms, 1.0 - terms])]
        self._tape = Tape(
            stable_forms(forms),
            lengths=[index.max() + 1 if terms.length == 1 else terms.length] * 2,
        )

    def warning_at(self, point: Point) -> str:
        """Return the warning, or nothing if the mean is sound or does not matter."""
        terms, complements = (x[self._index] for x in np.split(self._tape.values(point), 2))
        if not (terms >= 0).all():
            return ""
        is_chance = bool((complements >= 0).all())
        is_success = is_chance & (terms.mean(axis=0) > 0.5)
        rare = np.where(is_success, complements, terms)
        means, carrying = rare.mean(axis=0), _effective_number(rare)
        errors = np.sqrt(np.maximum(1 / carrying - 1 / self.count, 0.0))
        is_uncertain = errors > _UNCERTAIN
        if not is_uncertain.any() or not self._is_over_draws:
            return ""
        change = np.maximum(errors * means * self.count, 1.0 * is_chance) * is_uncertain
        if not self._matters(point, np.where(is_success, -change, change)):
            return ""
        worst = errors.argmax()
        needed = self.count * (errors[worst] / _WANTED) ** 2
        if is_chance:  # the deep fades that no draw has shown count too
            needed = max(needed, 1 / _WANTED**2 / max(means[worst], 1e-300))
        return (
            f"The answer rests on a mean over {self.count:,} draws, of which only about "
            f"{carrying[worst]:.0f} carry it, so the true mean may be far larger than "
            f"{means[worst]:.3g}. It would need about {_rounded(needed)} draws. For Rayleigh or "
            "Rician fading, pass fading= to get the exact mean."
        )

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


def _sums_of_tails(model: StandardForm) -> Iterator[tuple[Node, Node, Any]]:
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
        is_mean = len(index) == divisors.get(node)
        is_long_sum = len(index) >= _SURELY_DRAWS and parts[-1].atom is TAIL
        if (is_mean or is_long_sum) and any(map(_may_be_rare, walk(parts[-1:]))):
            yield node, stack(parts), index


def _terms(total: Node, most: float) -> list[Node]:
    """Return the terms of a sum such as (a + b) + c, which NumPy builds from the left."""
    later: list[Node] = []
    while total.atom is SUM and len(later) + len(total.operands) <= most:
        later += total.operands[:0:-1]
        total = total.operands[0]
    return [total, *reversed(later)]


def _may_be_rare(node: Node) -> bool:
    return node.atom in (TAIL, EXP) or bool(node.atom and node.atom.numeric)


@np.errstate(invalid="ignore")
def _effective_number(terms: Array) -> Array:
    """Return (Σ ε)² / Σ ε², which is 1 where every term has underflowed."""
    parts = terms / terms.max(axis=0)
    return np.asarray(np.nan_to_num(parts.sum(axis=0) ** 2 / (parts**2).sum(axis=0), nan=1.0))


def _rounded(count: float) -> str:
    return f"{float(f'{count:.1g}'):,.0f}" if count < 1e12 else f"{count:.0e}"

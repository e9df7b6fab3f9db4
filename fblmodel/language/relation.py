"""One scalar relation of a constraint, and how it is checked on plain numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fblmodel.language import tree
from fblmodel.language.intervals import sign
from fblmodel.language.simplify import Sum, simplify
from fblmodel.language.tree import Values

FEASIBLE = 2e-8  # the largest relative violation that an answer may have
BINDING = 1e-6  # the largest relative slack of a relation that is said to bind

# The quantities that each decision moves.
MOVED_BY = {
    "power": frozenset(("power", "snr", "rate", "bits", "served")),
    "error": frozenset(("error", "rate", "bits")),
}
NATURAL_WAYS = {"rate": 1, "bits": 1, "power": -1, "snr": -1, "error": -1}


def is_natural(wanted: Mapping[tree.Leaf, set[int]]) -> bool:
    """Whether a problem only ever wants more rate, for less power and less error."""
    return all(ways <= {NATURAL_WAYS[k]} for (k, _), ways in wanted.items() if k in NATURAL_WAYS)


@dataclass(frozen=True)
class Relation:
    """body ≤ 0, or body = 0, in the user's own units."""

    name: str
    body: tree.Node
    equality: bool = False

    @cached_property
    def form(self) -> Sum:
        return simplify(self.body)

    @cached_property
    def node(self) -> tree.Node:
        """The body, in the form that keeps the digits of small errors."""
        return self.form.node

    @cached_property
    def quantities(self) -> frozenset[str]:
        return tree.quantities(self.node)

    @cached_property
    def users(self) -> tuple[int, ...]:
        return tuple(sorted({user for _, user in tree.leaves(self.body)}))

    @property
    def is_linear(self) -> bool:
        return tree.is_linear(self.node)

    @property
    def signs(self) -> tuple[int, ...]:
        """The relation holds when sign · body ≤ 0 for each of these."""
        return (1, -1) if self.equality else (1,)

    @property
    def code(self) -> str:
        """The relation as Python code over `v`."""
        return f"{tree.render(self.body)} {'==' if self.equality else '<='} 0"

    def given(self, known: Values) -> "Relation":
        """With these quantities put in as numbers; and x = 0 as x ≤ 0 if x is never negative."""
        node = self.node if self.quantities.isdisjoint(known) else simplify(self.body, known).node
        equality = self.equality and sign(node) <= 0
        return (
            self
            if (node, equality) == (self.node, self.equality)
            else Relation(self.name, node, equality)
        )

    def slack(self, point: Values) -> float:
        """How far the relation is from failing; negative if it fails."""
        with np.errstate(all="ignore"):
            value = float(tree.evaluate(self.node, point))
        return (-abs(value) if self.equality else -value) + 0.0

    def violation(self, point: Values) -> float:
        """The relative violation: negative where there is slack, 1 where the body is undefined.

        It is judged against |body| + Σ |leaf · ∂body/∂leaf|, which makes a limit of 1e-8 on an
        error as sharp as a limit of 1 on a power.
        """
        with np.errstate(all="ignore"):
            value, gradient = tree.linearise(self.node, point)
            excess = abs(value) if self.equality else value
            if not np.isfinite(excess):
                return -1.0 if excess < 0 else 1.0
            return float(excess / (abs(value) + tree.size(gradient, point) or 1.0))


def violated(relations: Iterable[Relation], point: Values) -> list[Relation]:
    return [relation for relation in relations if relation.violation(point) > FEASIBLE]


def worst_violation(relations: Iterable[Relation], point: Values) -> float:
    return max([0.0, *(relation.violation(point) for relation in relations)])


def on_power(relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """The relations that the power step can affect."""
    return tuple(relation for relation in relations if relation.quantities & MOVED_BY["power"])


def on_error(relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """The relations that the error step can affect."""
    return tuple(relation for relation in relations if relation.quantities & MOVED_BY["error"])


def quoted_names(relations: Iterable[Relation]) -> str:
    return ", ".join(dict.fromkeys(repr(relation.name) for relation in relations))

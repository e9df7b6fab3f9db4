"""One scalar relation of a constraint, and how it is checked on plain numbers."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fblmodel.inputs import Array
from fblmodel.language import tree

Point = Mapping[str, Array]  # power, error and two-term rate, each by user

FEASIBLE = 2e-8  # the largest relative violation that an answer may have
BINDING = 1e-6  # the largest relative slack of a relation that is said to bind


@dataclass(frozen=True)
class Relation:
    """body ≤ 0, or body = 0, in the user's own units."""

    name: str
    body: tree.Node
    equality: bool

    @cached_property
    def quantities(self) -> frozenset[str]:
        return frozenset(kind for kind, _ in tree.leaves(self.body))

    @cached_property
    def users(self) -> tuple[int, ...]:
        return tuple(sorted({user for _, user in tree.leaves(self.body)}))

    @cached_property
    def linear_form(self) -> tuple[float, dict[tree.Leaf, float]] | None:
        """The constant and the non-zero coefficients, if the body is linear in its leaves."""
        if not tree.is_linear(self.body):
            return None
        zeros: dict[str, Any] = {kind: defaultdict(float) for kind in tree.QUANTITIES}
        constant, coefficients = tree.linearise(self.body, zeros)
        return constant, {leaf: factor for leaf, factor in coefficients.items() if factor}

    @property
    def signs(self) -> tuple[int, ...]:
        """The relation holds when sign · body ≤ 0 for each of these."""
        return (1, -1) if self.equality else (1,)

    @property
    def code(self) -> str:
        """The relation as Python code over `v`."""
        return f"{tree.render(self.body)} {'==' if self.equality else '<='} 0"

    def linearise(self, point: Point) -> tuple[float, dict[tree.Leaf, float]]:
        with np.errstate(all="ignore"):
            value, gradient = tree.linearise(self.body, point)
        return float(value), gradient

    def slack(self, point: Point) -> float:
        """How far the relation is from failing; negative if it fails."""
        value = self.linearise(point)[0]
        return (-abs(value) if self.equality else -value) + 0.0

    def scale(self, point: Point) -> float:
        """|body| + Σ |leaf · ∂body/∂leaf|: the size against which a violation is judged.

        It makes a limit of 1e-8 on an error as sharp as a limit of 1 on a power.
        """
        value, gradient = self.linearise(point)
        terms = [
            abs(float(slope) * float(point[kind][user])) for (kind, user), slope in gradient.items()
        ]
        return float(sum(filter(np.isfinite, [abs(value), *terms]))) or 1.0

    def violation(self, point: Point) -> float:
        """The relative violation: negative where there is slack, 1 where the body is undefined."""
        slack = self.slack(point)
        return 1.0 if np.isnan(slack) else float(np.clip(-slack / self.scale(point), -1, 1))


def violated(relations: Iterable[Relation], point: Point) -> list[Relation]:
    return [relation for relation in relations if relation.violation(point) > FEASIBLE]


def worst_violation(relations: Iterable[Relation], point: Point) -> float:
    return max([0.0, *(relation.violation(point) for relation in relations)])


def on_power(relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """The relations that the power step can affect."""
    return tuple(relation for relation in relations if relation.quantities != {"error"})


def on_error(relations: Iterable[Relation]) -> tuple[Relation, ...]:
    """The relations that the error step can affect."""
    return tuple(relation for relation in relations if relation.quantities != {"power"})


def quoted_names(relations: Iterable[Relation]) -> str:
    return ", ".join(dict.fromkeys(repr(relation.name) for relation in relations))

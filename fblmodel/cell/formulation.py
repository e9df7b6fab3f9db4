"""A cell as symbolic models, and the structure that can be read from them.

The objective, the rules and the shape of the channel go in. The stated model and the solvers'
smooth programs come out. They hold the gains, the caps and the budget as data, so draws share them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fblmodel.cell.objectives import NAMED, Terms
from fblmodel.cell.quantities import (
    MONOTONE_DIRECTIONS,
    QUANTITIES,
    RATES,
    Quantities,
    derived,
    is_quantity,
    moved_by,
    quantity,
    users_of,
)
from fblmodel.cell.user_variables import UserVariables
from fblmodel.expressions import facts
from fblmodel.expressions.atoms import CONCAVE, CONVEX, NONNEGATIVE
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import UP, Monotonicity, curvatures
from fblmodel.expressions.fading_curves import is_faded
from fblmodel.expressions.frontend.arrays import vector_of
from fblmodel.expressions.frontend.symbols import Symbol
from fblmodel.expressions.nodes import (
    Leaf,
    Node,
    call,
    exponent,
    fold,
    leaf,
    leaves,
    rebuilt,
    substitute,
    walk,
)
from fblmodel.expressions.powers import with_plain_powers
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.text import excerpt
from fblmodel.helpers.validation import Mask
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.epigraph import Epigraph
from fblmodel.model.reductions.monotone_transforms import (
    as_scaled_ratio,
    peel_objective,
    peel_relation,
)
from fblmodel.model.relation import Relation, simplified_together
from fblmodel.model.standard_form import StandardForm

BUDGET = "the power budget"
POWER_STEP_KEEPS = ("served", "error", "blocklength", "user_variables")


def datum(name: str, index: int = 0) -> Symbol:
    """Return the symbol of a non-negative number that each draw supplies."""
    return Symbol(leaf(name, index, low=0, is_data=True))


@dataclass(frozen=True)
class Formulation:
    """All that a cell's models are built from, and the models once they are built."""

    users: int
    objective: str | tuple[int, Node]  # a name, or the sense and the user's expression
    written: tuple[Relation, ...]
    priorities: tuple[float, ...]
    circuit_power: float
    # These two are False only where the weight takes a term out of the objective.
    counts_rate: bool
    counts_error: bool
    chooses_lengths: bool
    dispersion: str
    gap: float
    heard: bytes  # a mask, users × users, of who can interfere with whom; empty if nobody

    @cached_property
    def user_variables(self) -> UserVariables:
        return UserVariables(self._as_written)

    @property
    def _as_written(self) -> list[Node]:
        objective = [] if isinstance(self.objective, str) else [self.objective[1]]
        return [*objective, *(relation.body for relation in self.written)]

    @cached_property
    def stated_relations(self) -> tuple[Relation, ...]:
        """Return the user's relations, simplified."""
        bodies = self._as_meant([relation.body for relation in self.written])
        pairs = zip(self.written, bodies, strict=True)
        return simplified_together(replace(relation, body=body) for relation, body in pairs)

    @cached_property
    def relations(self) -> tuple[Relation, ...]:
        """Return the stated relations, and those that give `served` its meaning.

        A user whose `served` is looked at must carry at least one bit when it is served.
        """
        nodes = [relation.node for relation in self.stated_relations]
        if not isinstance(self.objective, str):  # no named objective looks at `served`
            nodes.append(self._objective[1])
        counted = sorted(part.index for part in leaves(nodes) if is_quantity(part, "served"))
        bodies = [quantity("served", user) - quantity("bits", user) for user in counted]
        return (*self.stated_relations, *(Relation("v.served", body) for body in bodies))

    @cached_property
    def stated(self) -> StandardForm:
        """Return the model over the quantities of `v`, as the user wrote it, with the budget."""
        spent = sum(quantity("power", user) for user in range(self.users))
        budget = Relation(BUDGET, spent - datum("budget").node)
        return StandardForm(*self._objective, [*self.relations, budget])

    @cached_property
    def definitions(self) -> dict[Leaf, Node]:
        """Return each derived quantity as an expression in the decisions and the data."""
        users = range(self.users)
        given = {
            name: vector_of(self._as_meant([quantity(name, i) for i in users]))
            for name in QUANTITIES
        }
        given["snr_per_power"] = vector_of(datum("snr_per_power", i).node for i in users)
        noise_rise: list[Any] = [1.0] * self.users
        for link in np.flatnonzero(np.frombuffer(self.heard, bool)).tolist():
            receiver, source = divmod(link, self.users)
            noise_rise[receiver] += datum("cross_per_power", link) * given["power"][source]
        found = derived(given, np.array(noise_rise, dtype=object), self.dispersion, self.gap)
        nodes = {quantity(name, i): found[name][i].node for name in found for i in users}
        plain = simplify_all(list(nodes.values()))
        return {part: form.node for part, form in zip(nodes, plain, strict=True)}

    @cached_property
    def definitions_tape(self) -> Tape:
        return Tape(list(self.definitions.values()))

    @cached_property
    def epigraph(self) -> Epigraph:
        """Return the stated model's epigraph form, over the decisions."""
        return self.stated.epigraph.substituted(lambda part: self.definitions.get(part, part))

    @cached_property
    def joint_program(self) -> SmoothProgram:
        """Return the smooth program in every decision, for a given set of served users."""
        return SmoothProgram(self._model_in_decisions(kept=("served",)))

    @cached_property
    def power_program(self) -> SmoothProgram:
        """Return the smooth program in the powers alone."""
        return SmoothProgram(self._model_in_decisions(kept=POWER_STEP_KEEPS))

    @cached_property
    def monotonicities(self) -> dict[Node, Monotonicity]:
        return quantity_monotonicities(self.stated)

    @cached_property
    def is_monotone(self) -> bool:
        """Say whether more rate, less power and less error can never do harm."""
        return is_monotone(self.monotonicities)

    @cached_property
    def is_convex_in_each_set(self) -> bool:
        """Say whether one start is enough for a set of users: past its dip, a rate is concave."""
        model = self.stated
        goal = peel_objective(model.goal)[0]
        parts = [(goal.node, CONCAVE)]
        monotonicities = self.monotonicities
        if ratio := as_scaled_ratio(goal):
            parts = [(ratio[0], CONCAVE), (ratio[1], CONVEX)]
            if facts.bounds(ratio[0])[1] > 0:  # a gain for a cost, though a dip makes it negative
                monotonicities = quantity_monotonicities(model, ratio[0] - ratio[1])
        for relation in model.relations:
            body = peel_relation(relation.form).node
            parts += [(body, -direction) for direction in relation.monotonicity]
        return (
            not (self.heard or self.chooses_lengths or self.user_variables)
            and is_monotone(monotonicities, {*RATES, "power", "snr"})
            and all(curvature in curvatures(node) for node, curvature in parts)
        )

    @cached_property
    def is_separable(self) -> bool:
        """Say whether the Lagrangian is a sum over users, none of whom gains by a rate below 0."""
        form = self.stated.epigraph
        nodes = [form.objective, *(row.node for row in form.rows)]
        is_linear = all(map(facts.is_linear, nodes)) and not form.nonconvex_maxima
        return (
            is_linear
            and self.is_monotone
            and not (self.heard or self.chooses_lengths or self.user_variables)
        )

    @cached_property
    def divisor_note(self) -> str:
        """Return a sentence on a divisor that is kept positive, or "" if there is none.

        A divisor that positive rates make positive anyway needs no sentence.
        """
        nodes = [self.stated.objective, *(relation.body for relation in self.relations)]
        divisors = [node.operands[0] for node in walk(nodes) if node.atom is NONNEGATIVE]
        with_rates = substitute(divisors, lambda x: x.changed(low=0) if x.name in RATES else x)
        for divisor, positive in zip(divisors, with_rates, strict=True):
            if facts.sign(positive) <= 0:
                return (
                    f"The divisor {excerpt(divisor)} holds a rate, so only points where it is "
                    "positive were considered. To search where it is negative, divide by its "
                    "negative instead."
                )
        return ""

    @cached_property
    def mentions_fading(self) -> bool:
        """Say whether the objective or a rule takes a mean over fading."""
        return any(map(is_faded, walk(self._as_written)))

    @cached_property
    def has_error_rule(self) -> Mask:
        """Say, for each user, whether it stands in a rule that errors can affect."""
        rules = moved_by("error", self.relations)
        return np.isin(range(self.users), [user for r in rules for user in users_of(r.body)])

    @cached_property
    def helpful_moves(self) -> "HelpfulMoves":
        return HelpfulMoves.of(self.monotonicities, self.users)

    @cached_property
    def _objective(self) -> tuple[int, Node]:
        if not isinstance(self.objective, str):
            return self.objective[0], self._as_meant([self.objective[1]])[0]
        terms = Terms(
            np.array(self.priorities),
            self.circuit_power,
            datum("rate_price") if self.counts_rate else 0.0,
            datum("error_weight") if self.counts_error else 0.0,
            datum("loosest_cap"),
        )
        named = NAMED[self.objective]
        node = named.formula(Quantities(tuple(map(str, range(self.users)))), terms).node
        return named.sense, self._as_meant([node])[0]

    def _as_meant(self, nodes: list[Node]) -> list[Node]:
        """Rewrite expressions so that a fixed length is data, and a divisor with a rate is ≥ 0.

        Nobody who divides by a rate means its negative side.
        """

        def reread(node: Node, parts: list[Node]) -> Node:
            if isinstance(node, Leaf) and is_quantity(node, "blocklength"):
                return node.changed(is_data=not self.chooses_lengths)
            if exponent(node) < 0 and facts.names(node) & RATES and not facts.sign(parts[0]):
                return call(NONNEGATIVE, parts[0]) ** exponent(node)
            return rebuilt(node, parts)

        return fold(with_plain_powers(nodes, {}), reread)

    def in_decisions(self, nodes: Sequence[Node], kept: tuple[str, ...]) -> list[Node]:
        """Return the expressions over the decisions, with those that a step keeps as data."""

        def is_kept(part: Leaf) -> bool:
            return "user_variables" in kept if part.source else part.name in kept

        defined = substitute(nodes, lambda part: self.definitions.get(part, part))
        return substitute(defined, lambda x: x.changed(is_data=True) if is_kept(x) else x)

    def _model_in_decisions(self, kept: tuple[str, ...]) -> StandardForm:
        return self.stated.rewritten(partial(self.in_decisions, kept=kept))


@lru_cache(maxsize=32)
def shared(formulation: Formulation) -> Formulation:
    """Return the first formulation that was equal to this one, with the models it has built."""
    return formulation


def quantity_monotonicities(
    model: StandardForm, score: Node | None = None
) -> dict[Node, Monotonicity]:
    """Return the directions in which moving each quantity could help the score or a rule."""
    rules = [(r.node, r.monotonicity) for r in (*model.relations, *model.domain)]
    found = facts.monotonicities_under([(model.score if score is None else score, UP), *rules])
    return {node: monotonicity for node, monotonicity in found.items() if is_quantity(node)}


def is_monotone(monotonicities: dict[Any, Monotonicity], names: Any = MONOTONE_DIRECTIONS) -> bool:
    """Say whether each of the named quantities helps only in its `MONOTONE_DIRECTIONS`."""
    return all(
        monotonicity <= {MONOTONE_DIRECTIONS[x.name]}
        for x, monotonicity in monotonicities.items()
        if x.name in names
    )


class HelpfulMoves(NamedTuple):
    """This says, for each user, whether each of these moves could help the score or a rule."""

    larger_error: Mask
    smaller_error: Mask
    lower_rate: Mask
    longer: Mask
    shorter: Mask

    @classmethod
    def of(cls, monotonicities: dict[Any, Monotonicity], users: int) -> "HelpfulMoves":
        def helps(direction: int, *names: str) -> Mask:
            by_user = np.zeros(users, bool)
            for part, monotonicity in monotonicities.items():
                if part.name in names and direction in monotonicity:
                    by_user[part.index] = True
            return by_user

        return cls(
            larger_error=helps(1, "error"),
            smaller_error=helps(-1, "error"),
            lower_rate=helps(-1, *RATES),
            longer=helps(1, "blocklength"),
            shorter=helps(-1, "blocklength"),
        )

"""A model as a smooth program for a local solver: no max, no tiny error, no unguarded root."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from fblmodel.expressions import atoms
from fblmodel.expressions.arrangements import (
    widened,
)
from fblmodel.expressions.atoms import GUARD
from fblmodel.expressions.black_boxes.atoms import black_boxes_in
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import (
    BOTH,
    UP,
    bounds,
)
from fblmodel.expressions.nodes import (
    Constant,
    Leaf,
    Node,
    Point,
    call,
    constant,
    fold,
    rebuilt,
    substitute,
    walk,
)
from fblmodel.expressions.simplify import simplify_all
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.plateau import PlateauTest
from fblmodel.model.reductions.change_of_variables import Coordinates
from fblmodel.model.reductions.epigraph import Epigraph
from fblmodel.model.reductions.guards import smoothed, unscaled
from fblmodel.model.reductions.log_domain import rewritten_objective, rewritten_relations
from fblmodel.model.reductions.monotone_transforms import PEELED, peel_relation
from fblmodel.model.reductions.periods import Periods
from fblmodel.model.reductions.switches import without_switch
from fblmodel.model.standard_form import StandardForm

LARGEST_T = 37.0  # ε of 6e-300
_BLACK_BOX_WORK = 5000  # a guess, since its time would make the answer depend on the machine


class SmoothProgram:
    """The program of one model. Its data and its bounds may change from solve to solve."""

    def __init__(self, model: StandardForm) -> None:
        self.model = model
        relations = [relation for relation in model.relations if not relation.node.is_data]
        arguments = [-relation.node for relation in model.domain if not relation.node.is_data]
        switched = [without_switch(relation.form) for relation in relations]
        self._switches = {k: s for k, (_, s) in enumerate(switched) if not isinstance(s, Constant)}
        pairs = zip(switched, relations, strict=True)
        peeled = [peel_relation(form, r.monotonicity == BOTH).node for (form, _), r in pairs]
        written = [model.goal.node, *peeled, *arguments]
        plain = [form.node for form in simplify_all(defined(written))]
        self.coordinates = Coordinates(
            [*written, *plain, *(r.node for r in relations)], with_roots=True, largest_t=LARGEST_T
        )
        goal, *forms = simplify_all(self.coordinates.substituted(plain))
        objective, self._restored = rewritten_objective(goal)
        monotonicity = [relation.monotonicity for relation in relations]
        bodies = rewritten_relations(
            [(f, w == BOTH) for f, w in zip(forms, monotonicity, strict=False)]
        )
        bodies = [widened(body, r.body.length) for body, r in zip(bodies, relations, strict=True)]
        # A rule that nothing pushes only gives its argument a guard.
        guards = [call(atoms.NONNEGATIVE, form.node) for form in forms[len(monotonicity) :]]
        rules = [
            *zip(bodies, monotonicity, strict=True),
            *((guard, frozenset()) for guard in guards),
        ]
        positive = {unscaled(guard.operands[0], least=0.0) for guard in guards}
        guarded = partial(smoothed, len(self.coordinates.leaves), positive)
        self._rewritten = (objective, UP), rules
        self.epigraph = Epigraph.of(*self._rewritten, guarded)
        # A rule whose divisor has either sign may hold right up to the pole, and not at it.
        with_poles = {c.owner for c in model.conditions if c.is_two_sided}
        is_strict = np.zeros(len(self.epigraph.rows), bool)
        is_strict[: len(relations)] = [r.name in with_poles for r in relations]
        self.is_strict = is_strict.repeat(self.epigraph.lengths)

    @cached_property
    def unguarded(self) -> Epigraph:
        """The same rules and objective, in which only a max or a min has an auxiliary."""
        return Epigraph.of(*self._rewritten)

    @cached_property
    def peeled(self) -> StandardForm:
        """The model with plainer relations, whose violations better show the way to meet them."""
        relations = [replace(r, body=peel_relation(r.form).node) for r in self.model.relations]
        return StandardForm(
            self.model.sense, self.model.objective, [*relations, *self.model.domain]
        )

    @cached_property
    def with_integers_held(self) -> "SmoothProgram":
        """The program for given whole numbers. As data, a switch no longer hides a rule's form."""

        def held(leaf: Leaf) -> Node:
            return leaf.changed(is_data=True) if leaf.is_whole else leaf

        return SmoothProgram(self.model.rewritten(lambda nodes: substitute(nodes, held)))

    @cached_property
    def black_boxes(self) -> list[Node]:
        """The functions of numbers that a decision moves."""
        found = black_boxes_in([self.epigraph.objective, *(row.node for row in self.epigraph.rows)])
        return [node for node in found if not node.is_data]

    @cached_property
    def work(self) -> int:
        """About how many elements take as long as one evaluation."""
        return len(self.model.tape) + _BLACK_BOX_WORK * bool(self.black_boxes)

    @cached_property
    def plateau(self) -> PlateauTest:
        return PlateauTest(self.model)

    @cached_property
    def periods(self) -> Periods:
        return Periods(self.model)

    @cached_property
    def parameters(self) -> list[Node]:
        """The largest parts that no decision moves. A solver gets each as one number."""
        roots = [self.epigraph.objective, *(row.node for row in self.epigraph.rows)]
        nodes = walk(roots, lambda node: () if node.is_data else node.operands)
        return [node for node in nodes if node.is_data and not isinstance(node, Constant)]

    @cached_property
    def parameter_tape(self) -> Tape:
        return Tape(self.parameters)

    @cached_property
    def auxiliary_bounds(self) -> tuple[Array, Array, Mask]:
        """The range of each auxiliary, and whether it is a guard."""
        nodes = self.epigraph.tape.auxiliaries
        lengths = [node.length for node in nodes]
        low, high = np.array(list(map(bounds, nodes))).reshape(-1, 2).repeat(lengths, axis=0).T
        return low, high, np.array([node.atom is GUARD for node in nodes], bool).repeat(lengths)

    def switched_off(self, data: Point) -> Mask:
        """Return the rows that hold anyway, since a factor of theirs is 0."""
        if not self._switches:
            return np.zeros(len(self.is_strict), bool)
        return np.asarray(self._switch_tape.values(data) == 0)

    @cached_property
    def _switch_tape(self) -> Tape:
        switches = [self._switches.get(k, constant(1.0)) for k in range(len(self.epigraph.rows))]
        return Tape(switches, lengths=self.epigraph.lengths)

    def goal_at(self, level: float, data: Point) -> float:
        """Return the model's goal where the program's objective is at this level."""
        return float(Tape([self._restored]).values({**data, PEELED.name: np.array([level])})[0])


def defined(nodes: list[Node]) -> list[Node]:
    """Return the nodes with each atom that has a definition replaced by it."""

    def expand(node: Node, parts: list[Node]) -> Node:
        if node.atom and node.atom.definition and not node.is_data:
            return node.atom.definition(*parts)  # type: ignore[no-any-return]
        return rebuilt(node, parts)

    return fold(nodes, expand)

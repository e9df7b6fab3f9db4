"""A relaxation of a model, for spatial branch and bound. docs/proofs.md argues for it.

It takes a `StandardForm`, and builds a Pyomo model that allows each of its feasible points. It also
turns that model's bound and point back into the terms of the original.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.expressions.atoms import MAX, MIN, PRODUCT, TAIL
from fblmodel.expressions.black_boxes.atoms import black_boxes_in, without_form
from fblmodel.expressions.combination import as_combination
from fblmodel.expressions.evaluation.tape import Tape, value
from fblmodel.expressions.expansion import is_scalar
from fblmodel.expressions.facts import BOTH, DOWN, UP, bounds, is_made_of_errors, vanishes
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import Node, Point, walk
from fblmodel.expressions.simplify import simplify, simplify_all
from fblmodel.model.ranges import declared_box
from fblmodel.model.reductions.change_of_variables import Coordinates
from fblmodel.model.reductions.log_domain import rewritten_objective, rewritten_relations
from fblmodel.model.reductions.monotone_transforms import PEELED, as_scaled_ratio
from fblmodel.model.reductions.switches import implication
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import StandardForm
from fblmodel.search.scip.builder import RelaxationBuilder, unprovable
from fblmodel.search.scip.envelopes import LAST_T, LIKELY, Envelopes
from fblmodel.tolerances import ERROR_FLOOR, FEASIBLE

_SCIPS_ZERO = 1e-8  # ten times what SCIP takes for 0
# An objective with a pole is followed for this many units around the reference. More would bound
# points that are further off, but gives SCIP a wider range to search.
_POLE_RANGE = 30.0
_MAX_DEPTH = 100  # SCIP and Pyomo recurse


def refuse_without_form(model: StandardForm) -> None:
    """Raise if the model holds an array or a function of numbers, which have no relaxation."""
    written = [model.objective, *(relation.body for relation in model.relations)]
    for node in black_boxes_in(written)[:1]:
        raise unprovable(f"{without_form(node)}, and nothing bounds it between them")
    if is_scalar(written):
        return
    if any(isinstance(node.atom, ArrayFunction) for node in walk(written)):
        raise unprovable("SCIP has no relaxation of an inverse matrix or a determinant")
    raise unprovable("the model's arrays are too large for SCIP")


class Relaxation:
    """This relaxes a model that holds no data. Scales and tangents are taken at `reference`.

    `nominal_point` gives a scale to what is 0 at the reference. `knots` are values of t that get
    tangents.
    """

    def __init__(
        self, model: StandardForm, reference: Point, nominal_point: Point, knots: list[float]
    ) -> None:
        relations = [*model.relations, *model.domain]
        written = [model.goal.node, *(relation.node for relation in relations)]
        if max(node.depth for node in written) > _MAX_DEPTH:
            raise unprovable(f"SCIP takes expressions that are nested at most {_MAX_DEPTH} deep")
        self.coordinates = coordinates = Coordinates(written, with_roots=False, largest_t=LAST_T)
        self._source, self._reference = model, reference
        self.builder = builder = RelaxationBuilder()
        self.model = builder.model
        values = np.column_stack([coordinates.of(reference), coordinates.of(nominal_point)])
        is_scaled = ~coordinates.is_whole & ~coordinates.is_quantile
        for leaf, pair, scaled in zip(coordinates.leaves, values, is_scaled, strict=True):
            builder.add_leaf(leaf, pair, scaled)
        self._envelopes = Envelopes(builder, knots)

        rules = [implication(relation) for relation in relations]
        nodes = [model.goal.node, *(relation.node for relation, _ in rules)]
        goal, *forms = simplify_all(coordinates.substituted(nodes))
        pairs = [(form, r.monotonicity == BOTH) for form, r in zip(forms, relations, strict=True)]
        bodies = rewritten_relations(pairs, with_sums=False)
        for (relation, switch), body in zip(rules, bodies, strict=True):
            self._hold(relation, body, switch and coordinates.substituted([switch])[0])
        objective, self._restored = rewritten_objective(goal, with_sums=False)
        self._offset, self._divisors, self._limit = 0.0, (1.0, 1.0), np.inf
        self._set_error_unit(objective)
        objective = self._without_ratio(objective)
        expression, self._unit = self._envelopes.of(objective, UP)
        self._unit = self._unit or 1.0
        self.model.objective = pyo.Objective(expr=expression + builder.zero, sense=pyo.maximize)
        self.at_reference = builder.value(objective) / self._unit

    def goal_at(self, levels: Any) -> Any:
        """Return the most that the model's goal can be at these levels of the relaxed objective."""
        rise = (np.asarray(levels) + _SCIPS_ZERO) * self._unit
        peeled = self._offset + np.maximum(rise / self._divisors[0], rise / self._divisors[1])
        peeled = np.where(peeled < self._limit, peeled, np.inf)
        return value(self._restored, {PEELED.name: peeled[..., None]})

    def require(self, level: float) -> None:
        """Leave out all that is worse than this level."""
        self.builder.at_most_zero(level - self.model.objective.expr)

    def solution(self, around: Point) -> tuple[Point, list[float]]:
        """Return the relaxation's point, feasible or not, and the values of t for new tangents."""
        builder, coordinates = self.builder, self.coordinates
        values = {leaf: (x.value or 0.0) * builder.unit(leaf) for leaf, x in builder.leaves.items()}
        x = np.array([values[leaf] for leaf in coordinates.leaves])
        x = np.where(coordinates.is_whole, np.rint(x), x)
        of_new_leaves = list(values.values())[len(x) :]
        knots = [float(t) for t in (*x[coordinates.is_quantile], *of_new_leaves)]
        point = coordinates.point(x, around, declared_box(self._source, around))
        return point, knots

    def _hold(self, relation: Relation, body: Node, switch: Node | None) -> None:
        """Hold the relation's rewritten body: always, or where the switch is 1."""
        is_on = math.prod(self._envelopes.of(switch, DOWN)) if switch else 1.0
        if body.is_data:  # then bounds have settled it, to within rounding
            if self._misses(relation, as_combination(body).constant):
                self.builder.at_most_zero(is_on)
            return
        self._set_error_unit(body)
        if switch:
            self._envelopes.hold_if(is_on, body)
        else:
            self._envelopes.hold(body, relation.monotonicity)

    def _misses(self, relation: Relation, body: float) -> bool:
        """Say whether a body that is a mere number misses 0 by more than its terms' rounding."""
        values, sizes = Tape([relation.body]).values_and_sizes(self._reference)
        is_rounding = abs(values[0]) <= FEASIBLE * sizes[0] < np.inf
        violation = abs(body) if relation.monotonicity == BOTH else body
        return not violation <= 0 and not is_rounding

    def _set_error_unit(self, node: Node) -> None:
        """Measure every error by the largest one, if the node is made of errors.

        A chance of success that multiplies an error is near 1, and says nothing of the node's size.
        """
        moving = as_combination(node).varying.node
        parts = list(walk([moving]))
        products = [part.operands for part in parts if part.atom is PRODUCT]
        cofactors = {q for operands in products if not operands[0].is_data for q in operands}
        tails = [part for part in parts if part.atom is TAIL]
        errors = [q for q in tails if q not in cofactors or self.builder.value(q) <= LIKELY]
        tails = errors or tails
        self._envelopes.error_unit = 0.0
        if tails and vanishes(moving) and is_made_of_errors(moving):
            for measure in (self.builder.nominal_value, self.builder.value):
                if (largest := max(map(measure, tails))) > ERROR_FLOOR:
                    self._envelopes.error_unit = largest

    def _without_ratio(self, goal: Node) -> Node:
        """Return the goal with a ratio removed, by Dinkelbach's transform.

        N / D becomes N − λ D, at the reference's λ. Then N / D = λ + (N − λ D) / D. Where D can be
        0, the goal is only followed near the reference.
        """
        level, form = self.builder.value(goal), as_combination(goal)
        if len(form.terms) != 1 or not np.isfinite(level):
            return goal
        ratio = as_scaled_ratio(form)
        if ratio and 0 < (divisors := bounds(ratio[1]))[0] <= divisors[1] < np.inf:
            self._offset, self._divisors = level, divisors
            return simplify(ratio[0] - level * ratio[1]).node
        [term] = form.terms
        arguments = term.operands if term.atom in (MAX, MIN) else ()
        if ratio or any(as_scaled_ratio(as_combination(argument)) for argument in arguments):
            unit = self.builder.unit(goal)
            ends = level / unit - _POLE_RANGE, level / unit + _POLE_RANGE
            self._limit = (ends[1] - 1) * unit
            return unit * self._envelopes.saturated(simplify(goal / unit).node, 1, *ends)
        return goal

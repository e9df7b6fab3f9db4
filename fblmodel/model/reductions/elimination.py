"""Elimination of epigraph variables: min z subject to f_i(x) ≤ z becomes min max f_i(x).

A model goes in, and one without such variables comes out, with the formula for each. The same goes
for z = f(x). The search and the proof then see the objective itself, however it was worded.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from fblmodel.expressions.arrangements import reduction
from fblmodel.expressions.atoms import MAX, MIN
from fblmodel.expressions.combination import LinearCombination
from fblmodel.expressions.evaluation.schedule import Layout
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import bounds
from fblmodel.expressions.nodes import Leaf, Node, Point, call, constant, leaves, substitute
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.stable import stable_forms
from fblmodel.model.relation import Relation
from fblmodel.model.standard_form import StandardForm


class Elimination:
    """`reduced` has the optimum of the given model."""

    def __init__(self, model: StandardForm) -> None:
        found = _epigraph_variables(model)
        formulas = {z: _formula(z, model.goal.terms[z], rules) for z, rules in found.items()}
        self._variables = Layout(list(formulas))
        plain = [form.node for form in simplify_all(list(formulas.values()))]
        self._formulas = Tape(stable_forms(plain))
        self.reduced = _reduced(model, found, formulas) if found else model

    def restored(self, point: Point) -> Point:
        """Return the point with each eliminated variable at its best value."""
        if not self._variables.leaves:
            return point
        low, high = np.array([(z.low, z.high) for z in self._variables.leaves]).T
        return self._variables.scatter(np.clip(self._formulas.values(point), low, high), point)


def _epigraph_variables(model: StandardForm) -> dict[Leaf, list[Relation]]:
    """Return each variable that the objective only pushes against its own rules, and those."""
    in_objective = {z for z in _lone_terms(model.goal) if not z.is_whole}
    candidates = set(in_objective)
    rules: dict[Leaf, list[Relation]] = defaultdict(list)
    for relation in model.relations if candidates else ():
        held = [leaf for leaf in leaves([relation.body]) if leaf in in_objective]
        if len(held) == 1 and _holds_back(relation, held[0], model.goal.terms[held[0]]):
            rules[held[0]].append(relation)
        else:
            candidates.difference_update(held)
    if rules:  # simplifying may have hidden a root or a logarithm of one
        candidates.difference_update(leaves(condition.argument for condition in model.conditions))
    return {
        z: rules_of_z
        for z, rules_of_z in rules.items()
        if z in candidates
        and (len(rules_of_z) == 1 or not any(relation.equality for relation in rules_of_z))
        and any(len(relation.form.split()[0].terms) > 1 for relation in rules_of_z)
    }


def _lone_terms(form: LinearCombination) -> list[Leaf]:
    """Return the variables that stand in the sum as a term, and nowhere else."""
    inside = set(leaves(term for term in form.terms if not isinstance(term, Leaf)))
    return [x for x in form.terms if isinstance(x, Leaf) and not x.is_data and x not in inside]


def _holds_back(relation: Relation, z: Leaf, slope: float) -> bool:
    is_linear = z in _lone_terms(relation.form)
    if relation.equality:
        return is_linear and relation.body.length == 1
    return is_linear and relation.form.terms[z] * slope > 0


def _limit(z: Leaf, relation: Relation) -> Node:
    """Return the value of z at which the relation binds."""
    [rest] = substitute([relation.body], partial(_replaced, {z: constant(0.0)}))
    return rest * (-1 / relation.form.terms[z])


def _formula(z: Leaf, slope: float, rules: list[Relation]) -> Node:
    limits = [_limit(z, relation) for relation in rules]
    if rules[0].equality:
        return limits[0]
    extreme = MIN if slope > 0 else MAX
    limits = [reduction(limit, extreme) for limit in limits]
    tightest = call(extreme, *limits) if len(limits) > 1 else limits[0]
    least, most = bounds(simplify_all([tightest])[0].node)
    if slope > 0:
        return call(MIN, tightest, z.high) if most > z.high else tightest
    return call(MAX, tightest, z.low) if least < z.low else tightest


def _reduced(
    model: StandardForm, found: dict[Leaf, list[Relation]], formulas: dict[Leaf, Node]
) -> StandardForm:
    """Return the model in which a variable's rules only keep it within its bounds."""
    owners = {relation: z for z, rules in found.items() for relation in rules}
    relations = []
    for relation in model.relations:
        if (z := owners.get(relation)) is None:
            relations.append(relation)
        else:
            relations += _within_bounds(z, model.goal.terms[z], relation)
    [objective] = substitute([model.objective], partial(_replaced, formulas))
    return StandardForm(model.sense, objective, relations)


def _within_bounds(z: Leaf, slope: float, relation: Relation) -> Iterator[Relation]:
    """Yield what the relation asks of the other variables, for z to be within its bounds."""
    for side, end in ((-1, z.low), (1, z.high)):
        if np.isfinite(end) and (relation.equality or side * slope < 0):
            [body] = substitute([relation.body], partial(_replaced, {z: constant(end)}))
            is_mirrored = side * relation.form.terms[z] > 0
            yield Relation(relation.name, -body if is_mirrored else body)


def _replaced(replacements: dict[Leaf, Node], leaf: Leaf) -> Node:
    return replacements.get(leaf, leaf)

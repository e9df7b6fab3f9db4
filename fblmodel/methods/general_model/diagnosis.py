"""Why a Model has no answer: a finished search goes in, and an error with its cause comes out."""

from collections.abc import Sequence

import numpy as np

from fblmodel.errors import InputError, SolverError
from fblmodel.expressions.nodes import Point
from fblmodel.methods.general_model import function_checks
from fblmodel.model.instance import Instance
from fblmodel.model.poles import culprit, looming_pole
from fblmodel.model.ranges import tightened
from fblmodel.model.relation import by_element, infeasible
from fblmodel.model.standard_form import Box
from fblmodel.model.unboundedness import growing_variables, open_variables, reached_pole
from fblmodel.search.multistart import Multistart
from fblsolvers.outcome import NO_FEASIBLE_POINT, Status

_EXAMINED = 8  # ends of failed descents; each costs a few calls of every function


def refuse_if_infeasible(instance: Instance, box: Box) -> None:
    """Raise if interval arithmetic shows that the box holds no feasible point."""
    model = instance.program.model
    interval_bounds = model.interval_bounds(box)
    relations = [*model.rows, *by_element(condition.relation for condition in model.conditions)]
    for place in np.flatnonzero(interval_bounds.shortfalls)[:1]:
        together = "" if box is instance.box else ", together with the other constraints"
        reason = f"It cannot hold within the variables' bounds{together}."
        raise infeasible([relations[place]], reason, proven=True)
    if interval_bounds.is_infeasible:
        raise infeasible([], "The objective is nowhere defined.", proven=True)


def refuse_if_unbounded(instance: Instance, search: Multistart) -> None:
    """Raise if a sequence of feasible points shows that the model has no optimum."""
    model, best = instance.program.model, search.best
    if best and best.evaluation.score == np.inf:
        raise InputError(
            f"The objective is unbounded: at a feasible point, {culprit(model, best.point)}. Add a "
            "bound or a constraint that keeps it from 0."
        )
    growing = growing_variables(model, instance.box, best.point) if best else []
    if search.runs_away and not growing:
        growing = open_variables(model, instance.box)
    if growing:
        raise InputError(
            "The model is unbounded, or has no optimum: its objective keeps improving as "
            f"{' or '.join(map(repr, growing))} grows. Add a bound or a constraint that limits it."
        )
    if search.origins and looming_pole(model, instance.box):
        layout, points = model.variables, [*search.origins, *(end.point for end in search.ends)]
        rows = np.array(list(map(layout.gather, [*points, *instance.box])))
        rows = np.where(np.isfinite(rows), rows, rows[0])  # the box's corners, as far as it has any
        if pole := reached_pole(model, rows, lambda x: layout.scatter(x, points[0])):
            raise SolverError(f"No optimum was found.{pole}", Status.UNBOUNDED)


def of_functions(instance: Instance, ends: Sequence[Point], starts: Sequence[Point] = ()) -> str:
    """Return what the functions of numbers do wrong where descents began or ended, if anything."""
    model = instance.program.model
    causes = function_checks.failures(model, [*ends, *starts])
    for point in (*ends, *starts[:_EXAMINED]):
        causes = causes or function_checks.rough_spots(model, point)
    return "".join(f" {cause}" for cause in causes)


def no_point(
    instance: Instance, search: Multistart, is_out_of_time: bool, remedy: str
) -> Exception:
    """Return the error for a search that found no point, with its most likely cause."""
    if is_out_of_time and not any(failure.status == Status.FAILED for failure in search.failures):
        return SolverError(
            "The time ran out before any feasible point was found.", Status.TIME_LIMIT
        )
    model = instance.program.model
    if causes := of_functions(instance, search.dead_ends[:_EXAMINED], search.origins):
        return SolverError(
            f"None of {search.tried} starts reached an optimum.{causes}", Status.FAILED
        )
    refuse_if_infeasible(instance, tightened(model, instance.box))
    pole = looming_pole(model, instance.box)
    if not search.ends and not any(
        failure.status in NO_FEASIBLE_POINT for failure in search.failures
    ):
        first = search.failures[0]
        advice = f"Try another solver, bounds on the variables, {remedy}.{pole}"
        return SolverError(
            f"All {search.tried} starts failed. The first failure: {first} {advice}", first.status
        )
    what = "whole numbers that fit" if search.ends else "one"
    reason = f"The search tried {search.tried} starts, and none reached {what}. Try {remedy}.{pole}"
    return infeasible(model.relations, reason, proven=False)

"""The two methods on a `Model`: "local" from several starts, and "global" with a proof."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fblmodel.errors import CrossCheckError, InputError, SolverError
from fblmodel.expressions.nodes import Point, with_numbers
from fblmodel.methods.alternating.steps.cross_check import kkt_check
from fblmodel.methods.settings import Options
from fblmodel.methods.solution import Check
from fblmodel.model import kkt
from fblmodel.model.model import Instance
from fblmodel.model.poles import culprit, has_two_sided_pole, looming_pole, pole_notes
from fblmodel.model.ranges import tightened, with_fixings
from fblmodel.model.relation import infeasible, quoted_names
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.model.unboundedness import growing_variables, open_variables, reached_pole
from fblmodel.search.clock import Clock
from fblmodel.search.local import LocalSolution
from fblmodel.search.multistart import Multistart
from fblmodel.search.nlp_solvers import nlp_solver
from fblmodel.tolerances import ERROR_FLOOR
from fblsolvers.outcome import NO_FEASIBLE_POINT, Status
from fblsolvers.process_state import PROCESS_STATE

_PLATEAU = (
    "This point lies on a plateau: an error is at its worst, so the objective has no slope here. "
    "It need not be an optimum. Try more starts, or give the variables a start."
)


@dataclass(frozen=True)
class ModelSettings:
    """The keyword arguments of `solve` on a Model."""

    solver: str = "ipopt"
    options: Options | None = None
    starts: int | None = None
    seed: int = 0
    time_limit: float | None = None
    cross_check: bool = True
    tolerance: float | None = None
    node_limit: int | None = None


class ModelAnswer(NamedTuple):
    point: Point
    objective: float
    status: Status
    starts: int
    agreeing: int
    check: Check
    bound: float | None = None
    notes: tuple[str, ...] = ()


def local(instance: Instance, settings: ModelSettings) -> ModelAnswer:
    search, notes = _search(instance, settings, Clock(settings.time_limit))
    if search.best is None:
        raise _no_point(instance, search, bool(notes), "more starts, or method='global'")
    status = Status.TIME_LIMIT if notes else Status.CONVERGED
    answer = _answer(instance, search, search.best, status, notes)
    model = instance.program.model
    if answer.check.has_failed and settings.cross_check and not notes:
        raise CrossCheckError(
            "The answer fails its cross-check, so a small change might still improve it. Its KKT "
            f"residual is {answer.check.found:.3g}, above the limit of {answer.check.tolerance:g}. "
            "Try method='global'. To get this answer anyway, pass cross_check=False."
            + looming_pole(model, instance.box),
            answer.check.found,
            0.0,
        )
    if has_two_sided_pole(model) and (warnings := pole_notes(model, instance.box)):
        if search.is_beaten_by_a_start():
            raise SolverError(f"No optimum was found.{looming_pole(model, instance.box)}")
        return answer._replace(notes=(*answer.notes, *warnings))
    return answer


def proven(instance: Instance, settings: ModelSettings) -> ModelAnswer:
    with PROCESS_STATE:
        from fblmodel.search.scip.proof import TIME_LIMIT, Proof, checked_tolerance

    tolerance = checked_tolerance(settings.tolerance)
    clock = Clock(settings.time_limit or TIME_LIMIT)
    search, cut_short = _search(instance, settings, Clock((clock.remaining() or 0) / 2))
    improver = replace(search, clock=clock)
    model = instance.program.model.rewritten(lambda nodes: with_numbers(nodes, instance.data))
    proof = Proof(
        model,
        search.nominal_point,
        improver.descend,
        search.best,
        tolerance,
        clock,
        settings.node_limit,
    )
    best, status, bound, notes = proof.run()
    if status is Status.INFEASIBLE:
        reason = "Two runs of SCIP show that no point meets the rules."
        raise infeasible(model.relations, reason, proven=True)
    if best is None:
        is_out_of_time = bool(cut_short) or status is Status.TIME_LIMIT
        raise _no_point(instance, search, is_out_of_time, "more starts, or a start")
    answer = _answer(instance, search, best, status, notes)
    return answer._replace(bound=bound if bound is not None and np.isfinite(bound) else None)


def _search(
    instance: Instance, settings: ModelSettings, clock: Clock
) -> tuple[Multistart, tuple[str, ...]]:
    """Return the finished search, and a note if its time ran out."""

    def refusal(fault: str, hint: str) -> InputError:
        choices = "Choices: ipopt, slsqp, scip, or the name of a solver that Pyomo knows."
        return InputError(
            f"solver {settings.solver.removeprefix('pyomo:')!r} {fault}.{hint} {choices}"
        )

    run = nlp_solver(settings.solver, settings.options or {}, refusal)
    _refuse_if_infeasible(instance, instance.box)
    box = with_fixings(instance.program.model, instance.box) or instance.box
    search = Multistart(instance.program, box, settings.solver, run, clock, settings.seed)
    try:
        search.run(settings.starts, instance.starts)
    except SolverError as failure:  # only the time limit ends the search
        return search, (f"{failure} This is the best feasible point found by then.",)
    finally:
        _refuse_if_unbounded(instance, search)
    return search, ()


def _answer(
    instance: Instance,
    search: Multistart,
    best: LocalSolution,
    status: Status,
    notes: tuple[str, ...],
) -> ModelAnswer:
    point = instance.completed(best.point)
    evaluation = instance.stated.evaluate(point)
    if not evaluation.is_feasible:
        broken = quoted_names(instance.stated.broken(evaluation))
        raise SolverError(f"The search ended at a point that violates {broken}.", Status.VIOLATION)
    residual = fit(instance, instance.program.model, point, quick=True).residual
    check = kkt_check(residual, "for the continuous variables")
    is_error_like = instance.program.model.is_error_like
    if abs(evaluation.objective) < ERROR_FLOOR and (is_error_like or check.has_failed):
        notes = (*notes, "The objective is below 1e-300, where floats end, so no check can see it.")
        check = Check(check.check, "not applicable", detail="the objective has no digits left")
    elif status is not Status.OPTIMAL and instance.program.plateau.holds_at(point):
        notes = (*notes, _PLATEAU)
        check = Check(check.check, "not applicable", detail="the objective has no slope")
        status = Status.STALLED if status is Status.CONVERGED else status
    objective = float(evaluation.objective)
    return ModelAnswer(
        point, objective, status, search.tried, search.agreeing(), check, notes=notes
    )


def fit(instance: Instance, model: StandardForm, point: Point, quick: bool = False) -> kkt.Fit:
    """Fit the KKT conditions, with the integers as they are."""
    units = {x.key: x.units(point[x.key]) for x in instance.declared.values() if not x.is_data}
    return kkt.fit(model.epigraph, point, instance.box, units, quick)


def _refuse_if_infeasible(instance: Instance, box: Box) -> None:
    model = instance.program.model
    interval_bounds = model.interval_bounds(box)
    relations = [*model.relations, *(condition.relation for condition in model.conditions)]
    for place in np.flatnonzero(interval_bounds.shortfalls)[:1]:
        together = "" if box is instance.box else ", together with the other constraints"
        reason = f"It cannot hold within the variables' bounds{together}."
        raise infeasible([relations[place]], reason, proven=True)
    if interval_bounds.is_infeasible:
        raise infeasible([], "The objective is nowhere defined.", proven=True)


def _refuse_if_unbounded(instance: Instance, search: Multistart) -> None:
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
        rows = np.array(list(map(layout.gather, points)))
        if pole := reached_pole(model, rows, lambda x: layout.scatter(x, points[0])):
            raise SolverError(f"No optimum was found.{pole}", Status.UNBOUNDED)


def _no_point(
    instance: Instance, search: Multistart, is_out_of_time: bool, remedy: str
) -> Exception:
    if is_out_of_time and not any(failure.status == Status.FAILED for failure in search.failures):
        return SolverError(
            "The time ran out before any feasible point was found.", Status.TIME_LIMIT
        )
    model = instance.program.model
    _refuse_if_infeasible(instance, tightened(model, instance.box))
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

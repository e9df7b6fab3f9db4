"""The methods "local" and "global" for a Model: multistart search, and then a proof by SCIP.

An instance and the settings go in. A solution comes out, whose point has passed the gate and the
KKT check.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fblmodel.errors import CrossCheckError, InfeasibleError, InputError, SolverError
from fblmodel.expressions.black_boxes.calls import watching
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.expansion import element_count, is_scalar
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import (
    Node,
    Point,
    array_constant,
    constant,
    fold,
    rebuilt,
    with_numbers,
)
from fblmodel.methods.alternating.steps.cross_check import kkt_check
from fblmodel.methods.general_model import diagnosis, function_checks
from fblmodel.methods.general_model.guides import guide_for
from fblmodel.methods.settings import Settings, nlp_solver_name
from fblmodel.methods.solution import Check, ModelStep, Solution
from fblmodel.model import kkt
from fblmodel.model.consistency import Consistency
from fblmodel.model.evaluated_point import objection
from fblmodel.model.instance import Instance, fitted
from fblmodel.model.poles import has_two_sided_pole, looming_pole, pole_notes
from fblmodel.model.program import SmoothProgram
from fblmodel.model.ranges import with_fixings
from fblmodel.model.relation import infeasible
from fblmodel.model.standard_form import StandardForm
from fblmodel.search.clock import Clock
from fblmodel.search.local import NlpSolver
from fblmodel.search.multistart import Guide, Multistart
from fblmodel.search.nlp_solvers import is_global, nlp_solver, unknown_solver
from fblmodel.tolerances import ERROR_FLOOR
from fblsolvers.outcome import Status
from fblsolvers.process_state import PROCESS_STATE

PLATEAU = (
    "This point lies on a plateau: an error is at its worst, so the objective has no slope here. "
    "It need not be an optimum. Try more starts, or give the variables a start."
)
_NEAR_START = (
    "The solver found no optimum that is as good as a start. This point is no worse than that "
    "start, but a small change might improve it."
)
_MOST_PROVEN = 50_000  # elements; building a larger relaxation alone would take minutes
_UNDERFLOW = "The objective is below 1e-300, where floats end, so no check can see it."


def by_solver(instance: Instance, settings: Settings) -> Solution:
    """Solve by the settings' solver. SCIP has no Q, so it gets the relaxation of the proof."""
    return (proven if asks_for_proof(settings) else local)(instance, settings)


def asks_for_proof(settings: Settings) -> bool:
    """Say whether the settings name a global solver."""
    return is_global((settings.solver or "").lower())


def local(instance: Instance, settings: Settings) -> Solution:
    """Return the best local optimum that the starts reach."""
    if not instance.free:
        return _as_held(instance, Status.CONVERGED)
    guide = guide_for(instance, settings, _finished_search)
    search, is_late = _search(instance, settings, Clock(settings.time_limit), guide)
    if search.best is None:
        raise diagnosis.no_point(instance, search, is_late, "more starts, or method='global'")
    status = Status.TIME_LIMIT if is_late else Status.CONVERGED
    notes = _shortcomings(instance, search, settings.time_limit if is_late else None)
    solution = _solution(instance, search, search.best.point, status, notes)
    model, [check] = instance.program.model, solution.checks
    if check.has_failed and not is_late and search.best.status is Status.STALLED:
        solution = replace(solution, status=Status.STALLED, notes=(*solution.notes, _NEAR_START))
    elif check.has_failed and settings.cross_check is not False and not is_late:
        raise CrossCheckError(
            "The answer fails its cross-check, so a small change might still improve it. Its KKT "
            f"residual is {check.found:.3g}, above the limit of {check.tolerance:g}. "
            "Try method='global'. To get this answer anyway, pass cross_check=False."
            + looming_pole(model, instance.box)
            + diagnosis.of_functions(instance, [search.best.point]),
            check.found,
            0.0,
        )
    if has_two_sided_pole(model) and (warnings := pole_notes(model, instance.box)):
        if search.is_beaten_by_a_start():
            raise SolverError(f"No optimum was found.{looming_pole(model, instance.box)}")
        return replace(solution, notes=(*solution.notes, *warnings))
    return solution


def proven(instance: Instance, settings: Settings) -> Solution:
    """Return the best point with SCIP's bound, which proves it optimal if the two meet."""
    with PROCESS_STATE:
        from fblmodel.search.scip.proof import TIME_LIMIT, Proof, checked_tolerance

    tolerance = checked_tolerance(settings.tolerance)
    if not instance.free:
        solution = _as_held(instance, Status.OPTIMAL)
        return replace(solution, bound=float(instance.stated.evaluate(solution.point).objective))
    clock = Clock(settings.time_limit or TIME_LIMIT)
    first_half = Clock((clock.remaining() or 0) / 2)
    search, cut_short = _search(instance, settings, first_half)
    first_half.extend_to(clock)
    model = _in_numbers(instance.program.model, instance.data | instance.held)
    best, status, bound, notes = Proof(
        model,
        search.nominal_point,
        search.descend,
        search.best,
        tolerance,
        clock,
        settings.node_limit,
    ).run()
    if status is Status.INFEASIBLE:
        reason = "Two runs of SCIP show that no point meets the rules."
        raise infeasible(model.relations, reason, proven=True)
    if best is None:
        is_out_of_time = cut_short or status is Status.TIME_LIMIT
        raise diagnosis.no_point(instance, search, is_out_of_time, "more starts, or a start")
    solution = _solution(instance, search, best.point, status, notes)
    bound = bound if bound is not None and np.isfinite(bound) else None
    return replace(solution, solvers={"global": "scip", **solution.solvers}, bound=bound)


def _in_numbers(model: StandardForm, data: Point) -> StandardForm:
    """Return the model with its data put in, and in scalars unless it is too large to prove."""

    def computed(node: Node, parts: list[Node]) -> Node:
        if (
            node.is_data
            and node.atom
            and (isinstance(node.atom, ArrayFunction) or node.atom.numeric)
        ):
            return array_constant(Tape([node]).values(data))
        return rebuilt(node, parts)

    model = model.rewritten(lambda nodes: with_numbers(fold(nodes, computed), data))
    roots = [model.objective, *(relation.body for relation in model.relations)]
    return model if is_scalar(roots) or element_count(roots) > _MOST_PROVEN else model.expanded()


def feasible_start(instance: Instance, settings: Settings) -> Point:
    """Return the user's start or else the first of ours, moved only as far as the rules ask."""
    if not instance.free:
        return dict(_as_held(instance, Status.CONVERGED).point)
    model, clock = instance.program.model, Clock(settings.time_limit)
    search = _multistart(instance, instance.program, settings, clock)
    given = {**search.nominal_point, **instance.starts}
    start = instance.completed(given | {x.key: fitted(x, given[x.key])[0] for x in instance.free})
    if not objection(instance, start, instance.tolerance):
        return start
    rules_alone = StandardForm(1, constant(0.0), [*model.relations, *model.domain])
    if rules_alone.variables.leaves:
        search = _multistart(instance, SmoothProgram(rules_alone), settings, clock)
        if search.descend(start) is None:
            search.run(settings.starts, {})
        if search.best:
            layout = rules_alone.variables
            start = instance.completed(layout.scatter(layout.gather(search.best.point), start))
    if objection(instance, start, instance.tolerance):
        return dict(local(instance, settings).point)  # which says why, if it finds none either
    return start


def descent_from(instance: Instance, start: Point, settings: Settings) -> Point | None:
    """Return the local optimum that one solve over all variables reaches, if it reaches one."""
    if not instance.free:
        return start
    clock = Clock(settings.time_limit)
    search = _multistart(instance, instance.program, settings, clock)
    with watching(clock.remaining):
        found = search.descend(start)
    return instance.completed(found.point) if found else None


def optimality_check(instance: Instance, point: Point) -> Check:
    """Return the KKT check of the variables that are neither held nor whole."""
    residual = fit(instance, instance.program.model, point, quick=True).residual
    return kkt_check(residual, "for the continuous variables")


def fit(instance: Instance, model: StandardForm, point: Point, quick: bool = False) -> kkt.Fit:
    """Fit the KKT conditions, with the integers and the held variables as they are."""
    units = {key: np.zeros(len(flat)) for key, flat in instance.held.items()}
    units |= {variable.key: variable.units(point[variable.key]) for variable in instance.free}
    return kkt.fit(model.epigraph, point, instance.box, units, quick)


def local_solver(settings: Settings) -> tuple[str, NlpSolver]:
    """Return the solver of the local solves, and its name. Refuse a bad name or option."""
    if asks_for_proof(settings) and settings.options:
        raise InputError("SCIP takes no options here; use tolerance, node_limit or time_limit.")
    name = "ipopt" if asks_for_proof(settings) else nlp_solver_name(settings.solver or "ipopt")
    return name, nlp_solver(name, settings.options or {}, partial(unknown_solver, name))


def _multistart(
    instance: Instance,
    program: SmoothProgram,
    settings: Settings,
    clock: Clock,
    guide: Guide | None = None,
) -> Multistart:
    solver = local_solver(settings)
    _refuse_if_held_values_miss(instance)
    diagnosis.refuse_if_infeasible(instance, instance.box)
    box = with_fixings(program.model, instance.box) or instance.box
    seed, shows_progress = settings.seed or 0, bool(settings.progress)
    return Multistart(program, box, solver, clock, seed, shows_progress, guide)


def _search(
    instance: Instance, settings: Settings, clock: Clock, guide: Guide | None = None
) -> tuple[Multistart, bool]:
    """Return the finished search, and whether its time ran out."""
    search = _multistart(instance, instance.program, settings, clock, guide)
    try:
        with watching(clock.remaining):
            search.run(settings.starts, instance.starts)
    except SolverError:  # only the time limit ends the search
        search.settle_for_a_start(instance.starts)
        return search, True
    finally:
        diagnosis.refuse_if_unbounded(instance, search)
    return search, False


def _finished_search(instance: Instance, settings: Settings) -> Multistart:
    return _search(instance, settings, Clock(settings.time_limit))[0]


def _shortcomings(instance: Instance, search: Multistart, ran_out: float | None) -> tuple[str, ...]:
    """Return the notes on a search that was cut short, by this time limit or by its own."""
    solved, untried = search.unfinished_choices()
    cut_short = "The search over whole numbers was cut short, so other ones may be better."
    if ran_out:
        late = f"{Clock(ran_out).expiry()} This is the best feasible point found by then."
        return (late, cut_short) if instance.program.model.variables.is_whole.any() else (late,)
    counts = f"It tried {solved:,} choices, and left {untried:,} neighbours of the best untried."
    return (f"{cut_short} {counts}",) if untried else ()


def _refuse_if_held_values_miss(instance: Instance) -> None:
    if not instance.held:
        return
    violations = instance.stated.evaluate(instance.nearest_to_zero).violations
    places = np.flatnonzero(instance.is_settled & (violations > instance.tolerance))
    if len(places):
        missed = [instance.stated.rows[place] for place in places]
        raise infeasible(missed, "The values that are held miss it.", proven=True)


def _as_held(instance: Instance, status: Status) -> Solution:
    """Return the one point of an instance in which every variable is held."""
    point, stated = instance.nearest_to_zero, instance.stated
    if reason := objection(instance, point, instance.tolerance):
        broken = stated.broken(stated.evaluate(point), instance.tolerance)
        names = list(dict.fromkeys(relation.name for relation in broken))
        raise InfeasibleError(f"Every variable is held, and {reason}.", True, names)
    return Solution(point, status=status, free=())


def _solution(
    instance: Instance, search: Multistart, best: Point, status: Status, notes: tuple[str, ...]
) -> Solution:
    """Return the solution at the search's best point, after the gate and the KKT check."""
    point, model = instance.completed(best), instance.program.model
    if reason := objection(instance, point, instance.tolerance):
        # An eliminated variable can magnify a solver's rounding, which a Newton step removes.
        best = Consistency.of(model).projected(best, model.evaluate(best), instance.box)
        point = instance.completed(best)
        if objection(instance, point, instance.tolerance):
            raise SolverError(f"The search's point is no answer: {reason}.", Status.VIOLATION)
    check = optimality_check(instance, point)
    has_underflowed = abs(model.evaluate(point).objective) < ERROR_FLOOR
    if has_underflowed and (model.is_error_like or check.has_failed):
        notes = (*notes, _UNDERFLOW)
        check = Check(check.check, "not applicable", detail="the objective has no digits left")
    elif status is not Status.OPTIMAL and instance.program.plateau.holds_at(point):
        notes = (*notes, PLATEAU)
        check = Check(check.check, "not applicable", detail="the objective has no slope")
        status = Status.STALLED if status is Status.CONVERGED else status
    name = search.name.removeprefix("pyomo:")
    return Solution(
        point,
        {"local": name},
        status,
        notes=notes,
        cautions=tuple(function_checks.failures(model, [best, *search.origins, *search.dead_ends])),
        steps=[ModelStep(start, "descent", name, value) for start, value in search.progress],
        checks=[check],
        free=tuple(variable.key for variable in instance.free),
        starts=search.tried,
        agreeing=search.agreeing(),
    )

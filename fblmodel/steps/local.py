"""What any local solver needs: sound scales, a safe first step, and a pick for each kink."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from fblmodel.errors import SolverError
from fblmodel.formulations.programs import Scaled
from fblmodel.inputs import Array
from fblmodel.language.relation import Relation, is_natural, violated
from fblmodel.language.smooth import Picks, Smooth
from fblmodel.problem.bounds import ANY_RATE
from fblmodel.problem.fast_paths import paper_obstacle
from fblmodel.problem.figures import score
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import floor_power
from fblmodel.steps.base import Proposal
from fblmodel.steps.tidy import tidy_power

Engine = Callable[[Scaled], Proposal]  # one run of a solver

_MAX_RESCALINGS = 4
_MAX_OTHER_PICKS = 12


def descend(
    engine: Engine,
    program: Smooth,
    problem: Problem,
    start: Allocation,
    relations: tuple[Relation, ...],
    is_global: bool = False,
) -> Proposal:
    """The best answer over the picks that are tried. A feasible one beats any other."""
    floor = problem.bounds.floor if is_global else problem.bounds.served_floor
    need = floor_power(problem, floor, problem.caps)
    # A long first step could throw a user into the dip of f, from which it only falls silent.
    guarded = (problem.values(start)["rate"] > 0) & (floor == 0) & bool(paper_obstacle(problem))
    clear = np.maximum(
        need, floor_power(problem, ANY_RATE * guarded * (not is_global), start.error)
    )
    first = Scaled(program, problem, start, clear)
    if not first.tangent.picks:
        return _released(engine, problem, first, need)

    def worth(found: Proposal) -> tuple[bool, float]:
        return not violated(relations, problem.values(found.point)), score(problem, found.point)

    best, best_picks, failures = None, first.tangent.picks, []
    for change in [{}, *islice(_other_picks(first), _MAX_OTHER_PICKS)]:
        picks = {**best_picks, **change}
        try:
            found = _released(engine, problem, Scaled(program, problem, start, clear, picks), need)
        except SolverError as failure:
            if failure.status == "time_limit":
                raise
            failures.append(failure)
            continue
        if best is None or worth(found) > worth(best):
            best, best_picks = found, picks
    if best is None:
        raise failures[0]
    # A bound holds for its own picks alone.
    return replace(best, bound=None, status=best.status.replace("optimal", "converged"))


def _other_picks(scaled: Scaled) -> Iterator[Picks]:
    """Each change of one pick, the nearest to leading first."""
    changes = [
        (abs(link.value) / scaled.auxiliaries[k].unit, k, argument)
        for k, picked in scaled.tangent.picks.items()
        for argument, link in enumerate(scaled.tangent.links[k])
        if argument != picked and np.isfinite(link.value)
    ]
    return ({k: argument} for _, k, argument in sorted(changes))


def _released(engine: Engine, problem: Problem, scaled: Scaled, need: Array) -> Proposal:
    """Solve above the start's least powers. If those are in the way, go on with `need` alone."""
    guarded, start = scaled.least_power > need, scaled.start
    try:
        found = _rescaling(engine, problem, scaled)
        if not (problem.snr(found.point.power) < problem.snr_alone(scaled.least_power))[
            guarded
        ].any():
            return found
        start = found.point
    except SolverError as failure:
        # If power only ever costs, a user without a rate is better left out.
        if not guarded.any() or is_natural(scaled.tangent.wanted) or failure.status == "time_limit":
            raise
    return _rescaling(
        engine, problem, Scaled(scaled.program, problem, start, need, scaled.tangent.picks)
    )


def _rescaling(engine: Engine, problem: Problem, scaled: Scaled) -> Proposal:
    """Solve, and again from the answer while that lies far from where the scales were taken."""
    found = engine(scaled)
    for _ in range(_MAX_RESCALINGS):
        if found.status not in ("optimal", "converged"):
            break
        point, tangent = tidy_power(problem, found.point), scaled.tangent
        end = Scaled(
            scaled.program, problem, point, scaled.least_power, tangent.picks, tangent.wanted
        )
        if scaled.still_fits(end) or not point.power.any():
            break
        try:
            found, scaled = engine(end), end
        except SolverError:
            break  # the first answer is checked like any other
    return found

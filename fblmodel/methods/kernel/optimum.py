"""The global method for the paper's problem, by the kernel's branch and bound.

It takes a `Problem` of one or many draws, and prepares the kernel's arrays. It returns `Solutions`,
with an allocation, a status and an upper bound for each draw.
"""

from functools import partial

import numpy as np

from fblmodel.cell.evaluation import measure
from fblmodel.cell.problem import Problem
from fblmodel.errors import InputError
from fblmodel.helpers.validation import Array, Mask
from fblmodel.methods.kernel.branching import STOP
from fblmodel.methods.kernel.compiled import solve_draws
from fblmodel.methods.kernel.z_search import Shared
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solutions
from fblmodel.search.clock import Clock
from fblmodel.theory import rates, theorem
from fblmodel.tolerances import ROUNDING
from fblsolvers.background import interruptibly
from fblsolvers.outcome import Status

# This is the default absolute gap. A smaller one costs more nodes.
_TOLERANCE = 1e-7
_MIN_TOLERANCE = 1e-11
_LEAST_CAP = 1e-305  # the price of z is its inverse, which must not overflow
_USER_NODES = 100_000_000  # default limit on nodes × users: about a minute
_ENDINGS = (Status.INFEASIBLE, Status.OPTIMAL, Status.TIME_LIMIT, Status.ITERATION_LIMIT)
_STATUS = np.array([ending.value for ending in _ENDINGS], dtype=object)


def solve(problem: Problem, settings: Settings) -> Solutions:
    """Return each draw's best allocation, with a bound that no feasible point can beat."""
    scale = max(float(problem.priorities.max()), 1.0)  # of the objective, and so of its rounding
    least_tolerance = _MIN_TOLERANCE * scale
    tolerance = settings.tolerance or max(_TOLERANCE, least_tolerance)
    if tolerance < least_tolerance:
        raise InputError(
            f"tolerance is {tolerance:g}; it must be at least {least_tolerance:g}, "
            "since rounding errors are about that large."
        )
    bounds, caps = problem.bounds, problem.caps
    if caps.max() < _LEAST_CAP:
        raise InputError(f"method 'global' needs a max_error of at least {_LEAST_CAP:g}.")
    share, t, bound, timed_out = _search(problem, tolerance, settings)

    spent = share.sum(axis=1, keepdims=True)
    share /= np.where(spent > 1 - 1e-8, spent, 1.0)  # the search stops just under the budget
    power = np.minimum(problem.budget * share, bounds.limit)
    if bounds.floor.any():
        at_cap = t[:, None] <= rates.q_inverse(caps)
        error = np.where(at_cap, caps, np.minimum(rates.q_function(t)[:, None], caps))
    else:  # the search places z only to about the root of the tolerance; this is exact
        error = theorem.completed(problem.tradeoff(power))
    objective = measure(problem, problem.allocation(power, error)).objective
    upper_bound = bound + (1 - problem.weight) + ROUNDING * scale

    no_point = np.isnan(t)
    power[no_point] = error[no_point] = np.nan
    proven = upper_bound - objective <= tolerance
    # Each draw gets the first of `_ENDINGS` whose condition holds.
    status = _STATUS[np.argmax([no_point, proven, timed_out, ~proven], axis=0)]
    reason = "The floors do not fit the budget and the limits, even at the largest errors."
    messages = dict.fromkeys(np.flatnonzero(no_point).tolist(), reason)
    return Solutions(problem.allocation(power, error), status, upper_bound, messages)


def _search(
    problem: Problem,
    tolerance: float,
    settings: Settings,
) -> tuple[Array, Array, Array, Mask]:
    """Return each draw's shares, its t, its bound less 1 − ω, and whether its time ran out."""
    caps, bounds, full_snr = problem.caps, problem.bounds, problem.full_snr
    cap_t = rates.q_inverse(caps)
    shared = Shared(
        kinks=np.unique(cap_t),
        last_t=float(rates.q_inverse(max(caps.max() * 1e-14, rates.LEAST_ERROR))),
        z_price=float((1 - problem.weight) / caps.max()),
        root_blocklength=float(np.sqrt(problem.longest[0])),
        tolerance=tolerance,
    )
    # Among equal gains, put first the user who may dominate.
    ties = np.lexsort((-bounds.limit, -bounds.floor, -problem.priorities, cap_t))
    order = np.ascontiguousarray(ties[np.argsort(-full_snr[:, ties], axis=1, kind="stable")])
    full_snr = np.ascontiguousarray(full_snr)
    top_priority = problem.priorities.max()
    priority, price = problem.priorities / top_priority, problem.rate_price * top_priority
    max_share = bounds.limit / problem.budget
    node_limit = settings.node_limit or _USER_NODES // len(caps)
    share = np.zeros_like(full_snr)
    t, bound, timed_out = np.zeros((3, len(full_snr)))

    limits = np.zeros(2)
    clock = Clock()

    def run(rows: slice) -> None:
        data = full_snr[rows], order[rows], price[rows], cap_t, priority, bounds.floor, max_share
        solve_draws(*data, shared, node_limit, limits, share[rows], t[rows], bound[rows])

    def watch() -> None:
        if settings.abandoned[0]:
            raise KeyboardInterrupt
        limits[STOP] = clock.is_up

    try:
        # With a time limit this run is empty, and only keeps compilation off the clock.
        interruptibly(partial(run, slice(0 if settings.time_limit else None)), watch)
        if settings.time_limit:
            for row in range(len(full_snr)):
                clock = Clock(settings.time_limit)  # each draw gets the whole limit
                limits[STOP] = 0
                interruptibly(partial(run, slice(row, row + 1)), watch)
                timed_out[row] = limits[STOP]
    finally:
        limits[STOP] = 1  # after Ctrl-C, this ends the search's thread
    return share, t, bound, timed_out > 0

"""method="global": prepares the kernel's input, and turns its output into allocations."""

import threading

import numpy as np
from scipy.special import ndtr

from fblmodel import rates, theorem
from fblmodel.constraints.bounds import Bounds, simple_bounds
from fblmodel.errors import InputError
from fblmodel.inputs import Array, Mask
from fblmodel.methods.allocations import Allocations
from fblmodel.methods.proven.branching import STOP
from fblmodel.methods.proven.kernel import solve_draws
from fblmodel.methods.proven.z_search import Shared
from fblmodel.methods.settings import Settings
from fblmodel.objective import measure, rate_price
from fblmodel.scenario import Scenario
from fblmodel.waterfilling import shannon_sum_rate

_TOLERANCE = 1e-7
_MIN_TOLERANCE = 1e-11
_ROUNDING = 1e-12  # added to the search's bound, to cover its floating-point error
_USER_NODES = 100_000_000  # default limit on nodes × users: about a minute
_STATUS = np.array(["infeasible", "optimal", "time_limit", "iteration_limit"], dtype=object)


def solve(scenario: Scenario, full_snr: Array, settings: Settings) -> Allocations:
    tolerance = settings.tolerance or _TOLERANCE
    if tolerance < _MIN_TOLERANCE:
        raise InputError(
            f"tolerance is {tolerance:g}; it must be at least {_MIN_TOLERANCE:g}, "
            "below which rounding decides."
        )
    bounds, caps = simple_bounds(scenario), scenario.max_error
    shannon = shannon_sum_rate(full_snr)
    share, t, bound, timed_out = _search(scenario, full_snr, shannon, bounds, tolerance, settings)

    spent = share.sum(axis=1, keepdims=True)
    share /= np.where(spent > 1 - 1e-8, spent, 1.0)  # the search stops just under the budget
    power = np.minimum(scenario.power_budget * share, bounds.limit)
    if bounds.floor.any():
        at_cap = t[:, None] <= rates.q_inverse(caps)
        error = np.where(at_cap, caps, np.minimum(ndtr(-t)[:, None], caps))
    else:  # the search places z only to about the root of the tolerance; this is exact
        error = theorem.completed(scenario, full_snr * share, shannon)
    objective = measure(scenario, full_snr, power, error).objective
    upper_bound = bound + (1 - scenario.weight) + _ROUNDING

    no_point = np.isnan(t)
    power[no_point] = error[no_point] = np.nan
    proven = upper_bound - objective <= tolerance
    status = _STATUS[np.argmax([no_point, proven, timed_out, ~proven], axis=0)]
    reason = "the floors do not fit the budget and the limits, even at the loosest errors"
    messages = dict.fromkeys(np.flatnonzero(no_point).tolist(), reason)
    return Allocations(power, error, status, upper_bound, messages)


def _search(
    scenario: Scenario,
    full_snr: Array,
    shannon: Array,
    bounds: Bounds,
    tolerance: float,
    settings: Settings,
) -> tuple[Array, Array, Array, Mask]:
    """For each draw: the shares, t, the bound less 1 − ω, and whether the time ran out."""
    caps = scenario.max_error
    cap_t = rates.q_inverse(caps)
    shared = Shared(
        kinks=np.unique(cap_t),
        last_t=float(rates.q_inverse(max(caps.max() * 1e-14, 1e-320))),
        z_price=float((1 - scenario.weight) / caps.max()),
        root_blocklength=float(np.sqrt(scenario.blocklength)),
        tolerance=tolerance,
    )
    # Among equal gains, put first the user who may dominate.
    ties = np.lexsort((-bounds.limit, -bounds.floor, cap_t))
    order = np.ascontiguousarray(ties[np.argsort(-full_snr[:, ties], axis=1, kind="stable")])
    full_snr, price = np.ascontiguousarray(full_snr), rate_price(scenario, shannon)
    max_share = bounds.limit / scenario.power_budget
    node_limit = settings.node_limit or _USER_NODES // len(caps)
    share, (t, bound, timed_out) = np.zeros_like(full_snr), np.zeros((3, len(full_snr)))

    def run(rows: slice, limits: Array) -> None:
        data = full_snr[rows], order[rows], price[rows], cap_t, bounds.floor, max_share
        solve_draws(*data, shared, node_limit, limits, share[rows], t[rows], bound[rows])

    # With a time limit this run is empty, and only keeps compilation off the clock.
    run(slice(0 if settings.time_limit else None), np.zeros(2))
    if settings.time_limit:
        for row in range(len(full_snr)):
            limits = np.zeros(2)
            timer = threading.Timer(settings.time_limit, limits.put, (STOP, 1))
            timer.start()
            try:
                run(slice(row, row + 1), limits)
            finally:
                timer.cancel()
            timed_out[row] = limits[STOP]
    return share, t, bound, timed_out > 0

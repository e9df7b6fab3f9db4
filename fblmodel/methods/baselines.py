"""The baselines. `full_snr` is draws × users; "minmax" gives everyone the strictest cap."""

from dataclasses import replace

import numpy as np

from fblmodel import theorem
from fblmodel.inputs import Array
from fblmodel.methods.allocations import Allocations
from fblmodel.methods.settings import Clock, Settings
from fblmodel.methods.steps.power_step import power_step
from fblmodel.result import Result
from fblmodel.scenario import Scenario
from fblmodel.waterfilling import shannon_sum_rate, waterfill_shares


def waterfill(scenario: Scenario, full_snr: Array, _: Settings) -> Allocations:
    return _with_theorem(scenario, full_snr, waterfill_shares(full_snr))


def equal_power(scenario: Scenario, full_snr: Array, _: Settings) -> Allocations:
    return _with_theorem(scenario, full_snr, np.full_like(full_snr, 1 / full_snr.shape[1]))


def waterfill_minmax(scenario: Scenario, full_snr: Array, _: Settings) -> Allocations:
    power = scenario.power_budget * waterfill_shares(full_snr)
    return Allocations.converged(power, np.full_like(power, scenario.max_error.min()))


def optimal_power_minmax(scenario: Scenario, full_snr: Array, settings: Settings) -> Allocations:
    """Globally optimal power: the joint optimum for ω = 1 with every cap at the strictest.

    That proves nothing about the scenario's own objective, so no bound is passed on.
    """
    from fblmodel.methods.proven import optimum

    strict = np.full_like(scenario.max_error, scenario.max_error.min())
    found = optimum.solve(scenario._with(weight=1.0, max_error=strict), full_snr, settings)
    found.status[found.status == "optimal"] = "converged"
    return replace(found, upper_bound=None)


def local_power_minmax(scenario: Scenario, settings: Settings) -> Result:
    """The paper's second baseline: one power step from water-filling, by the chosen solver."""
    step = power_step(scenario, settings.power_solver or "ipopt", settings.power_options)
    error = np.full_like(scenario.max_error, scenario.max_error.min())
    found = step.run(scenario, scenario.waterfilling(), error, Clock(settings.time_limit))
    status = "converged" if found.status == "optimal" else found.status
    return Result(
        scenario, found.power, error, "optimal-power-minmax", {"power": step.name}, status
    )


def _with_theorem(scenario: Scenario, full_snr: Array, share: Array) -> Allocations:
    error = theorem.completed(scenario, full_snr * share, shannon_sum_rate(full_snr))
    return Allocations.converged(scenario.power_budget * share, error)

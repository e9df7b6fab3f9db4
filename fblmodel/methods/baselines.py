"""The baselines. `full_snr` is draws × users; "minmax" gives everyone the strictest cap."""

from dataclasses import replace

import numpy as np

from fblmodel.inputs import Array
from fblmodel.problem.problem import Problem
from fblmodel.steps.answers import Allocations, Answer
from fblmodel.steps.power_step import power_step
from fblmodel.steps.settings import Clock, Settings
from fblmodel.theory import theorem
from fblmodel.theory.waterfilling import shannon_sum_rate, waterfill_shares


def waterfill(problem: Problem, full_snr: Array, _: Settings) -> Allocations:
    return _with_theorem(problem, full_snr, waterfill_shares(full_snr))


def equal_power(problem: Problem, full_snr: Array, _: Settings) -> Allocations:
    return _with_theorem(problem, full_snr, np.full_like(full_snr, 1 / full_snr.shape[1]))


def waterfill_minmax(problem: Problem, full_snr: Array, _: Settings) -> Allocations:
    power = problem.budget * waterfill_shares(full_snr)
    return Allocations.converged(power, np.full_like(power, problem.caps.min()))


def optimal_power_minmax(problem: Problem, full_snr: Array, settings: Settings) -> Allocations:
    """Globally optimal power: the joint optimum for ω = 1 with every cap at the strictest.

    That proves nothing about the scenario's own objective, so no bound is passed on.
    """
    from fblmodel.methods.proven import optimum

    strict = np.full_like(problem.caps, problem.caps.min())
    found = optimum.solve(problem.variant(weight=1.0, max_error=strict), full_snr, settings)
    found.status[found.status == "optimal"] = "converged"
    return replace(found, upper_bound=None)


def local_power_minmax(problem: Problem, settings: Settings) -> Answer:
    """The paper's second baseline: one power step from water-filling, by the chosen solver."""
    step = power_step(problem, settings.power_solver or "ipopt", settings.power_options)
    error = np.full_like(problem.caps, problem.caps.min())
    found = step.run(problem, problem.waterfilling(), error, Clock(settings.time_limit))
    status = "converged" if found.status == "optimal" else found.status
    return Answer(found.power, error, {"power": step.name}, status)


def _with_theorem(problem: Problem, full_snr: Array, share: Array) -> Allocations:
    error = theorem.completed(problem.tradeoff(full_snr * share, shannon_sum_rate(full_snr)))
    return Allocations.converged(problem.budget * share, error)

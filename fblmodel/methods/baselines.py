"""The baselines: simple allocations against which the optimum is compared.

A problem goes in, and powers by water-filling or in equal parts come out, with the best errors for
them. "minmax" instead gives everyone the strictest cap. Such powers take no notice of the rules, so
the gate counts a draw where they miss one as an outage.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fblmodel.cell import gate, routes
from fblmodel.cell.diagnosis.infeasibility import infeasible
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import moved_by
from fblmodel.errors import SolverError
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.steps.cross_check import check_error_step, raise_if_failed
from fblmodel.methods.alternating.steps.error_step import error_step
from fblmodel.methods.alternating.steps.power_step import power_step
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solution, Solutions
from fblmodel.search.clock import Clock
from fblmodel.theory import rates, theorem
from fblsolvers.outcome import NO_FEASIBLE_POINT, Status

PowerRule = Callable[[Problem], Array]


def unsupported_reason(problem: Problem) -> str:
    """Say what stops a baseline, which shares out a budget and chooses nothing but the errors."""
    if problem.chooses_lengths:
        return "a chosen blocklength"
    no_budget = "" if problem.has_budget else "an infinite power_budget"
    return routes.allocation_unsupported_reason(problem) or no_budget


def closed_form_unsupported_reason(problem: Problem) -> str:
    """Say what stops `with_theorem`.

    It takes the trade-off, under floors and rules that errors cannot affect.
    """
    if reason := routes.objective_unsupported_reason(problem):
        return reason
    return "a rule on errors" if moved_by("error", problem.bounds.others) else ""


def equal_power(problem: Problem) -> Array:
    return np.full_like(problem.full_snr, problem.budget * (1 / problem.users))


def with_theorem(rule: PowerRule, problem: Problem, _: Settings) -> Solutions:
    """Return the rule's powers for a block of draws, with the errors of Theorem 1."""
    power = rule(problem)
    error = theorem.completed(problem.tradeoff(power))
    if problem.relations:
        # The trade-off is concave in z, so the best z that meets the floors is the nearest one.
        error = np.maximum(error, np.minimum(_least_z(problem, power), problem.caps))
    return Solutions.converged(problem.allocation(power, error), ignores_rules=True)


@np.errstate(divide="ignore", invalid="ignore")
def _least_z(problem: Problem, power: Array) -> Array:
    """Return the largest of the errors at which each user's rate is just at its floor."""
    snr, floor = problem.snr(power), problem.bounds.floor
    t = (np.log1p(snr) - floor) * np.sqrt(problem.longest) / problem.dispersion.root(snr)
    return np.asarray(np.where(floor > 0, rates.q_function(t), 0.0).max(axis=-1, keepdims=True))


def with_error_step(rule: PowerRule, problem: Problem, _: Settings) -> Solution:
    """Return the rule's powers for one draw, with the errors that a convex solver finds.

    This serves an objective or rules that Theorem 1 does not cover.
    """
    start = problem.allocation(rule(problem), problem.caps)
    mendable = moved_by("error", problem.bounds.others)  # a floor is easiest at the caps
    unmendable = [relation for relation in problem.relations if relation not in mendable]
    gate.inspect(problem, start).raise_if_outage(unmendable)
    step = error_step(problem, "clarabel")
    try:
        point = step.run(problem, start, Clock()).point
    except SolverError as failure:
        if not mendable or failure.status not in NO_FEASIBLE_POINT:
            raise
        reason = "No errors meet the rules at this baseline's fixed powers."
        raise infeasible(problem, mendable, reason, proven=False) from None
    checks = check_error_step(problem, step.name, point)
    raise_if_failed(checks, f"The error step by {step.name}", problem, point)
    return Solution(point, {"error": step.name}, checks=checks, free=("error",))


def waterfill_minmax(problem: Problem, _: Settings) -> Solutions:
    """Return water-filling powers for a block of draws, with every error at the strictest cap."""
    power = problem.waterfilling()
    error = np.full_like(power, problem.caps.min())
    return Solutions.converged(problem.allocation(power, error), ignores_rules=True)


def scored_waterfill_minmax(problem: Problem, _: Settings) -> Solution:
    """Return the point of `waterfill_minmax` for one draw, under any objective."""
    point = problem.allocation(problem.waterfilling(), np.full(problem.users, problem.caps.min()))
    return Solution(point, ignores_rules=True)


def optimal_power_minmax(problem: Problem, settings: Settings) -> Solutions:
    """Return the joint optimum for ω = 1 with every cap at the strictest, for a block of draws.

    That proves nothing about the scenario's objective, so no bound is passed on.
    """
    from fblmodel.methods.kernel import optimum

    strict = np.full_like(problem.caps, problem.caps.min())
    found = optimum.solve(problem.variant(weight=1.0, max_error=strict), settings)
    found.status[found.status == Status.OPTIMAL] = Status.CONVERGED.value
    return replace(found, bound=None)


def local_power_minmax(problem: Problem, settings: Settings) -> Solution:
    """Return the paper's second baseline: one power step from water-filling, by a chosen solver."""
    step = power_step(problem, settings.power_solver or "ipopt", settings.power_options)
    start = problem.allocation(problem.waterfilling(), np.full(problem.users, problem.caps.min()))
    found = step.run(problem, start, Clock(settings.time_limit))
    status = Status.CONVERGED if found.status is Status.OPTIMAL else found.status
    return Solution(found.point, {"power": step.name}, status)

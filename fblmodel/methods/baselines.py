"""The baselines, for a block of draws. "minmax" gives everyone the strictest cap."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fblmodel.cell.evaluation import objection
from fblmodel.cell.poles import undefined
from fblmodel.cell.problem import Problem
from fblmodel.inputs import Array
from fblmodel.methods.steps.answers import Answer, Answers
from fblmodel.methods.steps.cross_check import check_error_step, raise_if_failed
from fblmodel.methods.steps.error_step import error_step
from fblmodel.methods.steps.power_step import power_step
from fblmodel.methods.steps.settings import Settings
from fblmodel.search.clock import Clock
from fblmodel.theory import theorem
from fblsolvers.outcome import Status

PowerRule = Callable[[Problem], Array]


def equal_power(problem: Problem) -> Array:
    return np.full_like(problem.full_snr, problem.budget * (1 / problem.users))


def with_theorem(rule: PowerRule, problem: Problem, _: Settings) -> Answers:
    power = rule(problem)
    return Answers.converged(problem.allocation(power, theorem.completed(problem.tradeoff(power))))


def with_error_step(rule: PowerRule, problem: Problem, _: Settings) -> Answer:
    """For one draw, under an objective that Theorem 1 does not cover."""
    start = problem.allocation(rule(problem), problem.caps)
    if objection(problem, start):
        raise undefined(problem, start)
    step = error_step(problem, "clarabel")
    point = step.run(problem, start, Clock()).point
    checks = check_error_step(problem, step.name, point)
    raise_if_failed(checks, f"The error step by {step.name}", problem, point)
    return Answer(point, {"error": step.name}, checks=checks, free=("error",))


def waterfill_minmax(problem: Problem, _: Settings) -> Answers:
    power = problem.waterfilling()
    return Answers.converged(problem.allocation(power, np.full_like(power, problem.caps.min())))


def scored_waterfill_minmax(problem: Problem, _: Settings) -> Answer:
    """For one draw, under an objective that may be undefined there."""
    point = problem.allocation(problem.waterfilling(), np.full(problem.users, problem.caps.min()))
    if objection(problem, point):
        raise undefined(problem, point)
    return Answer(point)


def optimal_power_minmax(problem: Problem, settings: Settings) -> Answers:
    """Globally optimal power: the joint optimum for ω = 1 with every cap at the strictest.

    That proves nothing about the scenario's own objective, so no bound is passed on.
    """
    from fblmodel.methods.proven import optimum

    strict = np.full_like(problem.caps, problem.caps.min())
    found = optimum.solve(problem.variant(weight=1.0, max_error=strict), settings)
    found.status[found.status == Status.OPTIMAL] = Status.CONVERGED.value
    return replace(found, bound=None)


def local_power_minmax(problem: Problem, settings: Settings) -> Answer:
    """The paper's second baseline: one power step from water-filling, by the chosen solver."""
    step = power_step(problem, settings.power_solver or "ipopt", settings.power_options)
    start = problem.allocation(problem.waterfilling(), np.full(problem.users, problem.caps.min()))
    found = step.run(problem, start, Clock(settings.time_limit))
    status = Status.CONVERGED if found.status is Status.OPTIMAL else found.status
    return Answer(found.point, {"power": step.name}, status)

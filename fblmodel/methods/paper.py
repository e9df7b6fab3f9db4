"""The paper's Algorithm 1 as published, which alternates between errors and powers.

The paper's problem goes in, and the last iterate comes out. docs/methods.md lists the choices that
the paper leaves open.
"""

from fblmodel.cell.evaluation import objective
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.methods.alternating.incumbent import Step
from fblmodel.methods.alternating.steps.cross_check import check_error_step, error_disagreement
from fblmodel.methods.alternating.steps.error_step import error_step
from fblmodel.methods.alternating.steps.power_step import power_step
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Check, Solution
from fblmodel.search.clock import Clock
from fblsolvers.outcome import Status

# The turns stop once the errors change by less than this, relatively. A smaller value would buy
# digits with more turns.
_SETTLED = 1e-8


def solve(problem: Problem, settings: Settings) -> Solution:
    """Run Theorem 1 as printed and the augmented Lagrangian in turn, from water-filling.

    The last iterate is returned even where an earlier one was better.
    """
    errors = error_step(
        problem, settings.error_solver or "closed-form-printed", settings.error_options
    )
    powers = power_step(problem, "augmented-lagrangian")
    clock = Clock(settings.time_limit)
    point = problem.allocation(problem.waterfilling(), problem.caps)
    steps: list[Step] = []
    checks: list[Check] = []

    def log(step: str, solver: str) -> None:
        value = float(objective(problem, point))
        steps.append(Step(1, step, solver, value, value, float(point.error.max())))

    status = Status.ITERATION_LIMIT
    for iteration in range(settings.max_iterations or 50):
        previous, point = point, errors.run(problem, point, clock).point
        checks += check_error_step(problem, errors.name, point)
        log("error", errors.name)
        if iteration and _has_settled(point, previous):
            status = Status.CONVERGED
            break
        point = powers.run(problem, point, clock).point
        log("power", powers.name)
    solvers = {"error": errors.name, "power": powers.name}
    return Solution(point, solvers, status, steps=steps, checks=checks)


def _has_settled(point: Allocation, previous: Allocation) -> bool:
    change = error_disagreement(point.power, point.error, previous.error)[0]
    return bool(change <= _SETTLED)

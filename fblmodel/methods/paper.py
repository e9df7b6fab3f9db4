"""Algorithm 1 as published. docs/methods.md lists the choices that the paper leaves open."""

from fblmodel.methods.cross_check import check_error_step, error_disagreement
from fblmodel.methods.settings import Clock, Settings
from fblmodel.methods.steps.error_step import error_step
from fblmodel.methods.steps.power_step import power_step
from fblmodel.objective import objective
from fblmodel.result import Check, Result, Step
from fblmodel.scenario import Scenario

_SETTLED = 1e-8  # relative change of the errors


def solve(scenario: Scenario, settings: Settings) -> Result:
    """Theorem 1 as printed and the augmented Lagrangian in turn, from water-filling.

    The last iterate is returned even where an earlier one was better.
    """
    errors = error_step(
        scenario, settings.error_solver or "closed-form-printed", settings.error_options
    )
    powers = power_step(scenario, "augmented-lagrangian")
    clock = Clock(settings.time_limit)
    power, error = scenario.waterfilling(), scenario.max_error
    steps: list[Step] = []
    checks: list[Check] = []

    def log(step: str, solver: str) -> None:
        value = objective(scenario, power, error)
        steps.append(Step(1, step, solver, value, value, float(error.max())))

    status = "iteration_limit"
    for iteration in range(settings.max_iterations or 50):
        previous, error = error, errors.run(scenario, power, error, clock).error
        checks += check_error_step(scenario, errors.name, power, error)
        log("error", errors.name)
        if iteration and error_disagreement(power, error, previous)[0] <= _SETTLED:
            status = "converged"
            break
        power = powers.run(scenario, power, error, clock).power
        log("power", powers.name)
    solvers = {"error": errors.name, "power": powers.name}
    return Result(scenario, power, error, "paper", solvers, status, _steps=steps, _checks=checks)

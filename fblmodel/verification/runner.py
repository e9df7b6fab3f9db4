"""Run `verify`: choose the scenarios, give each its checks, and return a `Report`."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fblmodel.adapters.cell_methods import best_method
from fblmodel.adapters.factory import adapter_of
from fblmodel.adapters.protocol import GridPoint, Sampling
from fblmodel.cell.problem import Problem
from fblmodel.cell.routes import allocation_unsupported_reason, paper_unsupported_reason
from fblmodel.cell.scenario import Scenario, traced_relations
from fblmodel.errors import Caution, InputError
from fblmodel.helpers import validation
from fblmodel.methods.alternating.steps.base import refuse
from fblmodel.methods.alternating.steps.error_step import error_step
from fblmodel.methods.alternating.steps.power_step import power_step
from fblmodel.methods.registry import SCOPES
from fblmodel.methods.settings import Solver
from fblmodel.model.model import Model
from fblmodel.results.result import point_of
from fblmodel.solving.single import solve
from fblmodel.solving.workers import run_tasks
from fblmodel.verification import checks
from fblmodel.verification.allocation_report import AllocationReport
from fblmodel.verification.allocations import Standard, compare
from fblmodel.verification.random_scenarios import random_scenario
from fblmodel.verification.report import Finding, Report

_ERROR_SOLVERS = ("clarabel", "highs", "scs")
_DEFAULT_DRAWS = 200  # more would find rarer counterexamples, at the cost of a proof each
_DEFAULT_TOLERANCE = 1e-5


def verify(
    scenario: Scenario | Model | None = None,
    candidate: Solver = "closed-form",
    *,
    random: int = 0,
    seed: int = 0,
    thorough: int = 20,
    error_solvers: Sequence[Solver] = _ERROR_SOLVERS,
    power_solvers: Sequence[Solver] | None = None,
    time_limit: float = 10.0,
    allocation: Callable[[Any], Any] | Model | None = None,
    draws: int | ArrayLike | Mapping[str, ArrayLike] | None = None,
    tolerance: float | None = None,
    jobs: int = 1,
    proof: bool = True,
    sample: Callable[..., Mapping[str, Any]] | None = None,
) -> Report:
    """Check a closed-form solution against numerical solvers.

    There are two uses. With `allocation`, it compares your whole solution with the proven optimum,
    on fading draws of the scenario. Without it, it compares `candidate`, a formula for the best
    errors at fixed powers, with convex solvers. It then also checks the power solvers and the
    methods against each other.

    Parameters
    ----------
    scenario : Scenario or Model, optional
        The problem. A `Model` needs `allocation`, and a scenario may hold no `Variable` of your
        own. You can leave it out if you give `random`.
    candidate : str or callable, default "closed-form"
        The error step to check: any `solver` of `solve_errors`, or a function
        ``(scenario, power)`` that returns each user's error, or one z that stands for min(z, cap).
    random : int, default 0
        The number of random scenarios on which to check the candidate too.
    seed : int, default 0
        The seed of the random scenarios, or of the fading draws.
    thorough : int, default 20
        How many scenarios, counted from the first, also check the power solvers and the methods.
    error_solvers : sequence of str or callable, default ("clarabel", "highs", "scs")
        The solvers with which the candidate is compared.
    power_solvers : sequence of str or callable, optional
        The power solvers to check. The default is all the built-in ones.
    time_limit : float, default 10.0
        The most seconds for each power solver that is checked, and for each check of the method
        "global". With `allocation`, it is the most seconds for each draw's proof.
    allocation : callable, optional
        Your solution. It takes a draw's scenario and returns ``(power, error)``, with the
        blocklengths third if those are chosen, or None if it has no answer. Leave out `candidate`,
        `random` and the solvers with it. For a `Model` it takes the numbers `k`, and returns
        variables by name. Those that it leaves out are optimised.
    draws : int, array_like or dict, optional
        With `allocation`, the number of Rayleigh draws around the scenario's gains, or your own
        linear gains as draws × users. The default is 200 draws. For a `Model`, arrays by name as
        `solve_many` takes them, where a variable that is named is held; or how often to call
        `sample`. With neither, the model is checked at its present values.
    tolerance : float, optional
        With `allocation`, the relative shortfall from the optimum that still passes. The default is
        1e-5. Where the objective is an error probability, its logarithm is compared.
    jobs : int, default 1
        With `allocation`, the number of parallel workers, or -1 for all cores.
    proof : bool, default True
        With False, the allocation is compared with the best local optimum, and nothing is proven.
        That suits a problem that is too large for a proof.
    sample : callable, optional
        For a `Model`, a function of a seeded NumPy generator that returns one draw, by name.

    Returns
    -------
    Report
        The outcome. A check that fails does not raise: it makes `passed` false, and gives a
        `counterexample` to paste and run.

    Raises
    ------
    InputError
        If an argument is not allowed, a solver's name is unknown, or the two uses are mixed.

    Examples
    --------
    For the least power, each user should get just the SNR that its payload needs.

    >>> cell = fbl.Scenario(
    ...     [0.5, 2.0], 1e-5, 100, 200, objective="min-power", constraints=[fbl.MinBits(160)]
    ... )
    >>> def invert_the_channel(scenario):
    ...     return fbl.required_snr(160, 1e-5, 200) / scenario.gains, scenario.max_error
    >>> fbl.verify(cell, allocation=invert_the_channel, draws=3).passed
    True
    """
    random = validation.whole("random", random, 0, 100_000)
    seed = validation.seed(seed)
    thorough = validation.whole("thorough", thorough, 0, 100_001)
    time_limit = validation.number("time_limit", time_limit, validation.POSITIVE)
    if isinstance(scenario, Scenario):
        reason = allocation_unsupported_reason(Problem(scenario))
        refuse("verify", reason, "solve with method 'global'")
    if allocation is not None:
        if random or candidate != "closed-form" or power_solvers:
            raise InputError("With allocation, leave out candidate, random and the solvers.")
        if tuple(error_solvers) != _ERROR_SOLVERS:
            warnings.warn("With allocation, error_solvers has no effect.", Caution, stacklevel=2)
        given = _DEFAULT_TOLERANCE if tolerance is None else tolerance
        standard = Standard(
            validation.number("tolerance", given, validation.POSITIVE), time_limit, proof
        )
        sampling = Sampling(draws, _DEFAULT_DRAWS, seed, sample)
        return _verify_allocation(scenario, allocation, sampling, standard, jobs)
    if isinstance(scenario, Model):
        raise InputError("To verify a Model, give your closed form as allocation=.")
    if draws is not None or tolerance is not None or sample is not None or not proof:
        raise InputError("draws and tolerance go with allocation=, as do sample and proof.")
    if not isinstance(scenario, Scenario) and (scenario is not None or not random):
        raise InputError(f"scenario is {scenario!r}; give a Scenario, or a count as random=.")
    if not error_solvers or isinstance(error_solvers, str) or isinstance(power_solvers, str):
        raise InputError("error_solvers and power_solvers must be lists, the first not empty.")
    # A misspelt solver must be an error, and not a skipped check.
    unconstrained = Problem(random_scenario(0, 0))
    for solver in (candidate, *error_solvers):
        error_step(unconstrained, solver)
    for solver in power_solvers or ():
        power_step(unconstrained, solver)
    powers = list(SCOPES["power"]) if power_solvers is None else power_solvers

    def findings() -> Iterator[Finding]:
        cases = [scenario] if scenario else []
        cases += [random_scenario(seed, index) for index in range(random)]
        for index, case in enumerate(cases):
            problem = Problem(case)
            equal = np.full_like(case.gains, case.power_budget / len(case.gains))
            trial_powers = []
            if not paper_unsupported_reason(problem):
                trial_powers = [case.waterfilling(), equal]
            if case is not scenario:
                trial_powers = [trial_powers[index % 2]]
            if index < thorough or not trial_powers:
                best = solve(case, best_method(problem))
                trial_powers.append(best.power)
            # The steps are checked at the blocklengths that were chosen.
            fixed = problem.scenario_at(point_of(best)) if problem.chooses_lengths else case
            for power in trial_powers:
                yield from checks.error_findings(fixed, power, candidate, error_solvers)
            if index < thorough:
                error = best.error if best.error.any() or traced_relations(case) else case.max_error
                yield from checks.power_findings(fixed, error, powers, time_limit)
                yield from checks.method_findings(case, best, time_limit)

    return Report(findings())


def _verify_allocation(
    problem: Any, function: Any, sampling: Sampling, standard: Standard, jobs: int
) -> AllocationReport:
    """Compare the user's function with the best solution in each draw."""
    adapter = adapter_of(problem)
    if not callable(function) and not isinstance(function, Model):
        raise InputError(f"allocation is {function!r}; it must be a function of the scenario.")
    point = GridPoint({}, adapter)
    draws = adapter.draw_source([point], sampling).at(point)
    adapter.choose(function, {}, draws)
    tasks = ((problem, draws[row : row + 1], function, standard) for row in range(len(draws)))
    comparisons = list(run_tasks(compare, tasks, jobs))
    return AllocationReport(comparisons, standard.tolerance, standard.proof)

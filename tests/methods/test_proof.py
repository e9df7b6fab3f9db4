"""The global method proves optima and infeasibility with SCIP where the kernel does not apply."""

from dataclasses import replace

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.cell.problem import Problem
from fblmodel.methods import proof
from fblmodel.methods.alternating import alternation
from fblmodel.methods.settings import Settings
from fblmodel.methods.solution import Solution
from fblsolvers.outcome import Outcome, Status
from fblsolvers.pyomo_adapter import PyomoSolver
from support.literature import CASES, resized, scenario_of, shortfall
from support.scenarios import EXAMPLE, assert_feasible, constrained

pytestmark = pytest.mark.filterwarnings("ignore:A chosen blocklength")
PAIR = fbl.Scenario([0.8, 1.7], [1e-4, 1e-3], 8, 200)
SMALLEST = [min(CASES[i : i + 4], key=lambda case: len(case["gains"])) for i in range(0, 96, 4)]


def under(rule, **changes):
    return constrained(fbl.Constraint("rule", rule), scenario=PAIR).replace(**changes)


@pytest.mark.parametrize("case", SMALLEST, ids=lambda case: case["problem"])
def test_each_problem_of_the_literature_is_proven(case):
    result = fbl.solve(scenario_of(case), "global", time_limit=600)
    assert_feasible(result)
    assert result.status == "optimal"
    assert -1e-5 <= shortfall(case, result.bound, case["objective"]) <= 1e-9
    assert shortfall(case, result.objective, case["objective"]) <= 1e-6
    assert result.solvers["global"] == "scip"


@pytest.mark.parametrize("rule", [fbl.MinRate(0), fbl.MinRate(1.2, users=[0]), fbl.MaxPower(3)])
def test_scip_and_the_kernel_agree(rule):
    scenario = constrained(rule, scenario=PAIR)
    kernel, scip = fbl.solve(scenario, "global"), proof.solve(Problem(scenario), Settings())
    assert (kernel.solvers, scip.status) == ({"global": "kernel"}, "optimal")
    assert kernel.objective <= scip.bound <= kernel.bound + 1e-5
    np.testing.assert_allclose(scip.point.power, kernel.power, rtol=1e-3)


@pytest.mark.parametrize(
    "scenario",
    [
        under(lambda v: np.max(v.rate) - np.min(v.rate) == 0.1),
        under(lambda v: abs(v.rate[0] - v.rate[1]) >= 1.2, objective="sum-rate"),
        under(lambda v: v.error[0] == 2 * v.error[1]),
        under(lambda v: v.error.sum() <= 1e-30, objective="sum-rate"),
        under(lambda v: v.bits >= 150, objective=fbl.Minimize(lambda v: v.error.sum())),
        under(lambda v: v.bits >= 150, objective=fbl.Minimize(lambda v: np.prod(v.error))),
        under(lambda v: np.log(v.power).sum() <= 1, objective="sum-rate"),
        PAIR.replace(objective=fbl.Minimize(lambda v: (1 / v.rate).sum())),
        under(lambda v: v.served.sum() <= 1, dispersion="unit"),
        PAIR.replace(interference="noma-uplink", objective="proportional-fair"),
        PAIR.replace(
            gains=PAIR.gains * 1e-11, noise_power=1e-14, power_budget=8e-3, objective="throughput"
        ),
    ],
)
@pytest.mark.parametrize("has_start", [True, False])
def test_the_bound_holds_and_closes_with_or_without_a_start(scenario, has_start, monkeypatch):
    local, solve = fbl.solve(scenario), alternation.solve

    def only_polishes(problem, settings, start):
        if start is None:
            raise fbl.SolverError("no start")
        return solve(problem, settings, start)

    if not has_start:
        monkeypatch.setattr(alternation, "solve", only_polishes)
    result = fbl.solve(scenario, "global", time_limit=600)
    sense = 1 if result.upper_bound is not None else -1
    assert result.status == "optimal"
    assert sense * (result.bound - local.objective) >= -1e-9 * abs(local.objective)
    assert result.objective == pytest.approx(local.objective, rel=1e-3, abs=0)


def test_scip_proves_what_the_default_route_only_fails_to_find():
    scenario = under(lambda v: v.power[0] * v.power[1] >= 17)
    with pytest.raises(fbl.InfeasibleError, match="No feasible point found"):
        fbl.solve(scenario)
    with pytest.raises(fbl.InfeasibleError, match=r"Proven.*'rule'") as caught:
        fbl.solve(scenario, "global")
    assert caught.value.proven


def test_at_a_limit_the_best_point_comes_with_its_gap():
    result = fbl.solve(scenario_of(resized(CASES[36], 6)), "global", node_limit=1)
    assert result.status == "iteration_limit"
    assert result.objective * (1 + 1e-5) < result.bound < 2 * result.objective


def test_a_bound_that_excludes_a_known_point_is_no_proof(monkeypatch):
    solve = PyomoSolver.solve

    def too_low(self, *arguments):
        return (
            Outcome(Status.OPTIMAL, "", bound=-9.0) if self.is_global else solve(self, *arguments)
        )

    monkeypatch.setattr(PyomoSolver, "solve", too_low)
    result = fbl.solve(PAIR.replace(objective="throughput"), "global")
    assert result.status != "optimal"
    assert "excludes a feasible point" in result.notes[0]


def test_a_sweep_proves_only_when_asked():
    scenario = EXAMPLE.replace(objective="max-min-rate")
    study = {"draws": [EXAMPLE.gains], "jobs": 1, "progress": False}
    assert set(fbl.sweep(scenario, "power_db", [10], **study).scheme) == {"alternating"}
    table = fbl.sweep(scenario, "power_db", [10], ["global"], **study)
    assert (set(table.scheme), set(table.reference)) == ({"alternating", "global"}, {"alternating"})


def test_a_spike_that_scip_cannot_see_leaves_the_proof_open():
    spike = fbl.Maximize(lambda v: 1e-9 / ((v.power[0] - 7.3) ** 2 + 1e-12) + v.rate[1])
    result = fbl.solve(PAIR.replace(objective=spike), "global")
    assert result.status == "converged"
    assert result.bound > 1000
    assert "divisor near 0" in result.notes[0]


def test_an_error_of_zero_silences_its_user():
    result = fbl.solve(under(lambda v: v.error[0] == 0, objective="sum-rate"), "global")
    alone = fbl.rate(8 * 1.7, 1e-3, 200, "none")
    assert (result.status, result.power[0]) == ("optimal", 0)
    assert result.objective == pytest.approx(alone, rel=1e-9)
    assert alone <= result.bound <= alone * (1 + 1e-5)


def test_a_bound_holds_where_an_error_is_added_to_a_tiny_number():
    def formula(rate, error):
        return rate - 0.1 * np.log(error + 1e-30)

    errors = np.geomspace(1e-40, 1e-3, 100_000)
    best = formula(fbl.rate(10, errors, 200, "none"), errors).max()
    objective = fbl.Maximize(lambda v: formula(v.rate[0], v.error[0]))
    scenario = fbl.Scenario([1], 1e-3, 10, 200, objective=objective)
    result = fbl.solve(scenario, "global", node_limit=300)
    assert result.objective == pytest.approx(best, rel=1e-7)
    assert result.bound >= best


def test_a_bound_that_a_later_point_beats_is_void_and_not_raised(monkeypatch):
    scenario, solve = PAIR.replace(objective="throughput"), PyomoSolver.solve
    poor = Solution(Problem(scenario).allocation(np.array([1.0, 1.0]), PAIR.max_error))

    def too_low(self, model, options, time_limit):
        outcome = solve(self, model, options, time_limit)
        return replace(outcome, bound=0.99 * outcome.bound) if outcome.bound else outcome

    monkeypatch.setattr(proof, "first_point", lambda *_: poor)
    monkeypatch.setattr(PyomoSolver, "solve", too_low)
    result = fbl.solve(scenario, "global")
    assert result.status == "converged"
    assert result.bound > 1.1 * result.objective
    assert "excludes a feasible point" in result.notes[0]


def test_one_run_that_finds_no_point_is_no_proof(monkeypatch):
    solve = PyomoSolver.solve

    def wrong_with_presolve(self, model, options, time_limit):
        if options.get("presolving/maxrounds") == 0:
            return solve(self, model, options, time_limit)
        return Outcome(Status.INFEASIBLE, "")

    monkeypatch.setattr(proof, "first_point", lambda *_: None)
    monkeypatch.setattr(PyomoSolver, "solve", wrong_with_presolve)
    scenario = under(lambda v: v.power[0] * v.power[1] >= 15)
    assert fbl.solve(scenario, "global").power.prod() >= 15 - 1e-6

"""Scenarios that several test files use, and checks of their results."""

import json

import numpy as np

import fblmodel as fbl
from fblmodel.cell import gate, optimality
from fblmodel.cell.problem import Problem
from support.paths import DATA

CAPS = [1e-5, 5e-5, 1e-4, 5e-4]
EXAMPLE = fbl.Scenario([0.5, 1.0, 1.5, 2.0], CAPS, fbl.from_db(6), blocklength=200, weight=0.9)
EQUAL = EXAMPLE.replace(gains=[1, 1, 1, 1])
PAPER = EQUAL.replace(blocklength=100)
EQUAL_SPLIT = np.full(4, EXAMPLE.power_budget / 4)
BASELINES = ["waterfill", "waterfill-minmax", "optimal-power-minmax", "equal-power"]
METHODS = ["alternating", "paper", "global", "exhaustive", *BASELINES]


def reference(name):
    """Pairs of a scenario and its reference case."""
    cases = json.loads((DATA / f"{name}.json").read_text())
    return [(fbl.Scenario(**case["scenario"]), case) for case in cases]


def constrained(*constraints, scenario=EXAMPLE):
    return scenario.replace(constraints=constraints)


def two_term(result):
    return fbl.rate(result.snr, result.error, result.scenario.blocklength, "none")


def assert_feasible(result):
    scenario = result.scenario
    assert result.power.min() >= 0
    assert result.power.sum() <= scenario.power_budget * (1 + 1e-12)
    assert np.all((result.error >= 0) & (result.error <= scenario.max_error))


def residual(scenario, free, power, error):
    problem = Problem(scenario)
    return optimality.residual(problem, problem.allocation(power, error), [free])


def infeasibility(scenario, power, error):
    problem = Problem(scenario)
    return gate.infeasibility(problem, problem.allocation(power, error))

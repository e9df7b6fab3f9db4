"""A scenario's rules are checked when it is made, and no method ignores them."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import fblmodel as fbl
from support.scenarios import EQUAL_SPLIT, EXAMPLE, constrained

NAMED = EXAMPLE.replace(names=["brake", "steering", "lidar", "video"])


@pytest.mark.parametrize(
    "rule",
    [
        lambda v: v.power[2] + v.power["video"] <= 2.5,
        lambda v: v.power[2:].sum() <= 2.5,
        lambda v: np.float64(2.5) >= np.sum(v.power[["lidar", "video"]]),
        lambda v: sum(v.power[i] for i in (-1, -2)) / 2 - 1.25 <= 0,
        lambda v: np.array([0, 0, 1, 1]) @ v.power <= 2.5,
        lambda v: (np.array([0, 0, 1, 1]) * v.power).sum() <= np.array([2.5, 7]),
        lambda v: [
            v.power <= [9, 9, 9, 9],
            np.full(4, 9) >= 2 * v.power,
            v.power[2] <= 2.5 - v.power[3],
        ],
        lambda v: np.log2(1 + v.power[2] + v.power[3]) <= math.log2(3.5),
        lambda v: np.sqrt(v.power[2:].sum() + 1) ** 4 <= 3.5**2,
        lambda v: 1e-14 * (v.power[2] + v.power[3]) <= 2.5e-14,
        lambda v: v.power[2] + v.power[3] == 2.5,
    ],
)
def test_spellings_of_one_rule_agree(rule):
    result = fbl.solve(constrained(fbl.Constraint("amplifier", rule), scenario=NAMED))
    expected = fbl.solve(constrained(fbl.MaxWeightedPower(2.5, users=[2, 3])))
    assert result.power[2:].sum() == pytest.approx(2.5, abs=1e-7)
    assert result.objective == pytest.approx(expected.objective, abs=1e-8)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda v: v.power[0], "not a relation"),
        (lambda v: None, "not a relation"),
        (lambda v: 1 <= 2, "not a relation"),
        (lambda v: v.power[4] <= 1, "no user 4"),
        (lambda v: v.power[2:9] <= 1, "past the last"),
        (lambda v: v.rate["vidoe"] >= 1, "Did you mean 'video'"),
        (lambda v: v.sinr[0] >= 1, "Did you mean 'snr'"),
        (lambda v: 0.5 <= v.power[0] <= 1, "list of relations"),
        (lambda v: v.power[0] <= 1 and v.power[1] <= 1, "list of relations"),
        (lambda v: all(v.power <= 1), "list of relations"),
        (lambda v: max(v.power) <= 1, r"max\(\)"),
        (lambda v: v.power[0] < 1, "<="),
        (lambda v: math.log(v.power[0]) <= 1, "np.log"),
        (lambda v: v.power[0] <= np.nan, "finite"),
        (lambda v: min(v.rate) >= 0.1, r"np\.min"),
        (lambda v: np.sort(v.rate)[0] >= 0.1, r"np\.min"),
        (lambda v: (v.rate >= 0.1).sum() >= 2, r"v\.served"),
        (lambda v: np.where(v.rate >= 0, v.rate, 0).sum() >= 2, r"np\.minimum"),
        (lambda v: (v.power >= 1) & (v.power <= 2), "list of relations"),
        (lambda v: v.rate[v.served].sum() >= 1, "multiply by v.served"),
        (lambda v: np.arcsin(v.power[0]) <= 1, "arcsin cannot be used"),
        (lambda v: norm.isf(v.error[0]) >= 5, "already follow v.error"),
        (lambda v: len(v.rate[0]) >= 5, r"line \d+ does something"),
        (lambda v: v.power <= [1, 2], "4 and 2 values"),
        (lambda v: v.power @ [1, 2] <= 1, "4 and 2 values"),
        (lambda v: v.power[0] // 2 <= 1, "unrounded"),
        (lambda v: v.power[0, 1] <= 1, r"\[\[0, 1\]\]"),
        (lambda v: v.power[0] / 0 <= 1, "divides by"),
        (lambda: True, "one argument"),
    ],
)
def test_a_bad_rule_is_refused_by_name(rule, message):
    with pytest.raises(fbl.InputError, match=f"'my rule'.*{message}"):
        constrained(fbl.Constraint("my rule", rule), scenario=NAMED)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objective": "max-rate"}, "Did you mean 'max-min-rate'"),
        ({"objective": lambda v: v.rate.sum()}, "Maximize"),
        ({"objective": fbl.Maximize(lambda v: v.rate)}, "4 values"),
        ({"objective": fbl.Maximize(lambda v: v.rate[0] >= 1)}, "a relation"),
        ({"objective": fbl.Minimize(lambda v: 3)}, "does not depend on v"),
        ({"objective": "min-power", "priorities": 2}, "no use for priorities"),
        ({"circuit_power": 2}, "no use for circuit_power"),
        ({"priorities": [1, 2]}, "2 values for 4 users"),
    ],
)
def test_a_bad_objective_is_refused_when_the_scenario_is_made(change, message):
    with pytest.raises(fbl.InputError, match=message):
        EXAMPLE.replace(**change)


@pytest.mark.parametrize(
    "build",
    [
        lambda: fbl.MinRate(0.1, users=[7]),
        lambda: fbl.MinRate(0.1, users=["nobody"]),
        lambda: fbl.MinRate(0.1, users=[]),
        lambda: fbl.MinRate(0.1, users=[0, 0]),
        lambda: fbl.MinRate([0.1, 0.2]),
        lambda: fbl.MinRate(-1),
    ],
)
def test_a_bad_built_in_is_refused_by_name(build):
    with pytest.raises(fbl.InputError, match="MinRate"):
        constrained(build())


@pytest.mark.parametrize(
    ("settings", "constraint", "instead"),
    [
        ({"method": "paper"}, fbl.MaxPower(2), "alternating"),
        ({"method": "exhaustive"}, fbl.MaxTotalError(1e-5), "alternating"),
        ({"error_solver": "closed-form"}, fbl.MinRate(0.1), "clarabel"),
        ({"power_solver": "augmented-lagrangian"}, fbl.MaxPower(2), "ipopt"),
    ],
)
def test_nothing_ignores_a_constraint(settings, constraint, instead):
    with pytest.raises(fbl.InputError, match=f"{constraint.name}.*{instead}"):
        fbl.solve(constrained(constraint), **settings)


@pytest.mark.parametrize("method", ["waterfill", "waterfill-minmax", "equal-power"])
def test_a_baseline_that_misses_a_rule_is_infeasible(method):
    with pytest.raises(fbl.InfeasibleError, match="MaxPower"):
        fbl.solve(constrained(fbl.MaxPower(0.5)), method)


def test_a_users_step_is_held_to_the_constraints():
    with pytest.raises(fbl.SolverError, match="violates 'MaxPower'"):
        fbl.solve(constrained(fbl.MaxPower(0.5)), power_solver=lambda *_: EQUAL_SPLIT)

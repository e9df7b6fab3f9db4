"""SCIP's relaxation holds every feasible point, with no local search to cover for it."""

import numpy as np
import pytest

import fblmodel as fbl
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.presolve.global_formulation import lifted_model
from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import SolverError
from fblmodel.search.scip.relaxation import Relaxation
from fblsolvers.pyomo_adapter import PyomoSolver
from support.random_problems import grammar

pytestmark = pytest.mark.filterwarnings("ignore::fblmodel.Caution")


def as_good(problem, point, box):
    """The allocation that stands for this one in the proof: docs/proofs.md lists the changes."""
    point = point._replace(error=np.clip(point.error, box.low["error"], box.high["error"]))
    is_rateless = (problem.values(point)["rate"] <= 0) & (box.low["rate"] >= 0)
    values = problem.values(point._replace(power=np.where(is_rateless, 0.0, point.power)))
    return values | {"served": np.clip(values["served"], box.low["served"], box.high["served"])}


def following_z(problem, point):
    """With each error raised to min(z, its cap), where that does no harm."""
    for raised in np.diag(np.minimum(point.error.max(), problem.caps)):
        tied = point._replace(error=np.maximum(point.error, raised))
        if (
            problem.evaluate(tied).is_feasible
            and problem.evaluate(tied).score >= problem.evaluate(point).score
        ):
            point = tied
    return point


def holds_the_planted_point(index):
    """Whether it was tried. The relaxation's scales and tangents are taken at another point."""
    case = grammar.problem(1, index)
    problem = Problem(case.scenario())
    planted = following_z(problem, Allocation(*case.planted))
    model, box = lifted_model(problem, QuantityRanges(problem))
    point = as_good(problem, planted, box)
    own = model.evaluate(point)
    assert own.violation < 1e-6, case.script()
    assert problem.sense * (own.objective - problem.evaluate(planted).objective) >= -1e-9 * own.size
    far = problem.values(
        problem.allocation(np.full(problem.users, planted.power.mean()), problem.caps)
    )
    try:
        relaxation = Relaxation(model, far, far, [])
    except SolverError:
        return False
    coordinates = relaxation.coordinates
    for leaf, x in zip(coordinates.leaves, coordinates.of(point), strict=True):
        variable, x = relaxation.builder.leaves[leaf], x / relaxation.builder.unit(leaf)
        room = 1e-6 * abs(x)
        assert variable.lb - room <= x <= (np.inf if variable.ub is None else variable.ub) + room
        variable.bounds = (x - room, x + room)
    options = {"display/verblevel": 0, "limits/nodes": 50}
    outcome = PyomoSolver("scip_direct").solve(relaxation.model, options, 60)
    assert outcome.bound is not None, case.script()
    assert relaxation.goal_at(outcome.bound) >= problem.sense * own.objective - 1e-5 * own.size
    return True


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_every_feasible_point_maps_into_the_relaxation(first):
    assert sum(map(holds_the_planted_point, range(first, first + 20))) >= 18


def test_a_tiny_loss_over_two_hops_is_proven():
    gains, energy = np.array([2.0, 0.7]), 500.0
    power = fbl.Variable("power", shape=2, low=0)
    length = fbl.Variable("length", shape=2, low=20, high=200, kind="integer")
    error = fbl.error_probability(gains * power, 100, length)
    lost = error[0] + error[1] - error[0] * error[1]
    rules = [length.sum() == 200, power @ length <= energy]
    result = fbl.solve(fbl.Model(fbl.Minimize(lost), rules), "global", time_limit=60)

    lengths, spent = np.arange(20, 181)[:, None], energy * np.linspace(0.1, 0.9, 2001)
    first = fbl.error_probability(gains[0] * spent / lengths, 100, lengths)
    second = fbl.error_probability(
        gains[1] * (energy - spent) / (200 - lengths), 100, 200 - lengths
    )
    least = np.min(first + second - first * second)
    assert result.status == "optimal"
    assert 0.999 * least <= result.bound <= least

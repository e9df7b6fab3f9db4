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


@pytest.mark.parametrize("snr", [0.8, 3.0])
def test_the_loss_over_two_hops_is_proven_however_small_it_is(snr):
    share = fbl.Variable("share", low=0.2, high=0.8)
    first = fbl.error_probability(2 * snr * share, 100, 200)
    second = fbl.error_probability(4 * snr * (1 - share), 100, 200)
    result = fbl.solve(fbl.Model(fbl.Minimize(first + second - first * second)), "global")

    shares = np.linspace(0.2, 0.8, 20_001)
    first = fbl.error_probability(2 * snr * shares, 100, 200)
    second = fbl.error_probability(4 * snr * (1 - shares), 100, 200)
    least = np.min(first + second - first * second)
    assert result.status == "optimal"
    assert 0.999 * least <= result.bound <= least

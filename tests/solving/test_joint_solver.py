"""`solver=` swaps the nonlinear solver of a Scenario."""

import pytest

import fblmodel as fbl
from fblmodel.search import pyomo_solver
from support.scenarios import EXAMPLE

LEAST_POWER = fbl.Scenario(
    [1, 2], 1e-5, 99, 200, objective="min-power", constraints=[fbl.MinBits(256)]
)


@pytest.mark.parametrize(("cell", "step"), [(LEAST_POWER, "joint"), (EXAMPLE, "power")])
def test_slsqp_takes_the_place_of_ipopt(cell, step, monkeypatch):
    right = fbl.solve(cell).objective
    monkeypatch.setattr(pyomo_solver, "run", lambda *_: pytest.fail("IPOPT ran."))
    result = fbl.solve(cell, solver="slsqp", options={"maxiter": 200})
    assert (result.solvers[step], result.objective) == ("slsqp", pytest.approx(right, rel=1e-6))


def test_a_method_without_such_a_step_refuses_it():
    with pytest.raises(fbl.InputError, match="no use for solver"):
        fbl.solve(EXAMPLE, "waterfill", solver="slsqp")

"""An infeasible scenario names its cause, and says whether that is proven."""

import pytest

import fblmodel as fbl
from support.link_settings import CELL, CROSS, LOUD, SHARED, frame
from support.scenarios import EXAMPLE, constrained

FLOOR = fbl.MinRate(0.2, users=[0])


@pytest.mark.parametrize(
    ("scenario", "message", "users"),
    [
        (constrained(fbl.MinBits([9, 2000, 9, 9]), scenario=CELL), "user 1 needs.*power is", "1"),
        (constrained(fbl.MinBits(600), scenario=CELL), "together.*power is the cause", "0123"),
        (constrained(fbl.MinBits(420), scenario=LOUD), "without interference, which is", "0123"),
        (
            constrained(fbl.MinBits(300), scenario=CELL.replace(interference=20 * CROSS)),
            "radius",
            "0123",
        ),
        (constrained(fbl.MinBits(500), frame(500), scenario=SHARED), "frame is the cause", "0123"),
    ],
)
def test_infeasibility_names_the_payload_and_the_cause(scenario, message, users):
    with pytest.raises(fbl.InfeasibleError, match=message) as caught:
        fbl.solve(scenario)
    assert (caught.value.proven, caught.value.users) == (True, tuple(users))


@pytest.mark.parametrize(
    ("constraints", "names", "users"),
    [
        ([fbl.MinRate(0.7, users=[0, 1])], ("MinRate",), ("0", "1")),
        ([FLOOR, fbl.MaxPower(0.5)], ("MinRate", "MaxPower"), ("0",)),
        (
            [FLOOR, fbl.MaxWeightedPower(0.5, users=[0, 1])],
            ("MaxWeightedPower", "MinRate"),
            ("0", "1"),
        ),
        ([fbl.Constraint("greedy", lambda v: v.power[:2] >= 2.5)], ("greedy",), ("0", "1")),
        ([fbl.Constraint("lax", lambda v: v.error[0] >= 0.1)], ("lax",), ("0",)),
    ],
)
def test_a_proof_of_infeasibility_names_the_culprits(constraints, names, users):
    with pytest.raises(fbl.InfeasibleError, match="Proven infeasible") as caught:
        fbl.solve(constrained(*constraints))
    assert (caught.value.proven, caught.value.constraints, caught.value.users) == (
        True,
        names,
        users,
    )


def test_a_failed_search_is_not_called_a_proof():
    rule = fbl.Constraint("product", lambda v: v.power[0] * v.power[1] >= 5)
    with pytest.raises(fbl.InfeasibleError, match=r"No feasible point found.*'product'") as caught:
        fbl.solve(constrained(rule))
    assert not caught.value.proven


@pytest.mark.parametrize("method", ["alternating", "global"])
@pytest.mark.parametrize("excess", [-1e-9, 1e-9, 1e-5])
def test_a_floor_is_proven_infeasible_only_beyond_the_tolerance_of_answers(method, excess):
    most = fbl.rate(EXAMPLE.power_budget * 2, 5e-4, 200, "none")
    scenario = constrained(fbl.MinRate(most + excess, users=[3]))
    if excess > 1e-7 or (excess > 0 and method == "global"):  # the kernel takes floors exactly
        with pytest.raises(fbl.InfeasibleError) as caught:
            fbl.solve(scenario, method, time_limit=60)
        assert caught.value.proven == (excess > 1e-7)
    else:
        result = fbl.solve(scenario, method, time_limit=60)
        assert result.status in ("converged", "optimal")
        assert result.two_term_rate[3] == pytest.approx(most)

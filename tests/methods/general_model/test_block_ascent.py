"""Alternation over the blocks of a Model."""

import numpy as np
import pytest

import fblmodel as fbl
from support.paper_model import paper_model, theorem
from support.scenarios import EXAMPLE
from support.two_users import inversion, least_energy

X, Y = fbl.Variable("x", low=-4, high=4, start=3), fbl.Variable("y", low=-4, high=4, start=-2)
BOWL = fbl.Model(fbl.Minimize(1 + (X - 1) ** 2 + (Y - 2) ** 2 + (X - 1) * (Y - 2)))


def best_x(k):
    return 1 - (k.y - 2) / 2


def test_the_papers_problem_as_a_model_reaches_the_scenarios_optimum():
    blocks = {"error": theorem(), "power": "ipopt"}
    result, right = fbl.solve(paper_model(), "alternating", blocks=blocks), fbl.solve(EXAMPLE)
    assert (result.status, result.objective) == ("converged", pytest.approx(right.objective, 1e-8))
    np.testing.assert_allclose(result.values["power"], right.power, atol=1e-4)
    assert set(result.checks.outcome) == {"passed"}


def test_the_history_follows_the_turns_from_the_users_start():
    result = fbl.solve(BOWL, "alternating", blocks={"x": best_x, "y": "slsqp"})
    history = result.history
    # From (3, -2), the steps go to x = 3, y = 1, x = 1.5 and y = 1.75.
    assert history.objective[:5].tolist() == pytest.approx([13, 13, 4, 1.75, 1.1875])
    assert history.step[:3].tolist() == ["start", "x", "y"]
    assert history.solver[1:3].tolist() == ["best_x", "slsqp"]
    assert (result.status, result.objective) == ("converged", pytest.approx(1))
    assert result.plot().lines[0].get_ydata().tolist() == history.objective.tolist()


def test_turns_that_stall_are_not_called_an_optimum():
    """Once the rules bind, neither the powers nor the share can move alone."""
    model = least_energy().model
    result = fbl.solve(model, "alternating", blocks={"power": inversion, "share": "ipopt"})
    assert result.status == "stalled"
    assert result.checks.expected.iloc[-1] == pytest.approx(fbl.solve(model).objective, rel=1e-6)
    assert "stalled" in result.notes[-1]
    together = fbl.solve(model, "alternating", blocks={("power", "share"): "ipopt"})
    assert together.status == "converged"


def test_the_limit_on_turns_is_reported():
    result = fbl.solve(BOWL, "alternating", max_iterations=2)
    assert (result.status, len(result.history)) == ("iteration_limit", 5)


@pytest.mark.parametrize("wrong", [lambda k: 1.2, lambda k: 9.0, lambda k: None])
def test_a_wrong_formula_fails_its_cross_check(wrong):
    blocks = {"x": wrong, "y": "ipopt"}
    with pytest.raises(fbl.CrossCheckError, match="for x fails its cross-check"):
        fbl.solve(BOWL, "alternating", blocks=blocks)
    result = fbl.solve(BOWL, "alternating", blocks=blocks, cross_check=False)
    assert (result.status, result.checks.outcome[0]) == ("stalled", "failed")


def test_an_infeasible_start_is_mended_first():
    model = fbl.Model(BOWL.objective, [X * X + Y * Y <= 1e-2])
    result = fbl.solve(model, "alternating", blocks={("x", "y"): "ipopt"})
    assert result.objective == pytest.approx(fbl.solve(model).objective, rel=1e-7)
    assert result.history.objective[0] > result.objective


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"x": "ipopt"}, "No block holds 'y'"),
        ({"x": "ipopt", "z": "ipopt"}, "x, y"),
        ({"x": "ipopt", "y": 3}, "a solver's name or a function"),
        ({"x": "ipopt", "y": "ipop"}, "unknown"),
        (["x", "y"], "must be a dict"),
    ],
)
def test_bad_blocks_are_named(blocks, message):
    with pytest.raises(fbl.InputError, match=message):
        fbl.solve(BOWL, "alternating", blocks=blocks)


def test_an_integer_is_whole_from_the_start():
    power = fbl.Variable("power", low=0, high=40)
    length = fbl.Variable("length", low=100, high=400, kind="integer")
    error = fbl.error_probability(power, 128, length, dispersion="unit")
    model = fbl.Model(fbl.Minimize(length * (power + 3)), [error <= 1e-5])
    result = fbl.solve(model, "alternating", starts=1)
    point = model.evaluate(result.values)
    assert point.is_feasible
    assert point.objective == pytest.approx(result.objective, rel=1e-12)


def test_blocks_that_overlap_are_refused():
    with pytest.raises(fbl.InputError, match="overlap in 'x'"):
        fbl.solve(BOWL, "alternating", blocks={"x": best_x, ("x", "y"): "ipopt"})


def test_a_formula_may_use_a_blocklength_that_is_not_whole():
    power, share = fbl.Variable("power", low=0), fbl.Variable("share", low=0.2, high=0.777)
    model = fbl.Model(fbl.Minimize(power), [fbl.max_bits(power, 1e-5, 301 * share) >= 256])
    blocks = {"power": lambda k: fbl.required_snr(256, 1e-5, 301 * k.share), "share": "ipopt"}
    result = fbl.solve(model, "alternating", blocks=blocks, starts=1)
    error = fbl.error_probability(result.values["power"], 256, 301 * result.values["share"])
    assert error == pytest.approx(1e-5, rel=1e-6)

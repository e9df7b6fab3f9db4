"""Each reference model reaches its best known point, as plain NumPy confirms."""

import pytest

import fblmodel as fbl
from support.reference_models import MODELS, cases

CASES = cases()
PROVEN = ["chase_combining", "offloading", "secrecy", "age_of_information", "resource_blocks"]


def assert_real_and_best(case, result):
    verdict = case.at(result.values)
    assert not verdict.broken()
    assert result.objective == pytest.approx(verdict.objective, rel=1e-9, abs=0)
    assert case.shortfall(verdict.objective, case.objective) <= 1e-5


@pytest.mark.parametrize("name", CASES)
def test_a_stored_point_is_feasible_and_has_its_stored_objective(name):
    verdict = CASES[name].stored()
    assert not verdict.broken()
    assert verdict.objective == pytest.approx(CASES[name].objective, rel=1e-9, abs=0)


@pytest.mark.parametrize("model", MODELS)
def test_the_default_method_reaches_the_best_known_point(model):
    case = CASES[f"{model}-0"]
    assert_real_and_best(case, fbl.solve(case.build(fbl)))


@pytest.mark.parametrize("model", PROVEN)
def test_a_proof_does_not_exclude_the_best_known_point(model):
    case = CASES[f"{model}-0"]
    result = fbl.solve(case.build(fbl), "global")
    assert result.status == "optimal"
    assert_real_and_best(case, result)
    assert case.shortfall(result.bound, case.objective) <= 1e-9

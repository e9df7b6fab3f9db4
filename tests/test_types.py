"""The types that an editor reads are those of the objects that the calls return."""

from typing import get_overloads, get_type_hints

import pytest

import fblmodel as fbl

RETURNS = {
    fbl.solve: {fbl.Scenario: fbl.Result, fbl.Model: fbl.ModelResult},
    fbl.solve_many: {fbl.Scenario: fbl.BatchResult, fbl.Model: fbl.ModelBatch},
}


@pytest.mark.parametrize("function", RETURNS)
def test_the_kind_of_problem_decides_the_declared_type(function):
    overloads = map(get_type_hints, get_overloads(function))
    assert {hints["scenario"]: hints["return"] for hints in overloads} == RETURNS[function]


@pytest.mark.parametrize("function", RETURNS)
def test_each_overload_takes_all_the_other_arguments(function):
    def others(variant):
        return get_type_hints(variant) | {"scenario": None, "return": None}

    for variant in get_overloads(function):
        assert others(variant) == others(function)


@pytest.mark.parametrize("function", [fbl.sweep, fbl.load_study])
def test_a_study_is_declared_as_one(function):
    assert get_type_hints(function)["return"] is fbl.Study


def test_the_calls_return_the_declared_types():
    cell = fbl.Scenario([1, 2], 1e-5, 4, 200)
    assert type(fbl.solve(cell, "waterfill")) is fbl.Result
    assert type(fbl.solve_many(cell, [[1, 2]], "waterfill")) is fbl.BatchResult

    gain, power = fbl.Parameter("gain", 1.0), fbl.Variable("power", low=0)
    model = fbl.Model(fbl.Minimize(power), [gain * power >= 2])
    assert type(fbl.solve(model, starts=1)) is fbl.ModelResult
    assert type(fbl.solve_many(model, {"gain": [2.0]}, starts=1)) is fbl.ModelBatch
    assert type(fbl.sweep(model, "gain", [2.0], jobs=1, progress=False)) is fbl.Study

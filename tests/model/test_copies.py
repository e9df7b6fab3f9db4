"""A deep copy, a pickle or a transfer to another process is an independent model."""

import copy
import pickle

import numpy as np
import pytest
from joblib import Parallel, delayed

import fblmodel as fbl
from fblmodel.model.instance import Instance


def pickled(value):
    return pickle.loads(pickle.dumps(value))


COPIERS = pytest.mark.parametrize("copied", [copy.deepcopy, pickled])


def least_power(value=(0.5, 2.0)):
    """A model whose optimum is Σ 1 / |gain|, with its gain and its received powers."""
    gain = fbl.Parameter("gain", value)
    power = fbl.Variable("power", np.shape(value), low=0, high=20)
    received = np.abs(gain) * power
    return fbl.Model(fbl.Minimize(power.sum()), [received >= 1]), gain, received


def solved_at(model, gain, value):
    gain.value = value
    return fbl.solve(model)


@COPIERS
@pytest.mark.parametrize("value", [0.5, 0.5j, [1.0, 1.0], [1j, 1.0]])
def test_only_the_copy_changes(copied, value):
    model, gain, _ = least_power(value)
    twin, twins_gain = copied(copied((model, gain)))
    assert solved_at(twin, twins_gain, 4 * gain.value).objective == pytest.approx(0.5)
    assert np.array_equal(gain.value, value)
    assert fbl.solve(model).objective == pytest.approx(2)


@COPIERS
def test_a_copy_keeps_its_value_when_the_original_changes(copied):
    model, gain, _ = least_power()
    twin = copied(model)
    assert solved_at(model, gain, [1, 1]).objective == pytest.approx(2)
    assert fbl.solve(twin).objective == pytest.approx(2.5)


def test_each_load_of_a_pickle_has_the_value_that_was_stored():
    model, gain, _ = least_power()
    stored = pickle.dumps((model, gain))
    gain.value = [4, 4]
    first, second = pickle.loads(stored), pickle.loads(stored)
    assert solved_at(*first, [1, 1]).objective == pytest.approx(2)
    assert fbl.solve(second[0]).objective == pytest.approx(2.5)


@pytest.mark.parametrize("value", [0.5, [0.5, 2.0]])
def test_a_shallow_copy_shares_its_parameters(value):
    model, gain, _ = least_power(value)
    twin, alias = copy.copy(model), copy.copy(gain)
    assert solved_at(twin, alias, 1).objective == pytest.approx(np.size(value))
    assert np.all(gain.value == 1)
    assert np.all(pickled(alias).value == 1)


@COPIERS
def test_a_model_refuses_a_parameter_beside_its_copy(copied):
    x, limit = fbl.Variable("x"), fbl.Parameter("limit", 1.0)
    with pytest.raises(fbl.InputError, match=r"called 'limit'.*copy"):
        fbl.Model(fbl.Maximize(x), [x <= limit + copied(limit)])


@COPIERS
def test_a_copied_result_evaluates_the_copied_and_the_original_expressions(copied):
    model, gain, received = least_power()
    result, its_received = copied((fbl.solve(model), received))
    gain.value = [9, 9]
    assert result.value(its_received) == pytest.approx([1, 1])
    assert result.value(received) == pytest.approx([1, 1])
    assert result.constraints.shadow_price.abs().tolist() == pytest.approx([2, 0.5])
    with pytest.raises(fbl.InputError, match="no variable of this model"):
        result.value(least_power()[2])


def test_each_task_of_a_worker_has_its_own_parameter():
    model, gain, received = least_power()
    values = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    results = Parallel(2)(delayed(solved_at)(model, gain, value) for value in values)
    assert [result.objective for result in results] == pytest.approx(2 / np.array(values))
    for result, value in zip(results, values, strict=True):
        assert result.value(received) == pytest.approx([1, 1])
        assert result.value(gain).tolist() == [value, value]
    assert gain.value.tolist() == [0.5, 2.0]


@COPIERS
def test_copies_share_one_program_so_a_worker_builds_it_once(copied):
    model, _, _ = least_power()
    first, second = copied(model), copied(model)
    assert Instance(first).program is Instance(second).program is Instance(model).program
    assert Instance(copied(model)).program is Instance(model).program


LEVEL = fbl.Variable("level", low=0, high=10)


def above_the_level(v):
    return v.rate >= LEVEL


@COPIERS
def test_a_copied_scenario_keeps_the_variable_that_its_functions_use(copied):
    rules = [fbl.Constraint("level", above_the_level)]
    cell = fbl.Scenario([1, 2], 1e-5, 10, 200, objective=fbl.Maximize(LEVEL), constraints=rules)
    twin = copied(cell)
    assert twin == cell
    right = fbl.solve(fbl.Scenario([1, 2], 1e-5, 20, 200, objective="max-min-rate")).objective
    assert fbl.solve(twin.replace(power_budget=20)).values["level"] == pytest.approx(right)

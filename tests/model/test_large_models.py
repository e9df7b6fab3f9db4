"""Models with large arrays and with matrices reach optima that are known another way."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import fblmodel as fbl
from fblmodel.model import model as model_module

RNG = np.random.default_rng(1)
GAIN = RNG.uniform(0.2, 3, 600)
CHANNEL = RNG.normal(size=(3, 3)) + 1j * RNG.normal(size=(3, 3))


def water_filling(gain, budget):
    level = brentq(lambda level: np.maximum(level - 1 / gain, 0).sum() - budget, 0, 1e3, xtol=1e-14)
    return np.log(np.maximum(level * gain, 1)).sum(), level


def test_water_filling_has_its_optimum_and_its_prices():
    power = fbl.Variable("power", 600)
    rules = [fbl.Constraint("sign", power >= 0), fbl.Constraint("budget", power.sum() <= 300)]
    model = fbl.Model(fbl.Maximize(np.log1p(fbl.Parameter("gain", GAIN) * power).sum()), rules)
    result, (right, level) = fbl.solve(model, starts=1), water_filling(GAIN, 300)
    assert result.objective == pytest.approx(right, rel=1e-8)
    table = result.constraints
    assert table["element"].tolist() == [*range(600), 0]
    prices = np.append(np.maximum(1 / level - GAIN, 0), 1 / level)
    np.testing.assert_allclose(table["shadow_price"], prices, atol=1e-3)


def test_each_element_of_a_rule_on_errors_is_met():
    power = fbl.Variable("power", 600, low=0)
    model = fbl.Model(
        fbl.Minimize(power.sum()), [1 - fbl.error_probability(GAIN * power, 128, 200) >= 1 - 1e-9]
    )
    right = fbl.required_snr(128, 1e-9, 200) / GAIN
    np.testing.assert_allclose(fbl.solve(model, starts=1).values["power"], right, rtol=1e-6)


def test_a_rule_on_a_mean_error_keeps_its_digits():
    power, snr = fbl.Variable("power", low=0), np.linspace(1, 2, 5000)
    rule = fbl.error_probability(snr * power, 128, 200).mean() <= 1e-30
    found = fbl.solve(fbl.Model(fbl.Minimize(power), [rule]), starts=1).objective
    assert fbl.error_probability(snr * found, 128, 200).mean() / 1e-30 == pytest.approx(1, rel=1e-5)


def test_one_impossible_element_is_proven_infeasible():
    power = fbl.Variable("power", 600, low=0, high=1)
    floors = fbl.Constraint("floors", np.exp(power) * GAIN >= np.append(np.full(599, 0.1), 9))
    with pytest.raises(fbl.InfeasibleError, match="Proven infeasible under the rule 'floors'"):
        fbl.solve(fbl.Model(fbl.Minimize(power.sum()), [floors]))


@pytest.mark.parametrize(
    ("method", "solver"), [("local", None), ("local", "slsqp"), ("global", None)]
)
def test_arrays_and_scalars_give_one_answer(method, solver, monkeypatch):
    def solved():
        power, level = fbl.Variable("power", 2, low=0, high=5), fbl.Variable("level")
        errors = fbl.error_probability(GAIN[:70].reshape(35, 2) * power, 50, 200)
        model = fbl.Model(fbl.Minimize(level), [errors <= level, power.sum() <= 4])
        return fbl.solve(model, method, solver=solver, starts=2)

    in_scalars = solved()
    monkeypatch.setattr(model_module, "_SMALL", 0)
    in_arrays = solved()
    assert in_arrays.objective == pytest.approx(in_scalars.objective, rel=1e-6, abs=0)
    assert in_arrays.status == in_scalars.status


def test_a_model_with_arrays_is_exported(monkeypatch):
    import pyomo.environ as pyo

    monkeypatch.setattr(model_module, "_SMALL", 0)
    x = fbl.Variable("x", 70)
    m = fbl.to_pyomo(fbl.Model(fbl.Minimize(np.max(np.sqrt(x) + GAIN[:70] / x)), [x >= 0.1]))
    pyo.SolverFactory("casadi_ipopt").solve(m)
    worst = GAIN[:70].argmax()
    assert pyo.value(m.variable["x"][worst]) == pytest.approx((2 * GAIN[worst]) ** (2 / 3), 1e-4)


def capacity_model():
    precoder = fbl.Variable("precoder", (3, 3), kind="complex")
    received = fbl.Parameter("channel", CHANNEL) @ precoder
    capacity = np.linalg.slogdet(np.eye(3) + received @ received.conj().T)[1]
    return fbl.Model(fbl.Maximize(capacity), [np.linalg.norm(precoder) ** 2 <= 2])


def test_a_log_determinant_reaches_the_capacity_and_has_no_proof():
    right, _ = water_filling(np.linalg.svdvals(CHANNEL) ** 2, 2)
    result = fbl.solve(capacity_model(), "global", starts=1)
    assert result.objective == pytest.approx(right, rel=1e-7)
    assert (result.status, result.bound) == ("converged", None)
    assert "no relaxation" in " ".join(result.notes)
    with pytest.raises(fbl.InputError, match="Pyomo has no form"):
        fbl.to_pyomo(capacity_model())


def test_a_stack_of_matrices_is_solved_as_each_one_is():
    channels = RNG.normal(size=(40, 2, 2)) + 1j * RNG.normal(size=(40, 2, 2))

    def merit(share):
        covariance = np.eye(2) + (channels * np.hstack([share, 1 - share])) @ channels.conj().mT
        mean_square_error = np.real(np.linalg.inv(covariance)[:, 0, 0])
        return np.mean(np.linalg.slogdet(covariance)[1] + np.log(mean_square_error) / 4)

    result = fbl.solve(fbl.Model(fbl.Maximize(merit(fbl.Variable("x", low=0, high=1)))), starts=1)
    right = minimize_scalar(lambda share: -merit(share), bounds=(0, 1), options={"xatol": 1e-9})
    assert result.values["x"] == pytest.approx(right.x, abs=1e-6)


def test_mmse_combining_needs_the_powers_of_its_fixed_point():
    def sinr(power):
        covariance = np.eye(3) + (CHANNEL * power) @ CHANNEL.conj().T
        wanted = power * np.real(
            (CHANNEL.conj() * np.linalg.solve(covariance, CHANNEL)).sum(axis=0)
        )
        return wanted / (1 - wanted)

    right = np.ones(3)
    for _ in range(200):
        right *= 2 / sinr(right)
    power = fbl.Variable("power", 3, low=0)
    result = fbl.solve(fbl.Model(fbl.Minimize(power.sum()), [sinr(power) >= 2]), starts=2)
    np.testing.assert_allclose(result.values["power"], right, rtol=1e-6)


def test_linear_algebra_on_data_and_a_parameters_bound_follow_each_draw():
    channel, cap = fbl.Parameter("channel", CHANNEL), fbl.Parameter("cap", 1.0)
    power = fbl.Variable("power", low=0, high=cap)
    cost = np.linalg.norm(np.linalg.pinv(channel)) ** 2
    model = fbl.Model(fbl.Maximize(power), [cost * power <= 1])
    draws = {"channel": [CHANNEL, 2 * CHANNEL, 2 * CHANNEL], "cap": [100, 100, 0.01]}
    batch, most = (
        fbl.solve_many(model, draws, "global"),
        np.linalg.norm(np.linalg.inv(CHANNEL)) ** -2,
    )
    np.testing.assert_allclose(batch.objective, [most, 4 * most, 0.01], rtol=1e-7)
    assert set(batch.status) == {"optimal"}


def test_a_time_limit_gives_a_feasible_point_and_progress_is_shown(capsys):
    x = fbl.Variable("x", 1000, low=0, high=1)
    model = fbl.Model(fbl.Minimize(((x - np.linspace(0, 2, 1000)) ** 2).sum()))
    result = fbl.solve(model, time_limit=1e-3)
    assert result.status == "time_limit"
    assert model.evaluate(result.values).is_feasible
    fbl.solve(model, starts=1, progress=True)
    assert "Start 1: the best objective is 167." in capsys.readouterr().err


def test_a_scenario_takes_large_arrays_too():
    weights = fbl.Parameter("weights", np.linspace(1, 2, 100))
    cap = fbl.Constraint("cap", lambda v: v.power[0] <= weights.mean())
    cell = fbl.Scenario([0.5, 2.0], 1e-5, 10, 200, constraints=[cap])
    assert fbl.solve(cell).power[0] == pytest.approx(1.5, rel=1e-6)


def test_a_path_of_a_thousand_short_steps_is_found_from_one_start():
    path = fbl.Variable("path", (999, 2))
    track = np.vstack([[[0.0, 0.0]], path, [[800.0, 0.0]]])
    steps = ((track[1:] - track[:-1]) ** 2).sum(axis=1)
    result = fbl.solve(fbl.Model(fbl.Maximize(path[:, 1].mean()), [steps <= 1]), starts=1)
    # Each step's slope is in proportion to the number of points that it lifts.
    lifted = np.arange(1000) - 499.5
    scale = brentq(lambda scale: (scale / np.hypot(scale, lifted)).sum() - 800, 1, 1e4)
    assert result.objective == pytest.approx((lifted**2 / np.hypot(scale, lifted)).sum() / 999)

"""A function of numbers works wherever an expression does, and its faults are named."""

import math
import time
import warnings

import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq, minimize_scalar

import fblmodel as fbl
from fblmodel.model.instance import Instance
from fblmodel.model.script import script_of

pytestmark = pytest.mark.filterwarnings("error::fblmodel.Caution")


def outage(snr):
    return special.gammainc(4, 1 / snr)


def least_power(f=outage, target=1e-5, gain=1.0, **bounds):
    power = fbl.Variable("power", **({"low": 0.01} | bounds))
    lost = fbl.function(f)(fbl.Parameter("gain", gain) * power)
    return fbl.Model(fbl.Minimize(power), [lost <= target])


@pytest.mark.parametrize("solver", ["ipopt", "slsqp"])
@pytest.mark.parametrize("target", [1e-3, 1e-40])
def test_a_probability_keeps_its_digits(solver, target):
    found = fbl.solve(least_power(target=target), solver=solver, starts=3).objective
    assert found * special.gammaincinv(4, target) == pytest.approx(1, rel=1e-6)


def test_a_tiny_probability_can_be_the_objective():
    share = fbl.Variable("share", low=0.01, high=0.99)
    tails = fbl.function(stats.norm.sf)(np.hstack([40 * share, 30 * (1 - share)]))
    best = minimize_scalar(
        lambda x: np.logaddexp(stats.norm.logsf(40 * x), stats.norm.logsf(30 * (1 - x))),
        bounds=(0.01, 0.99),
        options={"xatol": 1e-12},
    )
    found = fbl.solve(fbl.Model(fbl.Minimize(tails.sum())), starts=2).objective
    assert np.log(found) == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize(
    "f",
    [
        special.exp1,
        np.cosh,
        lambda x: special.gammaincc(2, x),
        lambda x: special.lambertw(1 / x).real,
        lambda x: -special.sici(x)[0],
        lambda x: special.erfc(x),
        lambda x: special.spherical_yn(0, 1.0) + special.ndtri(1 / (1 + x)),
    ],
)
@pytest.mark.parametrize("size", [2, 2500])
def test_a_ufunc_takes_expressions_of_any_size(f, size):
    x = fbl.Variable("x", low=0.2, high=2.5)
    scales = np.linspace(0.9, 1.1, size)
    least = min(f(scales * x).mean() + x / 3 for x in np.linspace(0.2, 2.5, 300))
    result = fbl.solve(fbl.Model(fbl.Minimize(f(scales * x).mean() + x / 3)))
    assert least - 2e-5 <= result.objective <= least + 1e-9


def test_a_function_that_takes_no_arrays_or_mixes_them_is_called_on_each_element():
    x, weights = fbl.Variable("x", 3, low=0.1, high=5), np.array([1.0, 2.0, 3.0])
    point = fbl.Model(fbl.Minimize(x.sum())).evaluate({"x": [1, 2, 4]})
    assert point.value(fbl.function(math.gamma)(x)).tolist() == [1, 1, 6]
    mixing = fbl.function(lambda x: np.cumsum(x * weights)[-1] * np.ones_like(x))
    assert point.value(mixing(x)).tolist() == [6, 12, 24]
    bound = fbl.function(lambda x, count, by: sum(x * by for _ in range(count)))
    assert point.value(bound(x, 2, by=weights)).tolist() == bound([1, 2, 4], 2, by=weights).tolist()


@pytest.mark.parametrize("size", [3, 20])
def test_a_function_of_whole_arrays_may_return_an_array(size):
    def rates(power, gain):
        return np.array([np.log1p(gain * power).sum(), power.max() - power.min()])

    power, gain = fbl.Variable("power", size, low=0), np.linspace(1, 2, size)
    both = fbl.function(rates, elementwise=False)(power, fbl.Parameter("gain", gain))
    result = fbl.solve(fbl.Model(fbl.Minimize(power.sum()), [both[0] >= size]), starts=2)
    level = np.exp(1 - np.log(gain).mean())
    np.testing.assert_allclose(result.values["power"], level - 1 / gain, rtol=1e-5)


def test_it_works_with_integers():
    antennas, power = fbl.Variable("n", low=1, high=12, kind="integer"), fbl.Variable("p", low=0.01)
    rule = special.gammainc(antennas, 1 / power) <= 1e-5
    result = fbl.solve(fbl.Model(fbl.Minimize(power + antennas), [rule]))
    costs = [n + 1 / special.gammaincinv(n, 1e-5) for n in range(1, 13)]
    assert (result.values["n"], result.objective) == (
        np.argmin(costs) + 1,
        pytest.approx(min(costs)),
    )


def test_it_works_in_batches_and_in_verify():
    def inversion(k):
        return {"power": 1 / special.gammaincinv(4, 1e-5) / k.gain}

    model, draws = least_power(lambda snr: outage(snr)), {"gain": np.array([0.5, 2.0])}
    batch = fbl.solve_many(model, draws, jobs=2)
    np.testing.assert_allclose(batch.objective * draws["gain"], 1 / special.gammaincinv(4, 1e-5))
    assert fbl.verify(model, allocation=inversion, draws=draws, proof=False).passed
    scope = {}
    exec("\n".join(script_of(Instance(model))), scope)
    assert scope["model"].evaluate({"power": 9}).constraints.slack[0] == 1e-5 - outage(9)


def test_a_stored_study_knows_its_table(tmp_path):
    def study(last):
        table = PchipInterpolator([0, 1, 2, 9], [1, 0.1, 0.01, last])
        model = least_power(lambda snr: table(snr), 0.005, high=4)
        return fbl.sweep(model, "gain", [2.0], out=tmp_path / "study", progress=False)

    assert study(1e-4).equals(study(1e-4))
    with pytest.raises(fbl.InputError, match=r"another|differ"):
        study(1e-5)


def test_there_is_no_proof_and_no_export_unless_it_takes_data_alone():
    result = fbl.solve(least_power(), "global")
    assert result.status == "converged"
    assert "no proof, since outage is known only by its values" in result.notes[0]
    with pytest.raises(fbl.InputError, match="outage is known only by its values"):
        fbl.to_pyomo(least_power())
    x = fbl.Variable("x", low=0, high=9)
    of_data = fbl.Model(fbl.Minimize(x), [special.erfc(x) <= special.exp1(fbl.Parameter("a", 3.0))])
    proof = fbl.solve(of_data, "global")
    assert (proof.status, proof.objective) == (
        "optimal",
        pytest.approx(special.erfcinv(special.exp1(3))),
    )


def broken(snr):
    raise KeyError("no such table")


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (broken, r"broken\(.*\) raised KeyError: 'no such table'"),
        (lambda snr: np.nan * snr, r"<lambda on line \d+>\(.*\) returned NaN"),
        (lambda snr: [snr, snr], "must return one real number"),
        (lambda snr: None, "returned None"),
    ],
)
def test_a_fault_is_named_and_nothing_is_printed(f, message, capfd):
    with pytest.raises(fbl.SolverError, match=message):
        fbl.solve(least_power(f, target=2.0), starts=2)
    assert capfd.readouterr() == ("", "")


def test_an_answer_at_the_edge_of_a_functions_domain_warns():
    with pytest.warns(fbl.Caution, match="raised ValueError: math domain error"):
        result = fbl.solve(least_power(lambda snr: math.sqrt(snr - 5), 2.0, start=6.0), starts=1)
    assert result.objective == pytest.approx(5, abs=1e-2)


def test_a_kink_at_the_answer_is_named():
    def table(x):
        return np.interp(x, [0, 2, 5], [3, 1, 4])

    x = fbl.Variable("x", low=0, high=5)
    with warnings.catch_warnings(action="error"), pytest.raises((fbl.Error, fbl.Caution)) as caught:
        fbl.solve(fbl.Model(fbl.Minimize(fbl.function(table)(x))), starts=2)
    assert "table is not smooth at table(" in str(caught.value)


def test_the_time_limit_ends_a_slow_function():
    calls = []

    def slow(snr):
        calls.append(math.exp(snr * 0))
        time.sleep(0.05)
        return outage(snr)

    result = fbl.solve(least_power(slow, start=100.0), time_limit=1)
    assert result.status == "time_limit"
    assert len(calls) < 45


def test_an_interrupt_within_the_solver_reaches_the_caller():
    import threading

    def interrupted(snr):
        if threading.current_thread() is not threading.main_thread():
            raise KeyboardInterrupt
        return outage(snr)

    with pytest.raises(KeyboardInterrupt):
        fbl.solve(least_power(interrupted))


@pytest.mark.parametrize("shape", [(), 3, 100])
@pytest.mark.parametrize(
    ("write", "advice"),
    [
        (lambda x: stats.ncx2.sf(x, 2, 1), r"SciPy's ncx2.sf .* fbl.function\(f\)"),
        (special.logsumexp, r"SciPy's logsumexp .* np.log\(np.exp\(x\).sum\(\)\)"),
        (stats.norm.sf, "fbl.q and"),
        (PchipInterpolator([0, 1], [0, 1]), r"SciPy's PchipInterpolator .* fbl.function"),
        (lambda x: np.interp(x, [0, 1], [0, 1]), "fbl.function"),
        (np.floor, "integer Variable"),
    ],
)
def test_a_refusal_gives_advice_that_fits(write, advice, shape):
    with pytest.raises(fbl.InputError, match=advice) as caught:
        write(fbl.Variable("x", shape))
    assert not any(word in str(caught.value) for word in ("v.rate", "v.served", "sorting"))


def test_a_scenario_is_told_to_become_a_model():
    rule = fbl.Constraint("special", lambda v: special.exp1(v.snr) <= 1)
    with pytest.raises(fbl.InputError, match=r"exp1 .* write the problem as a Model"):
        fbl.Scenario([1, 2], 1e-5, 10, 200, constraints=[rule])


def test_a_rule_on_a_value_that_crosses_zero_can_bind():
    x = fbl.Variable("x", low=2, high=3)
    result = fbl.solve(fbl.Model(fbl.Minimize(x), [special.j0(x) == 0]), starts=2)
    assert result.objective == pytest.approx(brentq(special.j0, 2, 3))


@pytest.mark.parametrize("width", [1e5, 2e7])
def test_a_narrow_band_far_from_zero_is_smooth(width):
    def loss(hertz):
        return (offset := (hertz - 2.4e9) / width) ** 2 + np.exp(offset)

    hertz = fbl.Variable("hertz", low=2.4e9 - width, high=2.4e9 + width)
    result = fbl.solve(fbl.Model(fbl.Minimize(fbl.function(loss)(hertz))), starts=2)
    assert result.objective == pytest.approx(minimize_scalar(lambda u: u**2 + np.exp(u)).fun)


def test_a_step_in_a_rule_is_named_and_not_taken_for_infeasible():
    x = fbl.Variable("x", low=0, high=20)
    with pytest.warns(fbl.Caution, match="floor is not smooth"):
        result = fbl.solve(fbl.Model(fbl.Minimize(x), [fbl.function(np.floor)(x) >= 3]), starts=3)
    assert result.status == "stalled"
    assert 3 <= result.objective < 3.1


def test_a_function_that_reduces_is_asked_about():
    x = fbl.Variable("x", 2, low=1, high=2)
    with pytest.warns(fbl.Caution, match="logsumexp was applied to each .* elementwise=False"):
        fbl.solve(fbl.Model(fbl.Minimize(fbl.function(special.logsumexp)(x).sum())), starts=1)

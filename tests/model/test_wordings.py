"""Huge bounds, big-M switches, logarithms and tiny units do not change a model's optimum.

The optima come from closed forms, from enumeration of the switches, or from SciPy on the plain
wording.
"""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import log_ndtr

import fblmodel as fbl

OPTIMA = {}


def optimum(value):
    def record(build):
        OPTIMA[build] = value
        return build

    return record


def binary(shape=()):
    return fbl.Variable("on", shape, low=0, high=1, kind="integer")


def bits_at(snr):
    return fbl.max_bits(snr, 1e-5, 200)


def snr_for(error):
    return fbl.required_snr(256, error, 200)


@optimum(bits_at(10))
def bound_of_1e15_beside_a_rule():
    p = fbl.Variable("p", low=0, high=1e15)
    return fbl.Maximize(bits_at(p)), [p <= 10]


@optimum(5)
def the_same_on_an_integer():
    n = fbl.Variable("n", low=0, high=1e15, kind="integer")
    return fbl.Maximize(n), [n <= 5.5]


@optimum(bits_at(5))
def power_in_picowatts():
    p = fbl.Variable("p", low=0)
    return fbl.Maximize(bits_at(p / 1e-13)), [p <= 5e-13]


def admission(rule, cap):
    """Two users fall 2% short of the power that both would need."""
    p, on = fbl.Variable("p", 2, low=0, high=10), binary(2)
    error = fbl.error_probability(p, 256, 200)
    return fbl.Maximize(on.sum()), [rule(error, cap, on), p.sum() <= 1.96 * snr_for(cap)]


@optimum(1)
def switch_beside_a_small_error():
    return admission(lambda error, cap, on: error <= cap + (1 - on), 1e-9)


@optimum(1)
def switch_beside_an_error_below_rounding():
    return admission(lambda error, cap, on: error <= cap * on + (1 - on), 1e-20)


@optimum(1)
def big_m_as_a_parameter():
    big = fbl.Parameter("big", 1e9)
    return admission(lambda error, cap, on: error <= cap + big * (1 - on), 1e-9)


@optimum(1)
def switch_as_a_factor():
    return admission(lambda error, cap, on: on * error <= cap * on, 1e-9)


@optimum(0)
def big_m_on_the_bits():
    p, on = fbl.Variable("p", low=0, high=2.1), binary()
    return fbl.Maximize(on), [bits_at(p) >= 256 - 1e9 * (1 - on)]


@optimum(snr_for(1e-5))
def weight_of_zero_on_a_rule():
    p, weight = fbl.Variable("p", 2, low=0, high=10), fbl.Parameter("weight", [1.0, 0.0])
    error = fbl.error_probability(p, 256, 200)
    return fbl.Minimize(p.sum()), [weight * error <= weight * 1e-5]


@optimum(-1.25)
def parameter_as_the_exponent_of_a_negative_base():
    x = fbl.Variable("x", low=-3, high=4)
    return fbl.Minimize((x + 1) ** fbl.Parameter("a", 2.0) + x), []


@optimum(0)
def parameter_as_the_exponent_of_zero():
    x = fbl.Variable("x", low=0, high=4)
    return fbl.Minimize(x ** fbl.Parameter("a", 2.0) + x), []


def in_decades(p):
    return np.log10(fbl.error_probability(p, 128, 400)) <= -5


@optimum(fbl.max_bits(20, 1e-5, 400))
def logarithm_of_an_error_that_underflows():
    p = fbl.Variable("p", low=0, high=20)
    return fbl.Maximize(fbl.max_bits(p, 1e-5, 400)), [in_decades(p)]


@optimum(10)
def the_same_over_the_whole_feasible_set():
    p = fbl.Variable("p", low=0, high=20)
    return fbl.Minimize(p), [in_decades(p), p >= 10]


@optimum(brentq(lambda t: log_ndtr(-t) + 2000, 1, 100))
def limit_on_a_logarithm_beyond_floats():
    t = fbl.Variable("t", low=0, high=100)
    return fbl.Minimize(t), [np.log(fbl.q(t)) <= -2000]


@optimum(log_ndtr(-80) + log_ndtr(-20))
def sum_of_logarithms_beyond_floats():
    t = fbl.Variable("t", 2, low=0, high=80)
    return fbl.Minimize(np.log(fbl.q(t)).sum()), [t.sum() <= 100]


@optimum(-85.395204)
def logarithm_of_a_small_chance_of_success():
    p = fbl.Variable("p", 2, low=0, high=10)
    error = fbl.error_probability(np.array([1, 0.5]) * p, 256, 200)
    return fbl.Maximize(np.log(1 - error).sum()), [p.sum() <= 1.5]


@optimum(7.08194e-92)
def small_chance_of_success():
    p = fbl.Variable("p", low=0, high=100)
    overheard = 1 - fbl.error_probability(0.1 * p, 128, 100)
    return fbl.Minimize(overheard), [fbl.error_probability(3 * p, 128, 100) <= 1e-5]


@optimum(-fbl.q_inverse(1e-20))
def limit_on_a_small_chance_of_success():
    t = fbl.Variable("t", low=-30, high=30)
    return fbl.Maximize(t), [1 - fbl.q(t) <= 1e-20]


@optimum(2 * fbl.q(10))
def sum_of_small_chances_of_success():
    t = fbl.Variable("t", 2, low=-30, high=0)
    return fbl.Minimize((1 - fbl.q(t)).sum()), [t.sum() >= -20]


@optimum(0)
def epigraph_variable_at_zero():
    p, miss = fbl.Variable("p", low=0, high=10), fbl.Variable("miss")
    return fbl.Minimize(miss), [abs(bits_at(p) - 256) <= miss]


@optimum(fbl.error_probability(6, 256, 200))
def epigraph_variable_over_tiny_errors():
    p, worst = fbl.Variable("p", 2, low=0), fbl.Variable("worst", low=0, high=1)
    return fbl.Minimize(worst), [fbl.error_probability(p, 256, 200) <= worst, p.sum() <= 12]


@optimum(0)
def objective_named_by_an_equation():
    x, cost = fbl.Variable("x", 2, low=-2, high=2), fbl.Variable("cost", low=-1, high=50)
    return fbl.Minimize(cost), [cost == 30 * (x[1] - x[0] ** 2) ** 2 + (x[0] - 0.5) ** 2]


@optimum(2)
def bound_on_a_named_objective():
    x, cost = fbl.Variable("x", low=-2, high=2), fbl.Variable("cost", low=2, high=50)
    return fbl.Minimize(cost), [cost == x**2 + 1]


@optimum(1)
def times_with_a_huge_bound_in_a_cycle():
    x, on = fbl.Variable("x", 2, low=0, high=1e12), binary()
    return fbl.Minimize(on), [x[0] >= x[1] + 1 - on, x[1] >= x[0]]


@optimum(1.0259183522)
def five_nines_of_a_product():
    p = fbl.Variable("p", low=0, high=10)
    success = np.exp(-1e-7 / p) * (1 - fbl.error_probability(p, 128, 200))
    return fbl.Minimize(p), [success >= 1 - 1e-5]


@optimum(3**0.6)
def root_at_zero():
    x, y = (fbl.Variable(name, low=0, high=5) for name in "xy")
    return fbl.Minimize(x**0.6 + y**0.6), [x + y * (1 + x) == 3, y <= 2.5]


@optimum(-0.25)
def bounded_by_a_parabola_alone():
    p, amplitude = fbl.Variable("p", low=0), fbl.Variable("amplitude")
    return fbl.Minimize(p + amplitude), [p >= amplitude**2]


@optimum(5)
def equation_with_two_roots():
    x = fbl.Variable("x", low=0, high=10)
    return fbl.Maximize(x), [(x - 3) ** 2 == 4]


@optimum(snr_for(1e-5) - 5)
def user_worth_admitting():
    p, on = fbl.Variable("p", low=0, high=10), binary()
    return fbl.Minimize(p - 5 * on), [bits_at(p) >= 256 - 1e4 * (1 - on)]


@optimum(np.floor(bits_at(2)) - 32)
def whole_payload_times_a_switch():
    bits, on = fbl.Variable("bits", low=0, high=1e6, kind="integer"), binary()
    return fbl.Maximize(on * (bits - 32)), [on * bits <= bits_at(2)]


@pytest.mark.parametrize("method", ["local", "global"])
@pytest.mark.parametrize("build", OPTIMA, ids=lambda build: build.__name__)
def test_both_methods_reach_the_optimum_and_no_bound_excludes_it(build, method):
    objective, rules = build()
    result, right = fbl.solve(fbl.Model(objective, rules), method, time_limit=20), OPTIMA[build]
    assert result.objective == pytest.approx(right, rel=1e-5, abs=0 if right else 1e-6)
    assert result.bound is None or objective.sense * (result.bound - right) >= -1e-7 * abs(right)


@pytest.mark.parametrize("method", ["local", "global"])
def test_nine_nines_are_not_met_by_eight(method):
    snr = fbl.Variable("snr", low=1, high=1e8)
    with pytest.raises(fbl.InfeasibleError):
        fbl.solve(fbl.Model(fbl.Minimize(snr), [np.exp(-1 / snr) >= 1 - 1e-9]), method)


def test_rules_that_contradict_each_other_are_not_met_far_out():
    x = fbl.Variable("x", 2, low=0, high=1e12)
    with pytest.raises(fbl.InfeasibleError):
        fbl.solve(fbl.Model(fbl.Maximize(x.sum()), [x[0] + 1 <= x[1], x[1] + 1 <= x[0]]), starts=3)


def test_a_reliability_in_a_variable_does_not_hide_a_miss():
    p, reliability = fbl.Variable("p", low=0, high=1.25), fbl.Variable("reliability", high=1)
    rules = [reliability <= 1 - fbl.error_probability(p, 128, 200), reliability >= 1 - 1e-9]
    with pytest.raises(fbl.InfeasibleError):
        fbl.solve(fbl.Model(fbl.Minimize(p), rules), starts=3)


def test_a_new_exponent_gives_a_new_answer():
    x, exponent = fbl.Variable("x", low=-2, high=1), fbl.Parameter("exponent", 2.0)
    batch = fbl.solve_many(fbl.Model(fbl.Minimize(x**exponent)), {"exponent": [2, 3, 0.5]})
    np.testing.assert_allclose(batch.objective, [0, -8, 0], atol=1e-8)


def test_a_whole_exponent_on_a_base_of_either_sign_is_refused():
    x, n = fbl.Variable("x", low=-2, high=1), fbl.Variable("n", low=1, high=3, kind="integer")
    with pytest.raises(fbl.InputError, match="must not be negative"):
        fbl.solve(fbl.Model(fbl.Minimize(x**n)))


@pytest.mark.parametrize("root", [0.3, 1e-3, 1e-5])
def test_an_equation_is_met_by_a_small_variable_beside_a_large_constant(root):
    def curve(x):
        return np.log(60 + fbl.max_bits(np.log1p(abs(x - 19)), 1e-7, 200))

    x = fbl.Variable("x", low=-20, high=10)
    result = fbl.solve(fbl.Model(fbl.Minimize(x**2), [curve(x) == curve(root)]), starts=3)
    assert result.values["x"] == pytest.approx(root, rel=1e-6, abs=0)


def test_an_equation_on_an_error_is_met_by_a_whole_number():
    n = fbl.Variable("n", low=0, high=3, kind="integer")
    error = fbl.error_probability(1.44 * (0.1 + abs(n - 0.57)), 551, 400)
    assert fbl.solve(fbl.Model(fbl.Minimize(n), [error == 5.239045163118013e-06])).objective == 2

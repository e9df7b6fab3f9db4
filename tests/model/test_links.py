"""Any argument of a link may be an expression, under fading and by any kind."""

import warnings

import numpy as np
import pytest

import fblmodel as fbl

FADING = fbl.Fading(antennas=2)
OPTIONS = [
    {"fading": FADING},
    *({"kind": k} for k in ("random-coding", "meta-converse", "5g-ldpc")),
]
pytestmark = pytest.mark.filterwarnings("error::fblmodel.Caution")


def test_the_best_length_under_fading_agrees_with_a_loop_and_with_monte_carlo():
    length = fbl.Variable("length", low=50, high=600, kind="integer")
    error = fbl.error_probability(8.0, 256, length, fading=FADING)
    result = fbl.solve(fbl.Model(fbl.Minimize(length + 4000 * error)), starts=2)
    lengths = np.arange(50, 601)
    costs = lengths + 4000 * fbl.error_probability(8.0, 256, lengths, fading=FADING)
    assert (result.values["length"], result.objective) == (
        lengths[costs.argmin()],
        pytest.approx(costs.min()),
    )
    gains = np.random.default_rng(0).gamma(2, size=1_000_000)
    drawn = fbl.error_probability(8 * gains, 256, result.values["length"])
    assert abs(drawn.mean() - result.value(error)) < 4 * drawn.std() / 1000


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_expressions_have_the_values_of_numbers(options):
    x = fbl.Variable("x", 4, low=0)
    point = fbl.Model(fbl.Minimize(x.sum())).evaluate({"x": [2.0, 220.5, 200.5, 0.01]})
    for link, second in ((fbl.error_probability, 1), (fbl.max_bits, 3)):
        with warnings.catch_warnings(action="ignore"):
            right = link(2.0, point.values["x"][second], 200.5, **options)
        assert point.value(link(x[0], x[second], x[2], **options)) == pytest.approx(right, rel=1e-8)


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_least_snr_is_the_required_one(options):
    snr, bits = fbl.Variable("snr", low=0), fbl.Parameter("bits", 256)
    for rule in (
        fbl.error_probability(snr, bits, 200, **options) <= 1e-3,
        fbl.max_bits(snr, fbl.Parameter("error", 1e-3), 200, **options) >= bits,
    ):
        found = fbl.solve(fbl.Model(fbl.Minimize(snr), [rule]), starts=1).objective
        assert found == pytest.approx(fbl.required_snr(256, 1e-3, 200, **options), rel=1e-6)


def test_an_answer_beyond_a_bounds_checked_range_warns():
    snr = fbl.Variable("snr", low=0)
    rule = fbl.error_probability(snr, 256, 200, "random-coding") <= 1e-20
    with pytest.warns(fbl.Caution, match="extrapolated, and is no bound"):
        fbl.solve(fbl.Model(fbl.Minimize(snr), [rule]), starts=1)


def test_an_infinite_length_gives_shannons_rate():
    rates = fbl.rate(3.0, 1e-5, [200, np.inf])
    assert rates.tolist() == [fbl.rate(3.0, 1e-5, 200), np.log1p(3)]
    snr = fbl.Variable("snr", low=0)
    result = fbl.solve(fbl.Model(fbl.Minimize(snr), [fbl.rate(snr, 1e-5, np.inf) >= 1]), starts=1)
    assert result.objective == pytest.approx(np.expm1(1))


def test_a_gap_may_be_an_expression_and_a_fading_may_not():
    gap = fbl.Variable("gap", low=0, high=9)
    model = fbl.Model(fbl.Maximize(gap), [fbl.max_bits(4, 1e-5, 200, gap_db=gap) >= 256])
    right = fbl.to_db(4 / fbl.required_snr(256, 1e-5, 200))
    assert fbl.solve(model, starts=1).objective == pytest.approx(right)
    with pytest.raises(fbl.InputError, match="rician_k takes numbers"):
        fbl.Fading(2, gap)

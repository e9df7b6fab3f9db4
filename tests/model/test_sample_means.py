"""An answer that rests on a few draws of a mean warns, and a sound one does not."""

import numpy as np
import pytest

import fblmodel as fbl

pytestmark = pytest.mark.filterwarnings("error::fblmodel.Caution")


def least_power(count, target, as_success=False):
    power = fbl.Variable("power", low=0)
    gains = fbl.Parameter("gains", np.random.default_rng(0).exponential(size=count))
    errors = fbl.error_probability(gains * power, 128, 200)
    rule = (1 - errors).mean() >= 1 - target if as_success else errors.mean() <= target
    return fbl.Model(fbl.Minimize(power), [rule])


@pytest.mark.parametrize("count", [20, 100, 5000])
@pytest.mark.parametrize("as_success", [False, True])
def test_a_target_that_the_draws_cannot_show_warns(count, as_success):
    with pytest.warns(fbl.Caution, match=rf"mean over {count:,} draws.* about 10,000,000 draws"):
        result = fbl.solve(least_power(count, 1e-5, as_success), starts=1)
    assert "only about 1 carry it" in result.notes[0]


def test_a_batch_and_a_study_warn_once():
    model = least_power(100, 1e-5)
    draws = {"gains": np.random.default_rng(1).exponential(size=(2, 100))}
    with pytest.warns(fbl.Caution, match="2 of 2 draws") as caught:
        batch = fbl.solve_many(model, draws, starts=1)
    assert (len(caught), list(batch.notes)) == (1, [0, 1])
    with pytest.warns(fbl.Caution, match="rests on a mean"):
        fbl.sweep(model, "power", [1e6], draws=draws, progress=False)


def test_enough_draws_do_not_warn():
    assert fbl.solve(least_power(5000, 0.05), starts=1).notes == ()


def test_a_mean_that_hardly_matters_does_not_warn():
    bits, snr = fbl.Variable("bits", low=1), np.random.default_rng(0).gamma(8, 5, 200)
    goodput = bits * (1 - fbl.error_probability(snr, bits, 200).mean())
    assert fbl.solve(fbl.Model(fbl.Maximize(goodput)), starts=1).notes == ()


def test_a_mean_over_users_does_not_warn():
    power = fbl.Variable("power", 10, low=0, high=1)
    errors = fbl.error_probability(np.linspace(1.5, 9, 10) * power, 128, 200)
    assert fbl.solve(fbl.Model(fbl.Minimize(errors.mean())), starts=1).notes == ()


def with_errors(rule):
    power = fbl.Variable("power", low=0)
    gains = np.random.default_rng(0).exponential(size=2000)
    return fbl.Model(fbl.Minimize(power), [rule(fbl.error_probability(gains * power, 256, 200))])


@pytest.mark.parametrize(
    "mean", [lambda e: e @ np.full(2000, 5e-4), lambda e: (e / 2000).sum(), np.average]
)
def test_a_mean_in_other_words_warns(mean):
    with pytest.warns(fbl.Caution, match="about 10,000,000 draws"):
        fbl.solve(with_errors(lambda errors: mean(errors) <= 1e-5), starts=1)


def test_a_sound_mean_of_small_means_does_not_warn():
    model = with_errors(lambda errors: errors.reshape(40, 50).mean(axis=0).mean() <= 0.05)
    assert fbl.solve(model, starts=1).notes == ()

"""The mean error over fading agrees with quadrature and simulation, and can be optimised."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import fblmodel as fbl
from support.paths import DATA
from support.scenarios import EXAMPLE

FADING = list(pd.read_csv(DATA / "fading.csv").itertuples())
GAINS = np.array([0.5, 2.0])


@pytest.mark.parametrize("row", FADING, ids=lambda row: row.Index)
def test_the_mean_error_and_its_inverses_match_direct_quadrature(row):
    link = {"blocklength": row.blocklength, "fading": fbl.Fading(row.antennas, row.rician_k)}
    snr = fbl.from_db(row.mean_snr_db)
    assert fbl.error_probability(snr, row.bits, **link) == pytest.approx(row.error, rel=1e-7, abs=0)
    assert fbl.required_snr(row.bits, row.error, **link) == pytest.approx(snr, rel=1e-7)
    assert fbl.max_bits(snr, row.error, **link) == pytest.approx(row.bits, rel=1e-7)


@pytest.mark.parametrize("dispersion", ["awgn", "iid", "unit"])
def test_the_mean_error_matches_monte_carlo(dispersion):
    rng, draws = np.random.default_rng(0), 400_000
    scatter = (rng.normal(size=(draws, 2)) + 1j * rng.normal(size=(draws, 2))) / np.sqrt(2)
    gains = (np.abs(np.sqrt(3 / 4) + np.sqrt(1 / 4) * scatter) ** 2).sum(axis=1)
    errors = fbl.error_probability(1.5 * gains, 100, 100, dispersion=dispersion)
    found = fbl.error_probability(1.5, 100, 100, dispersion=dispersion, fading=fbl.Fading(2, 3))
    assert found == pytest.approx(errors.mean(), abs=4 * errors.std() / np.sqrt(draws))


def test_fading_broadcasts_and_has_sound_ends():
    fading, snr, bits = fbl.Fading(2), np.array([0, 1, 100])[:, None], [64, 256]
    errors = fbl.error_probability(snr, bits, 200, fading=fading)
    assert errors[0].tolist() == [1, 1]
    assert errors[2, 1] == pytest.approx(fbl.error_probability(100, 256, 200, fading=fading))
    assert fbl.max_bits([0, 1], 1e-9, 200, fading=fbl.Fading()).tolist() == [0, 0]


@pytest.mark.parametrize("fading", [fbl.Fading(), fbl.Fading(4, 2)])
@pytest.mark.parametrize("method", ["local", "global"])
def test_the_least_power_without_channel_knowledge(fading, method):
    power = fbl.Variable("power", shape=2, low=0)
    error = fbl.error_probability(GAINS * power, [256, 128], 200, fading=fading, gap_db=1)
    model = pickle.loads(pickle.dumps(fbl.Model(fbl.Minimize(power.sum()), [error <= 1e-5])))
    right = fbl.required_snr([256, 128], 1e-5, 200, fading=fading, gap_db=1) / GAINS
    result = fbl.solve(model, method, starts=3)
    assert result.objective == pytest.approx(right.sum(), rel=1e-7)
    assert result.status == ("optimal" if method == "global" else "converged")


@pytest.mark.parametrize("function", [fbl.error_probability, fbl.max_bits])
def test_a_sum_over_fading_links_matches_a_scalar_search(function):
    level, sense = (256, 1) if function is fbl.error_probability else (1e-3, -1)

    def cost(first):
        power = np.hstack([first, 300 - first])
        return sense * function(GAINS * power, level, 200, fading=fbl.Fading(2)).sum()

    result = fbl.solve(fbl.Model(fbl.Minimize(cost(fbl.Variable("x", low=0, high=300)))), starts=2)
    right = minimize_scalar(cost, bounds=(50, 250), options={"xatol": 1e-3})
    assert result.objective == pytest.approx(right.fun, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fbl.Fading(0), "antennas"),
        (lambda: fbl.Fading(1, -3), "rician_k"),
        (lambda: fbl.required_snr(99, 1e-3, 200, fading=4), r"Fading\("),
        (lambda: fbl.required_snr(99, 1e-3, 200, "5g-ldpc", fading=fbl.Fading()), "gap_db"),
        (lambda: fbl.max_bits(9, 1e-3, 200, "random-coding", fading=fbl.Fading()), "AWGN"),
        (lambda: fbl.max_bits(9, 1e-3, 200, gap_db=-1), "gap_db"),
        (lambda: EXAMPLE.replace(gap_db=np.nan), "gap_db"),
    ],
)
def test_what_is_not_covered_is_refused(call, message):
    with pytest.raises(fbl.InputError, match=message):
        call()


@pytest.mark.parametrize("fading", [fbl.Fading(1, 100), fbl.Fading(4, 25), fbl.Fading(64, 10)])
def test_least_power_with_a_strong_line_of_sight(fading):
    power = fbl.Variable("power", low=0, high=100)
    error = fbl.error_probability(power, 256, 200, fading=fading)
    result = fbl.solve(fbl.Model(fbl.Minimize(power), [error <= 1e-7]))
    needed = fbl.required_snr(256, 1e-7, 200, fading=fading)
    assert result.objective == pytest.approx(needed, rel=1e-6)


def test_the_fading_error_is_continuous_at_no_payload():
    none, tiny = fbl.error_probability(1, [0, 1e-9], 200, fading=fbl.Fading())
    assert none == pytest.approx(tiny, rel=1e-6)
    assert none == pytest.approx(4.86e-3, rel=1e-3)

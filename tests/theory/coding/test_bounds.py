"""The coding bounds agree with reference values, and are ordered over their whole range."""

import csv
import json

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import betainc

import fblmodel as fbl
from support.paths import DATA
from support.scenarios import PAPER

BOUNDS = ["random-coding", "sphere-packing", "meta-converse"]


def columns(name):
    with (DATA / name).open() as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


@pytest.mark.parametrize("kind", BOUNDS)
def test_the_reference_points(kind):
    table = columns("coding_bounds.csv")
    found = fbl.rate_bound(fbl.from_db(table["snr_db"]), table["error"], table["blocklength"], kind)
    np.testing.assert_allclose(
        found * table["blocklength"], table[kind.replace("-", "_")], atol=0.01, rtol=0
    )


def test_the_meta_converse_matches_spectre():
    table = columns("spectre_awgn.csv")
    found = fbl.rate_bound(
        fbl.from_db(table["snr_db"]), table["error"], table["blocklength"], BOUNDS[2]
    )
    looser_there = (table["blocklength"] == 1000) & (table["snr_db"] == 10)
    np.testing.assert_allclose(
        found[~looser_there], table["meta_converse"][~looser_there], atol=1e-7, rtol=0
    )
    assert (found < table["meta_converse"])[looser_there].all()


@pytest.mark.parametrize("length", [10, 25])
@pytest.mark.parametrize("snr", [0.01, 0.5, 30])
@pytest.mark.parametrize("error", [1e-6, 0.4])
def test_short_packets_against_scipys_distributions(snr, error, length):
    n, m = 2 * length, 2 * length + 1
    rival, packing, meta = (length * fbl.rate_bound(snr, error, length, kind) for kind in BOUNDS)
    level = stats.ncx2.isf(error, m, m / snr)
    assert meta == pytest.approx(
        -stats.ncx2.logcdf(level / (1 + snr), m, m * (1 + snr) / snr), rel=1e-5
    )
    assert packing == pytest.approx(
        -stats.t.logsf(stats.nct.ppf(error, n, np.sqrt(m * snr)), n), rel=1e-5
    )

    def lost(t):  # sqrt(n − 1) cot θ
        half_cap = betainc((n - 1) / 2, 0.5, (n - 1) / (n - 1 + t * t)) / 2
        cap = half_cap if t > 0 else 1 - half_cap
        return min(1, np.expm1(rival) * cap) * stats.nct.pdf(t, n - 1, np.sqrt(n * snr))

    edges = stats.nct.ppf(
        [1e-12, 1e-8, 1e-6, 1e-3, 0.1, 0.4, 0.9, 1 - 1e-9], n - 1, np.sqrt(n * snr)
    )
    total = quad(lost, edges[0], edges[-1], points=edges[1:-1], epsabs=0, epsrel=1e-6, limit=200)[0]
    assert total == pytest.approx(error, rel=1e-4)


@pytest.mark.parametrize("length", [10, 37, 1000, 100_000])
def test_the_whole_range_is_finite_ordered_and_monotone(length):
    snr, error = fbl.from_db(np.linspace(-20, 50, 11))[:, None], np.geomspace(1e-15, 0.4, 7)
    tables = np.array([fbl.rate_bound(snr, error, length, kind) for kind in BOUNDS])
    assert np.isfinite(tables).all()
    assert tables.min() > 0
    for axis in range(3):
        assert (np.diff(tables, axis=axis) > 0).all()


@pytest.mark.parametrize("kind", ["normal", *BOUNDS])
@pytest.mark.parametrize(
    ("snr", "error", "length"),
    [(1e5, 1e-15, 10), (0.01, 0.4, 100_000), (2, 1e-5, 200), (0.3, 0.1, 12)],
)
def test_the_inverses_return_to_their_start(snr, error, length, kind):
    bits = fbl.rate_bound(snr, error, length, kind) * length / np.log(2)
    assert fbl.required_snr(bits, error, length, kind) == pytest.approx(snr, rel=1e-7)
    assert fbl.error_probability(snr, bits, length, kind) == pytest.approx(error, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("n", "k", "db", "error"), [(24, 12, 5.1, 1e-4), (48, 24, 4.27, 1e-4), (128, 64, 5.5, 1.1e-6)]
)
def test_real_codes_lie_under_the_converse(n, k, db, error):
    """Golay, a quadratic-residue code and the CCSDS LDPC code. At rate ½ the SNR is Eb/N0."""
    assert k * np.log(2) < n / 2 * fbl.rate_bound(fbl.from_db(db), error, n // 2, "sphere-packing")


def test_a_random_spherical_code_errs_no_more_than_the_bound_says():
    rng, snr, n, size, trials = np.random.default_rng(0), 0.7, 20, 64, 20_000
    books = rng.normal(size=(trials, size, n))
    books *= np.sqrt(n * snr) / np.linalg.norm(books, axis=2, keepdims=True)
    heard = books[:, 0] + rng.normal(size=(trials, n))
    measured = np.mean(np.einsum("tmn,tn->tm", books, heard).argmax(axis=1) != 0)
    bounds = [fbl.error_probability(snr, 6, n // 2, kind) for kind in BOUNDS[:2]]
    assert bounds[1] < measured < bounds[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fbl.rate_bound(1e6, 1e-3, 100, BOUNDS[0]), "snr is 1000000.*checked"),
        (lambda: fbl.rate_bound(1, [1e-3, 1e-20], 100, BOUNDS[1]), r"error\[1\]"),
        (lambda: fbl.rate_bound(1, 1e-3, 5, BOUNDS[2]), "blocklength is 5"),
        (lambda: fbl.rate_bound(-3, 1e-3, 50, BOUNDS[2]), "dB"),
        (lambda: fbl.rate_bound([1, 2], [0.1] * 3, 50, BOUNDS[2]), "broadcast"),
        (lambda: fbl.rate_bound(1, 1e-3, 100, "sphere"), "sphere-packing"),
        (lambda: fbl.required_snr(5000, 1e-3, 100, BOUNDS[0]), "above 100000"),
        (lambda: fbl.required_snr(1e6, 1e-3, 100), "at most 100"),
        (lambda: fbl.error_probability(100, 10, 100, BOUNDS[1]), "below 1e-15"),
    ],
)
def test_what_has_not_been_checked_is_refused(call, message):
    with pytest.raises(fbl.InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("change", "verdict"),
    [
        ({"max_error": 1e-9, "power_budget": 2}, "achievable"),
        ({"max_error": 1e-3, "blocklength": 200, "power_budget": 10}, "open"),
        ({"max_error": 0.3, "power_budget": 0.4, "blocklength": 2000}, "impossible"),
    ],
)
def test_each_verdict(change, verdict):
    result = fbl.solve(PAPER.replace(weight=1, gains=[0, 1, 1, 1], **change))
    table = result.certify()
    assert table.user.tolist() == [str(user) for user in np.flatnonzero(result.served)]
    assert set(table.verdict) == {verdict}
    per_nat = result.scenario.blocklength / np.log(2)
    np.testing.assert_allclose(table.reported_bits, per_nat * result.rate[result.served])
    assert (
        (table.safe_bits <= table.achievable_bits) & (table.achievable_bits < table.safe_bits + 1)
    ).all()


def test_a_bound_that_does_not_hold_is_left_out():
    cell = fbl.Scenario(
        [1, 4], 1e-5, 10, 200, objective="max-min-rate", interference="noma-downlink"
    )
    table = fbl.solve(cell).certify()
    assert table.converse_bits.isna().tolist() == [True, False]
    assert "Gaussian noise" in table.assumes[0]
    tiny = fbl.solve(cell.replace(max_error=1e-30)).certify()
    assert tiny.safe_bits.isna().all()
    assert set(tiny.verdict) == {"open"}


def test_link_gives_each_fourth_from_the_other_three(cli):
    def link(**given):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
        return json.loads(cli("link", *flags, "--json")[1])

    for kind, bits in link(snr_db=3, error=1e-5, blocklength=200)["bits"].items():
        assert link(bits=bits, error=1e-5, blocklength=200)["snr_db"][kind] == pytest.approx(3)
        assert link(snr_db=3, bits=bits, blocklength=200)["error"][kind] == pytest.approx(1e-5)
        assert link(snr_db=3, bits=bits - 1e-6, error=1e-5)["blocklength"][kind] == 200
    assert link(snr_db=30, bits=10, blocklength=200)["error"]["random-coding"] is None
    assert cli("link", "--bits", 9)[0] == 2
    assert json.loads(cli("solve", "--certify", "--json")[1])["certificate"][0]["safe_bits"] > 0


def test_a_waterfall_has_nan_outside_the_checked_range():
    with pytest.warns(fbl.Caution, match="of 7 errors are NaN"):
        errors = fbl.error_probability(fbl.from_db(np.arange(7)), 256, 200, "random-coding")
    assert np.isnan(errors[[0, -1]]).all()
    assert errors[3] == fbl.error_probability(fbl.from_db(3), 256, 200, "random-coding")
    with pytest.raises(fbl.InputError, match=r"above 0\.4"):
        fbl.error_probability(1, 256, 200, "random-coding")

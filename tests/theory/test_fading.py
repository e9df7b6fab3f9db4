"""Fading without channel knowledge, the gap of a real code, and the estimate for 5G's LDPC."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import fblmodel as fbl
from support.paths import DATA
from support.scenarios import EXAMPLE, METHODS

FADING = list(pd.read_csv(DATA / "fading.csv").itertuples())
LDPC = pd.read_csv(DATA / "ldpc_bler.csv")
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
        (lambda: fbl.error_probability(9, fbl.Variable("k"), 200, fading=fbl.Fading()), "draws"),
        (lambda: fbl.max_bits(9, 1e-3, 200, gap_db=-1), "gap_db"),
        (lambda: EXAMPLE.replace(gap_db=np.nan), "gap_db"),
    ],
)
def test_what_is_not_covered_is_refused(call, message):
    with pytest.raises(fbl.InputError, match=message):
        call()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_a_gap_as_a_lower_snr(method):
    result = fbl.solve(EXAMPLE.replace(gap_db=1.9), method)
    right = fbl.solve(EXAMPLE.replace(gains=EXAMPLE.gains / fbl.from_db(1.9)), method)
    assert result.objective == pytest.approx(right.objective, abs=1e-9)
    np.testing.assert_allclose(result.snr, EXAMPLE.gains * result.power)


@pytest.mark.parametrize("method", ["alternating", "global"])
@pytest.mark.parametrize("interference", [None, [[0, 0.05], [0.1, 0]]])
def test_a_rule_sees_the_physical_snr(method, interference):
    rules = [fbl.Constraint("snr", lambda v: v.snr[0] >= 2), fbl.MinBits(200, users=[1])]
    cell = fbl.Scenario(GAINS, 1e-5, 50, 200, constraints=rules, objective="min-power", gap_db=2)
    result = fbl.solve(cell.replace(interference=interference), method)
    np.testing.assert_allclose(result.snr, [2, fbl.required_snr(200, 1e-5, 200, gap_db=2)], 1e-7)
    np.testing.assert_allclose(result.scenario.snr(result.power), result.snr)
    assert result.status == ("optimal" if method == "global" else "converged")


def test_the_gap_by_file_flag_and_sweep(cli, tmp_path):
    text = "gains = [1, 2]\nmax_error = 1e-5\npower_budget = 9\nblocklength = 200\ngap_db = 2\n"
    (tmp_path / "cell.toml").write_text(text)
    cell = fbl.Scenario([1, 2], 1e-5, 9, 200, gap_db=2)
    assert fbl.load_scenario(tmp_path / "cell.toml") == cell
    right = fbl.solve(cell.replace(gap_db=3)).objective
    assert (
        json.loads(cli("solve", tmp_path / "cell.toml", "--gap-db", 3, "--json")[1])["objective"]
        == right
    )
    table = fbl.sweep(cell, "gap_db", [3], draws=[[1, 2]], jobs=1, progress=False)
    assert table.query("metric == 'objective'")["mean"].item() == pytest.approx(right)


def gaps(rows, kind):
    needed = fbl.required_snr(
        *(rows[name].values for name in ("bits", "bler", "blocklength")), kind
    )
    return rows.snr_db - fbl.to_db(needed)


def test_the_estimate_is_the_least_squares_fit():
    assert np.abs(np.polyfit(LDPC.bits / LDPC.blocklength, gaps(LDPC, "5g-ldpc"), 1)).max() < 1e-3


@pytest.mark.parametrize("bits", [100, 500, 2000])
def test_the_fit_holds_on_a_block_size_that_was_left_out(bits):
    rate, gap, is_out = LDPC.bits / LDPC.blocklength, gaps(LDPC, "normal"), LDPC.bits == bits
    missed = gap - np.polyval(np.polyfit(rate[~is_out], gap[~is_out], 1), rate)
    assert np.sqrt(np.mean(missed[is_out] ** 2)) < 0.3


@pytest.mark.filterwarnings("error")
def test_the_estimate_has_inverses_and_warns_only_outside_its_data():
    snr = fbl.required_snr(256, 1e-2, 200, "5g-ldpc")
    assert fbl.error_probability(snr, 256, 200, "5g-ldpc") == pytest.approx(1e-2)
    assert fbl.max_bits(snr, 1e-2, 200, "5g-ldpc") == pytest.approx(256)
    with pytest.warns(fbl.Caution, match=r"estimate.*an error outside 0\.001 to 0\.3"):
        fbl.required_snr(256, 1e-5, 200, "5g-ldpc")


def test_link_shows_the_estimate_and_takes_fading(cli):
    flags = "link", "--bits", 256, "--error", 1e-5
    assert "5g-ldpc is an estimate" in cli(*flags, "--blocklength", 200)[1]
    faded = json.loads(cli(*flags, "--blocklength", 200, "--antennas", 4, "--json")[1])
    assert faded["snr_db"] == {"normal": pytest.approx(10.58, abs=0.005)}
    flags += "--snr-db", 20.83 + 1, "--rician-k", 10, "--gap-db", 1, "--json"
    assert json.loads(cli(*flags)[1])["blocklength"]["normal"] in (200, 201)


def test_a_waterfall_has_nan_outside_the_checked_range():
    with pytest.warns(fbl.Caution, match="of 7 errors are NaN"):
        errors = fbl.error_probability(fbl.from_db(np.arange(7)), 256, 200, "random-coding")
    assert np.isnan(errors[[0, -1]]).all()
    assert errors[3] == fbl.error_probability(fbl.from_db(3), 256, 200, "random-coding")
    with pytest.raises(fbl.InputError, match=r"above 0\.4"):
        fbl.error_probability(1, 256, 200, "random-coding")


def test_a_payload_is_certified_as_a_payload():
    cell = fbl.Scenario([1], 1e-2, 10, 200, objective="min-power", constraints=[fbl.MinBits(256)])
    [row] = fbl.solve(cell).certify().itertuples()
    assert (row.verdict, row.payload_bits, row.safe_bits) == ("achievable", 256, 261)
    deep = cell.replace(gains=[1, 2], max_error=1e-5, power_budget=30, objective="min-max-error")
    table = fbl.solve(deep).certify()
    assert (table.safe_bits > 256).all()
    assert table.assumes.str.contains("1e-15").all()


def test_a_batch_is_certified_draw_by_draw():
    cell = fbl.Scenario(
        [1, 2], 1e-5, 10, 200, interference="noma-downlink", objective="max-min-rate"
    )
    table = fbl.solve_many(cell, [[1, 2], [2, 1]], "alternating").certify()
    assert table.draw.tolist() == [0, 0, 1, 1]
    second = table.query("draw == 1").drop(columns="draw").reset_index(drop=True)
    pd.testing.assert_frame_equal(second, fbl.solve(cell.replace(gains=[2, 1])).certify())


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


def test_a_result_says_what_its_figures_leave_out():
    def faded(v):
        return fbl.error_probability(v.snr, 256, 200, fading=fbl.Fading()) <= 0.5

    cell = fbl.Scenario([1], 1e-5, 100, 200, objective="min-power", constraints=[fbl.MinBits(256)])
    plain = fbl.solve(cell)
    assert (plain.notes, plain.certify().assumes[0]) == ((), "")
    rules = [*cell.constraints, fbl.Constraint("faded", faded)]
    result = fbl.solve(cell.replace(constraints=rules, gap_db=2))
    for word in ("ading", "gap_db"):
        assert word in " ".join(result.notes)
        assert word in result.certify().assumes[0]


def test_link_leaves_the_bounds_without_the_gap(cli):
    flags = "link", "--bits", 256, "--error", 1e-3, "--blocklength", 200, "--json"
    plain, shifted = (json.loads(cli(*flags, "--gap-db", gap)[1]) for gap in (0, 2))
    right = plain["snr_db"] | {"normal": plain["snr_db"]["normal"] + 2}
    assert shifted["snr_db"] == pytest.approx(right)
    assert "2 dB" in shifted["notes"]["normal"]


@pytest.mark.parametrize("seconds", [1e-9, 1e-3, 1e-2])
def test_a_proof_with_little_time_gives_a_feasible_point_or_says_so(seconds):
    power = fbl.Variable("power", low=0)
    model = fbl.Model(fbl.Minimize(power), [fbl.error_probability(power, 256, 200) <= 1e-3])
    try:
        result = fbl.solve(model, "global", time_limit=seconds)
    except fbl.SolverError as failure:
        assert failure.status == "time_limit"
    else:
        assert result.objective >= fbl.required_snr(256, 1e-3, 200) * (1 - 1e-6)

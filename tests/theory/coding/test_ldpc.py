"""The estimate for 5G's LDPC codes fits the simulated error rates."""

import json

import numpy as np
import pandas as pd
import pytest

import fblmodel as fbl
from support.paths import DATA

LDPC = pd.read_csv(DATA / "ldpc_bler.csv")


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

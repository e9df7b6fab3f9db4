"""The estimate for 5G's LDPC codes keeps its fitted gap, and meets some simulated error rates.

tests/benchmarks/ldpc_fit.py checks the whole fit.
"""

import json

import pytest

import fblmodel as fbl

LARGEST_MISS_DB = 0.94  # over all the points of the fit
# These points are from the AWGN tables of NVIDIA's Sionna (Apache-2.0). Each has the payload in
# bits, the blocklength, the SNR in dB and the block error rate.
SIMULATED = [
    (100, 204, -1.4286, 0.027),  # QPSK
    (500, 339, 4.4737, 0.063667),  # 16-QAM
    (500, 184, 10.7895, 0.002667),  # 64-QAM
    (2000, 661, 10.7895, 0.069667),  # 64-QAM
    (2000, 340, 20.2632, 0.038),  # 256-QAM
]


@pytest.mark.parametrize("bits", [100, 500, 1400])
def test_the_gap_is_the_fitted_line(bits):
    estimate = fbl.required_snr(bits, 1e-2, 200, "5g-ldpc")
    gap_db = fbl.to_db(estimate / fbl.required_snr(bits, 1e-2, 200))
    assert gap_db == pytest.approx(1.032 + 0.2456 * bits / 200)


@pytest.mark.parametrize(("bits", "length", "snr_db", "error"), SIMULATED)
def test_the_estimate_is_near_a_simulated_code(bits, length, snr_db, error):
    estimate = fbl.required_snr(bits, error, length, "5g-ldpc")
    assert fbl.to_db(estimate) == pytest.approx(snr_db, abs=LARGEST_MISS_DB)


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

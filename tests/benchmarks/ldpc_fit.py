"""Check the estimate for 5G's LDPC codes against a table of simulated block error rates.

python tests/benchmarks/ldpc_fit.py TABLE.csv

The table has the columns bits, blocklength, snr_db and bler. The estimate is fitted to rates on
the AWGN channel from the tables of NVIDIA's Sionna (Apache-2.0), which are not in this repository.
Rows with a payload outside the fit test it on data that it has not seen.
"""

import argparse

import numpy as np
import pandas as pd

import fblmodel as fbl

FITTED_PAYLOADS = [100, 500, 2000]  # bits


def gaps_db(rows, kind):
    """Return by how much each simulated SNR exceeds the one that this kind requires."""
    needed = fbl.required_snr(rows.bits.values, rows.bler.values, rows.blocklength.values, kind)
    return rows.snr_db - fbl.to_db(needed)


def rate(rows):
    return rows.bits / rows.blocklength


def fitted_line(rows, kind):
    """Return the slope and intercept of the gap in dB against the bits per channel use."""
    return np.polyfit(rate(rows), gaps_db(rows, kind), 1)


def report(label, misses):
    """Print a row of the table, and return its RMS miss in dB."""
    rms = np.sqrt(np.mean(misses**2))
    print(
        f"| {label} | {len(misses)} | {misses.mean():+.3f} | {rms:.3f} | {max(abs(misses)):.3f} |"
    )
    return rms


def main(path):
    table = pd.read_csv(path)
    fitted = table[table.bits.isin(FITTED_PAYLOADS)]
    slope, intercept = fitted_line(fitted, "normal")
    print(f"The least-squares gap is {intercept:.4f} dB + {slope:.4f} dB per bit per channel use.")
    assert np.abs(fitted_line(fitted, "5g-ldpc")).max() < 1e-3, "The estimate is not that fit."

    print("\n| Rows | Count | Mean miss (dB) | RMS (dB) | Largest (dB) |")
    print("| --- | --- | --- | --- | --- |")
    report("Those of the fit", gaps_db(fitted, "5g-ldpc"))
    for bits, rows in fitted.groupby("bits"):
        line = fitted_line(fitted[fitted.bits != bits], "normal")
        misses = gaps_db(rows, "normal") - np.polyval(line, rate(rows))
        rms = report(f"{bits} bits, by a fit without them", misses)
        assert rms < 0.3, "The fit does not hold on a payload that was left out."
    for bits, rows in table.drop(fitted.index).groupby("bits"):
        report(f"{bits} bits, outside the fit", gaps_db(rows, "5g-ldpc"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="the path of the CSV file")
    main(parser.parse_args().table)

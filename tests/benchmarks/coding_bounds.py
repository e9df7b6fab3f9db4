"""Time for each coding bound, and the approximation between the bounds.

python tests/benchmarks/coding_bounds.py [FIGURE.png]
"""

import sys
import time
from pathlib import Path

import numpy as np

import fblmodel as fbl
from fblmodel.results import plotting

BOUNDS = ["random-coding", "sphere-packing", "meta-converse"]


def excess_bits(snr, error, length, kind):
    """Over the two-term rate, in bits a packet."""
    rates = [fbl.rate_bound(snr, error, length, name) for name in (kind, "normal")]
    return (rates[0] - rates[1]) * length / np.log(2)


def draw(path):
    lengths = np.unique(np.geomspace(20, 2000, 40).round())
    ax = plotting.panels()[0]
    curves = {
        "Meta-converse": (fbl.rate_bound(1, 1e-3, lengths, BOUNDS[2]), "0.55", "-."),
        "Sphere packing": (fbl.rate_bound(1, 1e-3, lengths, BOUNDS[1]), "black", "-"),
        "Reported rate": (fbl.rate(1, 1e-3, lengths), "#D55E00", "--"),
        "Random coding": (fbl.rate_bound(1, 1e-3, lengths, BOUNDS[0]), "#0072B2", "-"),
        "Two-term rate": (fbl.rate(1, 1e-3, lengths, "none"), "black", ":"),
    }
    for label, (rate, colour, dashes) in curves.items():
        ax.semilogx(
            lengths, rate / np.log(2), color=colour, linestyle=dashes, linewidth=1, label=label
        )
    ax.set(xlabel="Blocklength (channel uses)", ylabel="Rate (bits per channel use)")
    ax.legend(fontsize=7)
    plotting.save(ax.figure, path)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    snr, error = fbl.from_db(rng.uniform(-20, 50, 200)), 10 ** rng.uniform(-15, -0.4, 200)
    for length in (10, 1000, 100_000):
        times = []
        for kind in BOUNDS:
            started = time.process_time()
            fbl.rate_bound(snr, error, length, kind)
            times.append(f"{1e3 * (time.process_time() - started) / len(snr):.2f} ms")
        print(f"| {length:,} | {' | '.join(times)} |")
    snr, length = fbl.from_db(np.arange(-5, 31, 5))[:, None], np.array([100, 200, 500, 2000])
    for error in (1e-2, 1e-5, 1e-9):
        achievable, converse = (excess_bits(snr, error, length, kind) for kind in BOUNDS[:2])
        reported = np.log2(length)
        spans = [achievable, reported - achievable, reported - converse]
        print(
            f"| {error:g} | "
            + " | ".join(f"{s.min():+.1f} to {s.max():+.1f}" for s in spans)
            + " |"
        )
    if sys.argv[1:]:
        draw(Path(sys.argv[1]))

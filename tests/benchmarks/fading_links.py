"""Time for the mean error over fading, and the figure of what SNR a link needs.

python tests/benchmarks/fading_links.py [FIGURE.png]
"""

import sys
import time
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fblmodel as fbl
from fblmodel.results import plotting

BITS, LENGTH = 256, 200
ERRORS = np.geomspace(1e-6, 0.3, 30)
SIMULATED = np.geomspace(1e-3, 0.3, 20)
KNOWN = [
    ("No code does better", "sphere-packing", ERRORS, "black", "-"),
    ("Some code does this well", "random-coding", ERRORS, "#0072B2", "-"),
    ("Normal approximation", "normal", ERRORS, "black", ":"),
    ("5G LDPC (estimate)", "5g-ldpc", SIMULATED, "#D55E00", "--"),
]


def curve(ax, errors, label, style, **link):
    snr_db = fbl.to_db(fbl.required_snr(BITS, errors, LENGTH, **link))
    ax.semilogy(snr_db, errors, label=label, linewidth=1.2, **style)


def draw(path):
    figure, (known, fading) = plt.subplots(
        1, 2, figsize=(7, 3.1), sharey=True, layout="constrained"
    )
    for label, kind, errors, colour, dashes in KNOWN:
        curve(known, errors, label, {"color": colour, "linestyle": dashes}, kind=kind)
    curve(fading, ERRORS, "No fading", {"color": "black", "linestyle": ":"})
    for antennas, colour in ((4, "#009E73"), (2, "#E69F00"), (1, "#CC79A7")):
        label = "1 antenna" if antennas == 1 else f"{antennas} antennas"
        curve(fading, ERRORS, label, {"color": colour}, fading=fbl.Fading(antennas))
    known.set(title="Known channel", xlabel="SNR (dB)", ylabel="Error probability", xlim=(1.5, 8.5))
    fading.set(title="Unknown Rayleigh fading", xlabel="Mean SNR at each antenna (dB)")
    for ax in (known, fading):
        ax.grid(alpha=0.3)
        ax.legend(fontsize=8, loc="upper right")
    plotting.save(figure, path)


if __name__ == "__main__":
    snr = fbl.from_db(np.linspace(-10, 60, 10_000))
    for fading in (fbl.Fading(), fbl.Fading(4), fbl.Fading(2, 10), fbl.Fading(64, 10)):
        fbl.error_probability(1, BITS, LENGTH, fading=fading)
        started = time.process_time()
        fbl.error_probability(snr, BITS, LENGTH, fading=fading)
        print(f"| {fading} | {1e6 * (time.process_time() - started) / len(snr):.0f} µs a point |")
    if sys.argv[1:]:
        draw(Path(sys.argv[1]))

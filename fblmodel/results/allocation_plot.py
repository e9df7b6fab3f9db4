"""One allocation, user by user."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fblmodel.helpers import validation
from fblmodel.helpers.escaping import plot_text
from fblmodel.results import plotting

_LABELS = {
    "power": "Power (unit of the budget)",
    "error": "Error probability",
    "snr": "SNR (linear)",
    "rate": "Rate (nats/channel use)",
    "two_term_rate": "Two-term rate (nats/channel use)",
    "bits": "Payload (bits)",
    "blocklength": "Blocklength (channel uses)",
}
_MOST_NAMES = 24
_LEVEL_CHARACTERS = 40  # more than this in all are set upright


def plot_allocation(result: Any, quantity: str, ax: Any) -> Any:
    label = _LABELS[validation.choice("quantity", quantity, _LABELS)]
    if quantity == "power" and plotting.in_watts(result.scenario.noise_power):
        label = "Power (W)"
    panel = plotting.panels()[0] if ax is None else ax
    names, values = result.scenario.labels, getattr(result, quantity)
    users, on = np.arange(len(names)), result.power > 0
    if quantity == "error":
        panel.plot(users, result.scenario.max_error, "_", color="0.5", markersize=12, label="Cap")
        panel.plot(users[on], values[on], "o", color="black", markersize=3.5, label="Chosen")
        panel.set(yscale="log", xlim=(-0.5, len(names) - 0.5))
    else:
        panel.bar(users, values, color="0.45", width=0.6)
    if len(names) <= _MOST_NAMES:
        upright = len(names) * max(map(len, names)) > _LEVEL_CHARACTERS
        panel.set_xticks(users, list(map(plot_text, names)), rotation=90 if upright else 0)
    else:
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    panel.set(xlabel="User", ylabel=label)
    plotting.finish(panel, is_ours=ax is None)
    return panel

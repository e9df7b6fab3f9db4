"""Draw one quantity of a `Result` for each user, as bars or points on Matplotlib axes."""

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
_MOST_NAMES = 24  # with more users the names would overlap, so the axis shows numbers
_LEVEL_CHARACTERS = 40  # names that take more characters in all are set upright


def plot_allocation(result: Any, quantity: str, ax: Any) -> Any:
    """Draw the quantity on `ax`, or on a new figure if that is None, and return the axes."""
    label = _LABELS[validation.choice("quantity", quantity, _LABELS)]
    if quantity == "power" and plotting.in_watts(result.scenario.noise_power):
        label = "Power (W)"
    panel = plotting.panels()[0] if ax is None else ax
    names, values = result.scenario.labels, getattr(result, quantity)
    users = np.arange(len(names))
    on = result.power > 0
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
    plotting.finish(panel, is_new_figure=ax is None)
    return panel

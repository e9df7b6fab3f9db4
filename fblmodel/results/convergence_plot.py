"""The convergence plot of a Model's solve: its history goes in, and Matplotlib axes come out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from fblmodel.helpers.escaping import plot_text
from fblmodel.methods.solution import ModelStep
from fblmodel.results import plotting

_MARKERS = "os^vDPx*"


def plot_history(steps: Sequence[ModelStep], is_error: bool, ax: Any = None) -> Any:
    """Draw the objective after each step, with a marker for each block."""
    is_new_figure = ax is None
    ax = plotting.panels()[0] if is_new_figure else ax
    objectives = np.array([step.objective for step in steps])
    ax.plot(objectives, color="0.5", linewidth=0.8)
    labels = [f"{step.step} ({step.solver})".removesuffix(" (none)") for step in steps]
    for place, label in enumerate(dict.fromkeys(labels)):
        shown = [k for k, other in enumerate(labels) if other == label]
        marker = _MARKERS[place % len(_MARKERS)]
        ax.plot(shown, objectives[shown], marker, markersize=3.5, label=plot_text(label))
    ax.set(xlabel="Step", ylabel="Objective")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if is_error and (objectives > 0).all():
        ax.set_yscale("log")
    plotting.finish(ax, is_new_figure)
    return ax

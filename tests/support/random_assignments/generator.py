"""Draw a feasible assignment problem from a seed and an index."""

import numpy as np

from . import channels, selections, servers
from .problem import FEWEST, MOST

KINDS = {
    "subcarriers": channels.Subcarriers,
    "short-subcarriers": channels.ShortSubcarriers,
    "matching": channels.Matching,
    "pairing": channels.Pairing,
    "slots": channels.Slots,
    "association": servers.Association,
    "relays": servers.Relays,
    "offloading": servers.Offloading,
    "placement": servers.Placement,
    "antennas": selections.Antennas,
    "sensors": selections.Sensors,
    "admission": selections.Admission,
    "levels": selections.Levels,
    "blocklengths": selections.Blocklengths,
}
FEWEST_FEASIBLE = 5  # assignments, so that there is a choice to make


def kind_at(index):
    """Return the name of the kind at an index. The kinds take turns."""
    return list(KINDS)[index % len(KINDS)]


def indices(count, kind=None):
    """Return the first indices of one kind, or of all kinds."""
    if kind is None:
        return range(count)
    return range(list(KINDS).index(kind), count * len(KINDS), len(KINDS))


def problem(seed, index):
    """Return a problem that is feasible and has a positive optimum.

    Below 0 bits the rate falls as the SNR rises, and the closed forms would not be optimal.
    """
    rng = np.random.default_rng([seed, index])
    while True:
        drawn = KINDS[kind_at(index)](rng)
        optimum = drawn.optimum
        has_choice = FEWEST <= optimum.assignments <= MOST and optimum.feasible >= FEWEST_FEASIBLE
        if has_choice and optimum.objective > 0:
            return drawn

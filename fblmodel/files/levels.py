"""Check that gains and SNRs are plausible, and warn of levels that suggest a slip of units."""

import numpy as np

from fblmodel.cell.scenario import Scenario
from fblmodel.files.decoding import warn
from fblmodel.helpers.validation import Array
from fblmodel.units import to_db

# Narrower limits would catch more slips of units, but would also warn of more real links.
_HIGHEST_SNR_DB = 100
_LOWEST_SNR_DB = -50
_LEVEL_RATIO = 1000


def warn_if_snr_implausible(where: str, scenario: Scenario, gains: Array) -> None:
    """Warn if the best SNR, gain × power budget / noise power, is far from any real link's."""
    best = to_db(gains.max()) + to_db(scenario.power_budget) - to_db(np.min(scenario.noise_power))
    has_snr = gains.any() and scenario.power_budget < np.inf
    if has_snr and not _LOWEST_SNR_DB <= best <= _HIGHEST_SNR_DB:
        warn(
            f"{where}: the best SNR, gain × power budget / noise power, is {best:.0f} dB, which is "
            "implausible. Check the units of all three, and that no gain is a loss or an SNR."
        )


def warn_if_levels_differ(where: str, drawn: Array, stated: Array | list[float]) -> None:
    """Warn if the mean of the draws is far from the mean of the scenario's gains.

    Draws of unit-mean fading, taken for whole gains, would give SNRs that are far off.
    """
    drawn_level, stated_level = drawn.mean(), np.mean(stated)
    if min(drawn_level, stated_level) * _LEVEL_RATIO < max(drawn_level, stated_level):
        warn(
            f"{where}: the draws average {to_db(drawn_level):.0f} dB, and the scenario's gains "
            f"{to_db(stated_level):.0f} dB. Draws replace the gains; they do not multiply them."
        )

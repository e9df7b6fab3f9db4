"""A test for the bounds on which IPOPT 3.14 crashes with `bound_mult_init_method="mu-based"`.

That method divides by the start's distance to each bound. If a distance rounds to zero, IPOPT
repairs it with multipliers that it has not allocated yet. The method "constant" is safe.
"""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fblsolvers.ipopt.arrays import Numbers

MULTIPLIER_OPTION = "bound_mult_init_method"
_FEW_ULPS = 4 * sys.float_info.epsilon


class CrashGuard:
    """Predicts the crash for one set of options, and a program of the given size."""

    def __init__(self, options: Mapping[str, Any], variables: int, rows: int) -> None:
        in_file = _read_options(options["option_file_name"])
        self.is_set_by_file = MULTIPLIER_OPTION in in_file  # which overrides any option of ours
        options = {**options, **in_file}

        # The defaults below are IPOPT's.
        def word(name: str) -> str:
            return str(options.get(name)).lower()

        def least(default: float, *names: str) -> float:
            return min(float(options.get(name) or default) for name in names)

        self._is_mu_based = word(MULTIPLIER_OPTION) == "mu-based"
        self._relaxes_bounds = word("fixed_variable_treatment") == "relax_bounds"
        self._stays_on_bounds = least(0.01, "bound_push", "slack_bound_push") <= _FEW_ULPS
        self._least_width = _FEW_ULPS / least(0.01, "bound_frac", "slack_bound_frac")
        # To IPOPT a distance below mu times the rounding is zero, and it may scale a row down.
        mu = 1.0 if word("mu_strategy") == "adaptive" else min(1.0, least(0.1, "mu_init"))
        row_scale = least(1e-8, "nlp_scaling_min_value")
        self._least_size = np.repeat([mu, mu / row_scale], [variables, rows])

    def would_crash(self, numbers: Numbers) -> bool:
        """Say whether IPOPT's start could lie on one of these bounds, to rounding."""
        if not self._is_mu_based:
            return False
        if self._stays_on_bounds or not np.isfinite(numbers.start).all():
            return True
        low = np.concatenate((numbers.low, numbers.row_low))
        width = np.concatenate((numbers.high, numbers.row_high)) - low
        variables = len(numbers.low)
        free = np.count_nonzero(width[:variables])
        equalities = len(numbers.row_low) - np.count_nonzero(width[variables:])
        # "relax_bounds" makes a fixed variable one with two bounds and no room between them.
        # IPOPT turns to it by itself if there are more equalities than free variables.
        if free < variables and (self._relaxes_bounds or 0 < free < equalities):
            return True
        is_thin = width < self._least_width * (np.abs(low) + self._least_size)
        return bool(np.count_nonzero(width[is_thin]))


def _read_options(file_name: str) -> dict[str, str]:
    """Return the options in an IPOPT option file, or none if there is no such file."""
    path = Path(file_name)
    lines = path.read_text(errors="replace").splitlines() if path.is_file() else []
    words = [word.strip('"').lower() for line in lines for word in line.split("#")[0].split()]
    return dict(zip(words[::2], words[1::2], strict=False))

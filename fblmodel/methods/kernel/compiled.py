"""The kernel's compiled entry point, which is cached on disk.

`solve_draws` takes plain arrays for many draws. It runs the search on each, and fills the output
arrays that it is given.
"""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fblmodel.helpers.validation import Array
from fblmodel.methods.kernel.branching import NODES_LEFT
from fblmodel.methods.kernel.disk_cache import cached_on_disk
from fblmodel.methods.kernel.response import inflection
from fblmodel.methods.kernel.user import USER
from fblmodel.methods.kernel.z_search import Shared, search_z

_LEAST_SNR = 1e-100  # keeps x / a defined for a user without gain


def _build() -> Any:
    """Return `solve_draws`, which Numba compiles or loads on its first call."""
    # Numba's cache watches only this file, but its key includes a function's closure. The
    # digest there makes an edit to any file of the kernel compile it anew.
    sources = sorted(Path(__file__).parent.glob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    fingerprint = int(digest[:15], 16)

    def solve_draws(
        full_snr: Array,
        order: Any,
        rate_price: Array,
        cap_t: Array,
        priority: Array,
        floor: Array,
        max_share: Array,
        shared: Shared,
        node_limit: int,
        limits: Any,
        share: Array,
        best_t: Array,
        bound: Array,
    ) -> int:
        """Fill `share`, `best_t` and `bound` for each draw. `order` sorts each draw's users."""
        count = len(cap_t)
        cap_bend = np.empty(count)
        for i in range(count):
            cap_bend[i] = inflection(cap_t[i] / shared.root_blocklength)
        for row in range(len(full_snr)):
            users = np.zeros(count, USER)
            for place in range(count):
                user, i = users[place], order[row, place]
                user.full_snr = max(full_snr[row, i], _LEAST_SNR)
                user.priority = priority[i]
                user.cap_t = cap_t[i]
                user.cap_bend = cap_bend[i]
                user.floor = floor[i]
                user.high = full_snr[row, i] * max_share[i]
            limits[NODES_LEFT] = node_limit
            best_t[row], bound[row] = search_z(users, rate_price[row], shared, limits)
            for place in range(count):
                share[row, order[row, place]] = users[place].answer / users[place].full_snr
        return fingerprint

    return cached_on_disk(numba.njit(nogil=True, error_model="numpy")(solve_draws))


solve_draws = _build()

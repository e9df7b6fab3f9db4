"""The compiled entry point, cached on disk."""

import hashlib
from pathlib import Path
from typing import Any

import numba
import numpy as np

from fblmodel.inputs import Array
from fblmodel.methods.proven.branching import NODES_LEFT
from fblmodel.methods.proven.response import inflection
from fblmodel.methods.proven.z_search import Draw, Shared, search_z


def _build() -> Any:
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
        for user in range(count):
            cap_bend[user] = inflection(cap_t[user] / shared.root_blocklength)
        for row in range(len(full_snr)):
            table = np.zeros((6, count))
            for place in range(count):
                user = order[row, place]
                table[0, place] = max(full_snr[row, user], 1e-100)
                table[1, place] = cap_t[user]
                table[2, place] = cap_bend[user]
                table[3, place] = floor[user]
                table[4, place] = full_snr[row, user] * max_share[user]
            draw = Draw(table[0], table[1], table[2], table[3], table[4], rate_price[row])
            limits[NODES_LEFT] = node_limit
            best_t[row], bound[row] = search_z(draw, shared, limits, table[5])
            for place in range(count):
                share[row, order[row, place]] = table[5, place] / table[0, place]
        return fingerprint

    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy")(solve_draws)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return numba.njit(nogil=True, error_model="numpy")(solve_draws)


solve_draws = _build()

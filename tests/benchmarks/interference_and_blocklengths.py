"""Warm times of the default method with interference, and with chosen blocklengths.

python tests/benchmarks/interference_and_blocklengths.py
"""

import warnings

import numpy as np
from binding_rules import warm_seconds

import fblmodel as fbl


def problems(users, seed):
    rng = np.random.default_rng(seed)
    cell = fbl.Scenario(0.3 + rng.exponential(size=users), 1e-5, 10 * users, 200)
    cross = rng.exponential(0.3 / users, (users, users)) * (1 - np.eye(users))
    loud = cell.replace(interference=cross, dispersion="iid")
    payloads = fbl.MinBits(rng.integers(200, 500, users))
    frame = fbl.Constraint("frame", lambda v: v.blocklength.sum() <= 200 * users)
    shared = cell.replace(blocklength=fbl.Between(50, 1000), constraints=[payloads, frame])
    return {
        "interference, tradeoff": loud,
        "interference, max-min-rate": loud.replace(objective="max-min-rate"),
        "interference, min-power": loud.replace(
            objective="min-power", constraints=[fbl.MinBits(80)]
        ),
        "NOMA, sum-rate": cell.replace(interference="noma-uplink", objective="sum-rate"),
        "frame, min-energy": shared.replace(objective="min-energy"),
        "frame, min-max-error": shared.replace(objective="min-max-error"),
        "frame, min-latency": shared.replace(objective="min-latency"),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", fbl.Caution)
    print("| Users | Problem | Median | Worst |")
    for users, seeds in ((4, 5), (30, 2)):
        cases = [problems(users, seed) for seed in range(seeds)]
        for name in cases[0]:
            times = [warm_seconds(case[name]) for case in cases]
            print(
                f"| {users} | {name} | {np.median(times):.2f} s | {max(times):.2f} s |", flush=True
            )

"""What a binding rule costs the default method, against a free solve of the same draws.

python tests/benchmarks/binding_rules.py
"""

import time

import numpy as np
from method_speed import scenario_of

import fblmodel as fbl


def binding_rules(free):
    """Each is set from the free answer, so that it binds."""
    weakest = int(np.argmin(np.where(free.served, free.two_term_rate, np.inf)))
    half = list(range(len(free.power) // 2, len(free.power)))
    return {
        "floor": fbl.MinRate(1.2 * free.two_term_rate[weakest], users=[weakest]),
        "total error": fbl.MaxTotalError(free.error[free.served].sum() / 10),
        "group budget": fbl.MaxWeightedPower(0.6 * free.power[half].sum() or 1, users=half),
    }


def warm_seconds(scenario):
    fbl.solve(scenario)
    started = time.perf_counter()
    fbl.solve(scenario)
    return time.perf_counter() - started


def compare(users, draws):
    base, seconds = scenario_of(users), {}
    for gains in fbl.draw_gains(base.gains, draws):
        scenario = base.replace(gains=gains)
        free = fbl.solve(scenario)
        if free.served.sum() > 1:
            seconds.setdefault("free", []).append(warm_seconds(scenario))
            for name, rule in binding_rules(free).items():
                ruled = scenario.replace(constraints=[rule])
                seconds.setdefault(name, []).append(warm_seconds(ruled))
    for name, times in seconds.items():
        ratios = np.divide(times, seconds["free"])
        figures = f"{1e3 * np.median(times):.0f} ms | {np.median(ratios):.1f} | {ratios.max():.1f}"
        print(f"| {users} | {name} | {figures} |", flush=True)


if __name__ == "__main__":
    print("| Users | Rule | Median | Times a free solve | At worst |")
    compare(4, 20)
    compare(64, 4)
    base = scenario_of(100)
    hundred = base.replace(
        gains=fbl.draw_gains(base.gains, 1)[0], constraints=[fbl.MaxTotalError(1e-4)]
    )
    started = time.perf_counter()
    fbl.solve(hundred)
    print(f"total error over 100 users, with building: {time.perf_counter() - started:.1f} s")

"""Time and gap of each method on the same draws, and the ratios of the global method.

python tests/benchmarks/method_speed.py
"""

import time
import warnings
from functools import partial

import numpy as np

import fblmodel as fbl

CAPS = [1e-5, 5e-5, 1e-4, 5e-4]
SCIP_SECONDS = 20
FLOOR = 0.1


def scenario_of(users):
    """The paper's setting, with its caps repeated and 0 dB a user (6 dB for four)."""
    budget = fbl.from_db(6) if users == 4 else users
    return fbl.Scenario(np.ones(users), np.resize(CAPS, users), budget, 100, 0.9)


def timed(run):
    started = time.perf_counter()
    answer = run()
    return time.perf_counter() - started, answer


def scip_power_step(scenario, error):
    return fbl.solve_power(scenario, error, "scip", time_limit=SCIP_SECONDS)


def compare(users, draws):
    """Print a row for each method, and return SCIP's median time."""
    base = scenario_of(users)
    scenarios = [base.replace(gains=gains) for gains in fbl.draw_gains(base.gains, draws)]
    optima = [fbl.solve(scenario, "global") for scenario in scenarios]
    methods = ("global", "alternating", "paper", "exhaustive")
    runs = {name: [partial(fbl.solve, s, name) for s in scenarios] for name in methods}
    runs["SCIP, power step"] = [partial(scip_power_step, o.scenario, o.error) for o in optima]
    for name, calls in runs.items():
        try:
            if name in methods:
                calls[0]()  # warm
            seconds, results = zip(*map(timed, calls), strict=True)
        except fbl.Error as error:
            print(f"| {users} | {name} | | | {type(error).__name__} |")
            continue
        gap = max(o.objective - r.objective for o, r in zip(optima, results, strict=True))
        ends = ", ".join(sorted({result.status for result in results}))
        print(f"| {users} | {name} | {1e3 * np.median(seconds):.1f} | {max(gap, 0):.0e} | {ends} |")
    return np.median(seconds)


def per_draw(users, draws, jobs=1):
    scenario = scenario_of(users)
    gains = fbl.draw_gains(scenario.gains, draws)
    fbl.solve_many(scenario, gains[:10], jobs=jobs)
    return (
        min(timed(lambda: fbl.solve_many(scenario, gains, jobs=jobs))[0] for _ in range(3)) / draws
    )


def per_binding_draw(users, draws):
    """Over the draws in which a floor on these users, of four, can be met and binds."""
    scenario = scenario_of(4).replace(constraints=[fbl.MinRate(FLOOR, users=users)])
    gains = fbl.draw_gains(scenario.gains, draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the infeasible draws
        rate = fbl.solve_many(scenario, gains).two_term_rate
    gains = gains[rate[:, users].min(axis=1) < FLOOR + 1e-9]
    return min(timed(lambda: fbl.solve_many(scenario, gains))[0] for _ in range(3)) / len(gains)


if __name__ == "__main__":
    print("| Users | Method | Median ms | Worst gap | Status |")
    scip = compare(4, 40)
    for users, draws in ((16, 5), (64, 3), (1000, 3)):
        compare(users, draws)
    one, two = per_draw(4, 40_000), per_draw(4, 40_000, jobs=2)
    print(
        f"solve_many, 4 users: {1e6 * one:.0f} µs a draw, {scip / one:.0f} times faster than SCIP"
    )
    print(f"two threads: {one / two:.2f} times one")
    hundred, thousand = per_draw(100, 200), per_draw(1000, 50)
    print(f"1,000 users: {1e3 * thousand:.1f} ms, {thousand / hundred:.1f} times 100 users")
    seconds, result = timed(lambda: fbl.solve(scenario_of(64).replace(max_error=1e-5), "global"))
    print(f"64 identical users: {1e3 * seconds:.1f} ms, {result.status}")
    faded = scenario_of(100).replace(gains=fbl.draw_gains(np.ones(100), 1)[0])
    print(
        f"alternating, 100 users, models not yet built: {timed(lambda: fbl.solve(faded))[0]:.2f} s"
    )
    for name, users in (("user 3", [3]), ("every user", [0, 1, 2, 3])):
        seconds = per_binding_draw(users, 10_000)
        print(f"a floor on {name}: {1e6 * seconds:.0f} µs, {seconds / one:.1f} times a free draw")
    gains, caps = 1 + 1e-4 * np.random.default_rng(0).random((2, 300))
    alike = fbl.Scenario(gains, 0.01 * caps, 17.629, 100, 1)
    seconds, result = timed(lambda: fbl.solve(alike, "global"))
    print(f"300 users within 1e-4 of each other: {1e3 * seconds:.1f} ms, {result.status}")

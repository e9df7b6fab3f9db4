"""`solve_many` beside the few lines of SciPy that a researcher would write in its place.

python tests/benchmarks/against_scipy.py [DRAWS]

The script runs SLSQP from one start and checks nothing but feasibility. Times are CPU time for
each draw, after a warm-up. A draw is "behind" if the script's objective is better than ours by
more than 1e-6 of its size. It is "missed" if the script found a point and we did not.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

import fblmodel as fbl

MAX_ERROR = 1e-5
BLOCKLENGTH = 200
PAYLOAD = 128  # bits
POWER_PER_USER = 4.0
CIRCUIT_POWER = 2.0
LEAST_RATE = PAYLOAD * np.log(2) / BLOCKLENGTH
WARM_UP = 5  # draws
ROUNDS = 5  # the two take turns, so that a change in the machine's load falls on both
BEHIND = 1e-6  # the script may gain about this much by breaking its constraints by 1e-7


def rate(gains, power):
    snr = gains * power
    dispersion = 1 - (1 + snr) ** -2
    return np.log1p(snr) + np.sqrt(dispersion / BLOCKLENGTH) * ndtri(MAX_ERROR)


def slacks(gains, power, least_rate):
    unspent = POWER_PER_USER * len(gains) - power.sum()
    return np.append(rate(gains, power) - least_rate, unspent)


def maximum(negated, start, slack):
    """The largest value of −negated(x) where slack(x) ≥ 0, or NaN if SLSQP ends outside."""
    found = minimize(
        negated,
        start,
        method="SLSQP",
        bounds=[(1e-9, None)] * len(start),
        constraints={"type": "ineq", "fun": slack},
        tol=1e-10,
    )
    return -found.fun if slack(found.x).min() > -1e-7 else np.nan


def equal_split(gains):
    return np.full(len(gains), POWER_PER_USER)


def energy_efficiency(gains):
    return maximum(
        lambda power: -rate(gains, power).sum() / (power.sum() + CIRCUIT_POWER),
        equal_split(gains),
        lambda power: slacks(gains, power, LEAST_RATE),
    )


def max_min_rate(gains):
    """In epigraph form: the last variable is the least rate."""
    return maximum(
        lambda x: -x[-1],
        np.append(equal_split(gains), 0.1),
        lambda x: slacks(gains, x[:-1], x[-1]),
    )


def proportional_fair(gains):
    return maximum(
        lambda power: -np.log(np.maximum(rate(gains, power), 1e-9)).sum(),
        equal_split(gains),
        lambda power: slacks(gains, power, LEAST_RATE),
    )


PAYLOADS = {"constraints": [fbl.MinBits(PAYLOAD)]}
PROBLEMS = {
    "energy-efficiency": (energy_efficiency, PAYLOADS | {"circuit_power": CIRCUIT_POWER}),
    "max-min-rate": (max_min_rate, {}),
    "proportional-fair": (proportional_fair, PAYLOADS),
}


def by_script(script, gains):
    return [script(draw) for draw in gains]


def by_package(scenario, gains):
    return fbl.solve_many(scenario, gains, "alternating").objective


def race(solvers, warm_up, gains):
    """Each solver's CPU seconds for each draw, and its objectives."""
    seconds = np.zeros(len(solvers))
    objectives = [[] for _ in solvers]
    for solver in solvers:
        solver(warm_up)
    for block in np.array_split(gains, min(ROUNDS, len(gains))):
        for place, solver in enumerate(solvers):
            started = time.process_time()
            objectives[place].extend(solver(block))
            seconds[place] += time.process_time() - started
    return seconds / len(gains), np.array(objectives)


def compare(objective, users, draws):
    script, fields = PROBLEMS[objective]
    budget = POWER_PER_USER * users
    scenario = fbl.Scenario(
        np.ones(users), MAX_ERROR, budget, BLOCKLENGTH, objective=objective, **fields
    )
    gains = fbl.draw_gains(scenario.gains, WARM_UP + draws)
    solvers = partial(by_script, script), partial(by_package, scenario)
    (their_time, our_time), (theirs, ours) = race(solvers, gains[:WARM_UP], gains[WARM_UP:])
    found = ~np.isnan(theirs)
    shortfall = (theirs - ours) / np.abs(theirs)
    cells = [
        objective,
        users,
        f"{1e3 * their_time:.2f} ms",
        f"{1e3 * our_time:.2f} ms",
        f"{our_time / their_time:.2f}",
        f"{found.sum()} of {draws}",
        np.sum(found & np.isnan(ours)),
        np.sum(shortfall > BEHIND),
        f"{np.nanmax(shortfall, initial=0):.1e}",
    ]
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*draws have no answer")  # the table counts them
    draws = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(
        "| Objective | Users | Script | Ours | Ratio | Script found | Missed | Behind | At worst |"
    )
    for users in (4, 16):
        for objective in PROBLEMS:
            compare(objective, users, draws)

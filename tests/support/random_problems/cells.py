"""Random channels, caps and blocklengths, with a planted point."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from .problem import Point, Problem
from .radio import Radio

FEWEST_BITS = 8


def pick(rng, options):
    return options[rng.integers(len(options))]


def short(values, digits=3):
    """Plain floats with few digits, as a person would write them."""
    if np.ndim(values):
        return [short(value, digits) for value in values]
    return float(f"{float(values):.{digits}g}")


def cell(rng):
    """A problem without an objective or rules of its own."""
    users = int(rng.choice([2, 3, 4, 12], p=[0.38, 0.36, 0.22, 0.04]))
    while True:
        problem = channel(rng, users)
        point = plant(rng, problem)
        # With a tie, NOMA would depend on the order of the users.
        if point.power.any() and len(set(problem.gains)) == users:
            return replace(problem, planted=point)


def channel(rng, users):
    power_unit = 10.0 ** rng.integers(-12, 10) if rng.random() < 0.4 else 1.0
    path_gain = 10.0 ** rng.integers(-12, 0) if rng.random() < 0.2 else 1.0
    gains = path_gain * (0.03 + rng.exponential(size=users)) * 10 ** rng.uniform(-0.3, 0.5, users)
    caps = 10.0 ** rng.integers(-9, 0, pick(rng, [1, users]))
    return Problem(
        gains=short(gains),
        max_error=short(np.broadcast_to(caps, users)),
        power_budget=short(power_unit * users * 10 ** rng.uniform(-0.1, 1.7)),
        noise_power=short(power_unit * path_gain),
        lengths=lengths(rng, users),
        interference=interference(rng, users, path_gain),
        dispersion=pick(rng, ["awgn", "awgn", "awgn", "iid", "iid", "unit"]),
    )


def lengths(rng, users):
    def fixed():
        return (pick(rng, [100, 128, 150, 200, 256, 400, 1000]),) * 2

    def chosen():
        low = pick(rng, [100, 100, 150, 200])
        return low, low + pick(rng, [5, 50, 200, 400])

    kind = rng.random()
    if kind < 0.6:
        return [fixed()] * users
    if kind < 0.75:
        return [fixed() for _ in range(users)]
    if kind < 0.92:
        return [chosen()] * users
    return [pick(rng, [fixed, chosen])() for _ in range(users)]


def interference(rng, users, path_gain):
    kind = rng.random()
    if kind < 0.55:
        return None
    if kind < 0.7:
        return pick(rng, ["noma-downlink", "noma-uplink"])
    strength = path_gain * 10 ** rng.uniform(-3, 0.3)
    size = 3 if users == 12 and rng.random() < 0.5 else 1  # users of one cell are orthogonal
    home = np.arange(users) // size
    return short(strength * rng.exponential(size=(users, users)) * (home[:, None] != home), 2)


def plant(rng, problem):
    """A point inside every bound, where each user is silent or carries whole bits."""
    users = problem.users
    radio = Radio(problem)
    share = rng.uniform(0.3, 1, users) / np.sqrt(radio.gain)
    if rng.random() < 0.25:
        share *= rng.random(users) < 0.7
    spent = problem.power_budget * rng.uniform(0.3, 0.95)
    point = Point.of(
        short(spent * share / (share.sum() or 1)),
        problem.max_error * 10 ** rng.uniform(-2, -0.1, users),
        [rng.integers(low, high + 1) for low, high in problem.lengths],
    )
    point.power[radio.quantities(point).bits < FEWEST_BITS] = 0
    # A slightly stricter error takes away the fraction of a bit.
    v = radio.quantities(point)
    on = point.power > 0
    spare = (v.bits % 1 * np.log(2))[on] / np.sqrt(radio.variance(v.snr) * v.blocklength)[on]
    point.error[on] = ndtr(ndtri(point.error[on]) - spare)
    return point

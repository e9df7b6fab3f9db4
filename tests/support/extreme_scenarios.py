"""Seeded scenarios over the whole legal range, and what must hold on each."""

import numpy as np

import fblmodel as fbl


def extreme_scenario(seed, index):
    """1 to 200 users, −30 to 60 dB, caps from 1e-300 to 0.49, weights with both ends, and ties."""
    rng = np.random.default_rng([seed, index])
    users = int(np.exp(rng.uniform(0, np.log(201))))

    def with_ties(values):
        return rng.choice(values[: rng.integers(1, 4)], users) if rng.random() < 0.3 else values

    ends = np.sort(np.exp(rng.uniform(np.log(0.31), np.log(300), 2)))
    low, high = (0.31, 300) if rng.random() < 0.15 else ends
    caps = 10 ** -rng.uniform(low, high, users)
    for extreme in (1e-300, 0.49):
        if rng.random() < 0.1:
            caps[rng.integers(users)] = extreme
    near = 10 ** -rng.uniform(0, 12)
    return fbl.Scenario(
        gains=with_ties(rng.exponential(size=users) * (rng.random(users) > 0.02)),
        max_error=with_ties(caps),
        power_budget=fbl.from_db(rng.uniform(-30, 60)),
        blocklength=int(10 ** rng.uniform(2, 4)),
        weight=rng.choice([0, 1, near, 1 - near, *rng.random(4)]),
    )


def shortfall(scenario):
    """How far the default is from the proven optimum. Asserts that both answers are sound."""
    best, found = fbl.solve(scenario, "global"), fbl.solve(scenario)
    assert best.status == "optimal"
    for result in (best, found):
        figures = [result.objective, result.throughput, result.paper_throughput, best.upper_bound]
        assert np.isfinite([*figures, *result.power, *result.error, *result.rate]).all()
        assert result.objective <= best.upper_bound
        assert 0 <= result.power.min() <= result.power.sum() <= scenario.power_budget * (1 + 1e-12)
        assert np.all((result.error >= 0) & (result.error <= scenario.max_error))
    return best.objective - found.objective

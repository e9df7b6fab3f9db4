"""Make seeded random scenarios that reach the awkward cases.

Some have users with equal gains or caps. In some, the best z equals a cap: a kink of Theorem 1.
"""

import warnings

import numpy as np

from fblmodel.cell.scenario import Scenario
from fblmodel.errors import Caution
from fblmodel.units import from_db
from fblsolvers.process_state import PROCESS_STATE


def random_scenario(seed: int, index: int) -> Scenario:
    """Return the scenario with this index in the seed's sequence.

    It has 1 to 8 users, a budget of −20 to 40 dB, a blocklength L from 50 to 10,000, and error
    caps from 1e-12 to 0.4.
    """
    rng = np.random.default_rng([seed, index])
    users = int(rng.integers(1, 9))

    def log_uniform(low: float, high: float, size: int | None = None) -> np.ndarray:
        return np.asarray(np.exp(rng.uniform(np.log(low), np.log(high), size)))

    def with_ties(values: np.ndarray) -> np.ndarray:
        return rng.choice(values[: 1 + users // 2], users) if rng.random() < 0.3 else values

    # Caps close together are what put the optimum on a kink, so half the scenarios have them.
    lowest = float(log_uniform(1e-12, 4e-3))
    span = (lowest, 100 * lowest) if rng.random() < 0.5 else (1e-12, 0.4)
    with PROCESS_STATE, warnings.catch_warnings():
        warnings.simplefilter("ignore", Caution)  # the mathematics holds for L < 100 too
        return Scenario(
            gains=with_ties(rng.exponential(size=users)),
            max_error=with_ties(log_uniform(*span, users)),
            power_budget=from_db(rng.uniform(-20, 40)),
            blocklength=round(float(log_uniform(50, 10_000))),
            weight=rng.choice([0.1, 0.5, 0.7, 0.9, 0.97, 0.99, 1.0, rng.random()]),
        )

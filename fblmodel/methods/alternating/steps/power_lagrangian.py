"""The paper's power step: an augmented Lagrangian for the budget, in the scenario's power unit.

    L(p) = (ω / SR∞) Σ f(x_i, ε_i) − (max(0, ζ − μ (P − Σ p))² − ζ²) / (2 μ)

Each stage maximises L, then sets ζ ← max(0, ζ − μ (P − Σ p)) and μ ← 2 μ. It takes an allocation,
and returns the best powers near it for its errors.
"""

import numpy as np

from fblmodel.cell.problem import Allocation, Problem
from fblmodel.errors import SolverError
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.methods.settings import Options
from fblmodel.search.clock import Clock
from fblmodel.theory import rates
from fblmodel.theory.dispersions import AWGN
from fblsolvers.outcome import Status

_DEFAULTS = {"mu": 1.0, "zeta": 0.15}
_SETTLED = 1e-9  # relative to the budget
# These end a run that does not settle. Higher limits would make a failure take longer.
_MAX_STAGES = 300
_MAX_NEWTON_STEPS = 200


def solve(options: Options, problem: Problem, start: Allocation, clock: Clock) -> Array:
    """Return the powers at which the stages settle. The options set the first μ and ζ."""
    for key in options:
        validation.choice("An option of augmented-lagrangian", key, _DEFAULTS)
    chosen = {**_DEFAULTS, **options}
    mu = validation.number("mu", chosen["mu"], validation.POSITIVE)
    zeta = validation.number("zeta", chosen["zeta"], validation.NONNEGATIVE)
    budget, error = problem.budget, start.error
    power = np.where((error > 0) & (problem.full_snr > 0), start.power, 0.0)
    if problem.weight == 0:  # every power is as good as any other
        return power
    q = rates.backoff(error, start.blocklength)
    for _ in range(_MAX_STAGES):
        clock.remaining()
        previous, power = power, _maximise(problem, q, power, mu, zeta)
        excess = power.sum() - budget
        settled = np.abs(power - previous).max() <= _SETTLED * budget
        if not power.any() or (settled and abs(excess) <= _SETTLED * budget):
            return power
        zeta, mu = max(0.0, zeta + mu * excess), 2 * mu
    raise SolverError(
        f"augmented-lagrangian did not settle in {_MAX_STAGES} stages.", Status.ITERATION_LIMIT
    )


def _maximise(problem: Problem, q: Array, start: Array, mu: float, zeta: float) -> Array:
    """Return the local maximum of L uphill from `start`, by damped Newton steps.

    The steps treat the penalty exactly. Quasi-Newton methods stall once μ P² is large, and their
    first step can change basin.
    """
    budget, price = problem.budget, float(problem.rate_price)
    gain = problem.full_snr / budget

    def lagrangian(power: Array) -> float:
        penalty = max(0.0, zeta - mu * (budget - power.sum())) ** 2 / (2 * mu)
        return float(price * rates.two_term(gain * power, q, AWGN).sum() - penalty)

    power, before = start.copy(), lagrangian(start)
    for _ in range(_MAX_NEWTON_STEPS):
        on = power > 0
        if not on.any():
            break
        x = gain[on] * power[on]
        slope = price * gain[on] * rates.two_term_slope(x, q[on], AWGN)
        bend = q[on] * (3 * (1 + x) ** 2 - 2) / ((1 + x) * (x * (x + 2)) ** 1.5) - 1
        # Newton's step needs a concave model, so the convex part's curvature is mirrored.
        inverse_curvature = ((1 + x) / gain[on]) ** 2 / (price * np.maximum(np.abs(bend), 1e-3))
        pressure = zeta - mu * (budget - power.sum() - slope @ inverse_curvature)
        step = np.zeros_like(power)
        multiplier = max(0.0, pressure / (1 + mu * inverse_curvature.sum()))
        step[on] = inverse_curvature * (slope - multiplier)
        for _ in range(50):
            trial = np.maximum(power + step, 0.0)
            if (after := lagrangian(trial)) >= before - 1e-15 * abs(before):
                break
            step /= 2
        power, before = trial, after
        if np.abs(step).max() <= _SETTLED * power.sum() / 10:
            break
    return power

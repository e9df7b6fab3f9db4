"""Power and error together in Pyomo, for constraints that tie one to the other.

    maximise    ω Σ f(x_i, Q(t_i)) / SR∞ − (1 − ω) Q(t_z) / ε̄_max
    subject to  the power model's constraints,  t_i ≥ Q⁻¹(ε̄_i),  t_i ≥ t_z

with t_i = Q⁻¹(ε_i). Pyomo has no Q, so Q(t) = exp(−t²/2 + h(u)) / (4 + t), where h is a
polynomial in u = (t − 4)/(t + 4). That is within 1e-12 of Q, relatively, for all t ≥ 0.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.special import erfcx, ndtr

from fblmodel.formulations.power_model import PowerModel, parameter
from fblmodel.inputs import Array
from fblmodel.problem.figures import rate_price
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates

_LARGEST_T = 20.0  # ε of 3e-89 stands in for 0


def _exact_h(u: Array) -> Any:
    t = 4 * (1 + u) / (1 - u)
    return np.log(erfcx(t / np.sqrt(2)) / 2 * (4 + t))


_H = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_exact_h, 22))


def gaussian_tail(t: Any) -> Any:
    """Q(t) as a Pyomo expression."""
    u, h = 1 - 8 / (t + 4), 0.0
    for coefficient in _H[::-1].tolist():
        h = h * u + coefficient
    return pyo.exp(h - t**2 / 2) / (4 + t)


class JointModel(PowerModel):
    def _add_errors(self, m: Any) -> Any:
        m.root_blocklength, m.z_price = parameter(), parameter()
        m.t, m.t_z = pyo.Var(m.users), pyo.Var(bounds=(0, None))
        m.error = pyo.Expression(m.users, rule=lambda m, i: gaussian_tail(m.t[i]))
        m.backoff = pyo.Expression(m.users, rule=lambda m, i: m.t[i] / m.root_blocklength)
        m.under_z = pyo.Constraint(m.users, rule=lambda m, i: m.t[i] >= m.t_z)
        return m.z_price * gaussian_tail(m.t_z)

    def _load_errors(self, problem: Problem, error: Array) -> None:
        m = self.model
        m.root_blocklength.value = float(np.sqrt(problem.blocklength))
        m.rate_price.value = float(rate_price(problem))
        m.z_price.value = float((1 - problem.weight) / problem.caps.max())
        lower = rates.q_inverse(problem.caps)
        upper = np.maximum(lower + 0.1, _LARGEST_T)
        start = np.clip(rates.q_inverse(error), lower, upper)
        rows = np.column_stack([lower, upper, start]).tolist()
        for variable, (low, high, value) in zip(m.t.values(), rows, strict=True):
            variable.bounds = (low, high)
            variable.value = value
        m.t_z.value = float(start.min())

    def error(self) -> Array:
        return np.asarray(ndtr([-t.value for t in self.model.t.values()]))

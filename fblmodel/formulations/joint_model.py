"""The power model with t_i = Q⁻¹(ε_i), and any chosen L_i as a real number, set free.

Pyomo has no Q, so log Q(t) = −t²/2 + h(u) − log(4 + t), where h is a polynomial in
u = (t − 4)/(t + 4). That is within 1e-12 of Q, relatively, for all t ≥ 0.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.special import erfcx

from fblmodel.formulations.power_model import (
    FUNCTIONS,
    PowerModel,
    Shape,
    assign,
    parameter,
    place,
    read,
)
from fblmodel.formulations.programs import Scaled
from fblmodel.inputs import Array
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory import rates


def _exact_h(u: Array) -> Any:
    t = 4 * (1 + u) / (1 - u)
    return np.log(erfcx(t / np.sqrt(2)) / 2 * (4 + t))


_H = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_exact_h, 22))


def log_tail(t: Any) -> Any:
    """log Q(t) as a Pyomo expression."""
    u, h = 1 - 8 / (t + 4), 0.0
    for coefficient in _H[::-1].tolist():
        h = h * u + coefficient
    return h - t**2 / 2 - pyo.log(4 + t)


class JointModel(PowerModel):
    functions = FUNCTIONS | {"log_tail": log_tail}

    def _other_decisions(self, m: Any, shape: Shape) -> tuple[Any, Any]:
        self._chooses_lengths = shape.chooses_lengths
        if not shape.chooses_lengths:
            return pyo.Var(m.users), parameter(m.users)
        m.length_unit, m.scaled_length = parameter(m.users), pyo.Var(m.users)
        return pyo.Var(m.users), pyo.Expression(
            m.users, rule=lambda m, i: m.length_unit[i] * m.scaled_length[i]
        )

    def _load_other_decisions(self, problem: Problem, scaled: Scaled) -> None:
        least = np.where(scaled.has_error, scaled.least_t, scaled.largest_t)
        start = np.clip(scaled.t, least, scaled.largest_t)
        place(self.model.t, zip(start, least, scaled.largest_t, strict=True))
        if self._chooses_lengths:
            assign(self.model.length_unit, scaled.start.blocklength)
            place(self.model.scaled_length, scaled.lengths / scaled.start.blocklength[:, None])
        else:
            assign(self.model.blocklength, scaled.start.blocklength)

    def solution(self, start: Allocation) -> Allocation:
        m, power = self.model, super().solution(start).power
        stretch = read(m.scaled_length) if self._chooses_lengths else 1.0
        return Allocation(power, rates.q_function(read(m.t)), stretch * start.blocklength)

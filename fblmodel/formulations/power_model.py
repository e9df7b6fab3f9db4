"""The power subproblem in Pyomo.

    maximise    Σ f(x_i, ε_i) / SR∞
    subject to  Σ y_i² ≤ 1,  y_i ≥ 0,  and the scenario's constraints

with p_i = P y_i² and x_i = a_i y_i², where a_i is the SNR at the whole budget. In p the rate
has slope −∞ at 0; in y it is smooth. Scaling by P frees the model from the user's units.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.language.relation import Point, Relation
from fblmodel.problem.problem import Problem
from fblmodel.theory import rates
from fblsolvers.outcome import Outcome
from fblsolvers.pyomo_adapter import PyomoSolver

_FUNCTIONS = {"**": pow, "log": pyo.log, "exp": pyo.exp}


def parameter(*index: Any) -> Any:
    return pyo.Param(*index, mutable=True, initialize=1.0, within=pyo.Reals)


def assign(indexed: Any, values: Any) -> None:
    for item, value in zip(indexed.values(), np.asarray(values).tolist(), strict=True):
        item.value = value


class PowerModel:
    """Built once for a number of users and a set of relations; `load` gives it its data."""

    def __init__(self, users: int, relations: tuple[Relation, ...]) -> None:
        self.relations = relations
        self._solvers: dict[str, PyomoSolver] = {}
        self.model = m = pyo.ConcreteModel(type(self).__name__)
        m.users = pyo.RangeSet(0, users - 1)
        m.full_snr = parameter(m.users)
        m.budget, m.rate_price, m.allowance = parameter(), parameter(), parameter()
        m.amplitude = pyo.Var(m.users, bounds=(0, None), initialize=0.0)
        error_cost = self._add_errors(m)

        def rate(m: Any, i: int) -> Any:
            y = m.amplitude[i]
            x = m.full_snr[i] * y**2
            root_dispersion = y * pyo.sqrt(m.full_snr[i]) * pyo.sqrt(x + 2) / (1 + x)
            return pyo.log(1 + x) - m.backoff[i] * root_dispersion

        m.power = pyo.Expression(m.users, rule=lambda m, i: m.budget * m.amplitude[i] ** 2)
        m.rate = pyo.Expression(m.users, rule=rate)
        m.objective = pyo.Objective(
            expr=m.rate_price * sum(m.rate.values()) - error_cost, sense=pyo.maximize
        )
        m.within_budget = pyo.Constraint(expr=sum(y**2 for y in m.amplitude.values()) <= 1)

        def rule(m: Any, j: int) -> Any:
            values = {"power": m.power, "error": m.error, "rate": m.rate}
            body = tree.evaluate(relations[j].body, values, _FUNCTIONS) / m.rule_scale[j]
            return body == 0 if relations[j].equality else body <= m.allowance

        m.rule_scale = parameter(range(len(relations)))
        m.rules = pyo.Constraint(range(len(relations)), rule=rule)

    def _add_errors(self, m: Any) -> Any:
        """Add `error` and `backoff`, and return what the errors cost in the objective."""
        m.error, m.backoff = parameter(m.users), parameter(m.users)
        return 0.0

    def _load_errors(self, problem: Problem, error: Array) -> None:
        assign(self.model.error, error)
        q = rates.backoff(error, problem.blocklength)
        assign(self.model.backoff, np.where(error > 0, q, 0.0))  # at ε = 0 no rate counts
        self.model.rate_price.value = 1 / (problem.shannon_sum_rate or 1.0)

    def load(self, problem: Problem, start: Point, allowed: Mask, allowance: float) -> None:
        """Set the data and the starting point. Only `allowed` users may have power."""
        m = self.model
        assign(m.full_snr, problem.full_snr)
        m.budget.value, m.allowance.value = problem.budget, allowance
        assign(m.rule_scale, [relation.scale(start) for relation in self.relations])
        amplitude = np.sqrt(start["power"] / problem.budget) * allowed
        for variable, value, free in zip(m.amplitude.values(), amplitude, allowed, strict=True):
            variable.setub(1.1 if free else 0.0)  # a bound of 1 would repeat the budget
            variable.set_value(float(value), skip_validation=True)
        self._load_errors(problem, start["error"])

    def solver(self, name: str) -> PyomoSolver:
        """This model's own instance of a solver, which may keep its translation."""
        if name not in self._solvers:
            self._solvers[name] = PyomoSolver(name)
        return self._solvers[name]

    def power(self) -> Array:
        amplitude = np.array([y.value for y in self.model.amplitude.values()], dtype=float)
        return np.asarray(self.model.budget.value * amplitude**2)

    def is_well_scaled(self, at: Point) -> bool:
        """Whether the relations' scales, taken at the start, are fine enough at this point."""
        scales = zip(self.relations, self.model.rule_scale.values(), strict=True)
        return all(r.scale(at) > used.value / 10 or r.slack(at) == 0 for r, used in scales)

    def prices(self, outcome: Outcome) -> dict[Relation, float]:
        """The gain in this model's objective per unit by which each relation is loosened."""
        m = self.model
        return {
            relation: outcome.duals[m.rules[j]] / m.rule_scale[j].value
            for j, relation in enumerate(self.relations)
            if m.rules[j] in outcome.duals
        }

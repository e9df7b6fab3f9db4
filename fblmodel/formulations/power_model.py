"""The power subproblem in Pyomo. For the paper's problem:

    maximise    Σ f(x_i, ε_i)
    subject to  Σ y_i² ≤ 1,  y_i ≥ 0

with p_i = P y_i² and x_i = a_i y_i², where a_i is the SNR at the whole budget. In p the rate
has slope −∞ at 0; in y it is smooth. Scaling by P frees the model from the user's units.
Any other objective, and the rules, are trees over the same expressions.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fblmodel.formulations.programs import Scaled, Span
from fblmodel.inputs import Array
from fblmodel.language import tree
from fblmodel.language.smooth import Smooth
from fblmodel.language.tree import Node
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.theory.dispersions import DISPERSIONS
from fblsolvers.pyomo_adapter import PyomoSolver

FUNCTIONS = {
    **tree.ARITHMETIC,
    "**": pow,
    "log": pyo.log,
    "exp": pyo.exp,
    # Pyomo has neither, and these forms keep the digits of a small argument.
    "log1p": lambda x: 2 * pyo.atanh(x / (2 + x)),
    "expm1": lambda x: 2 * pyo.exp(x / 2) * pyo.sinh(x / 2),
}


class Shape(NamedTuple):
    """All that a model is built from. The trees have a leaf ("number", k) for each number."""

    users: int
    dispersion: str
    interferes: bool
    chooses_lengths: bool
    objective: Node
    rules: tuple[Node, ...]
    links: tuple[Node, ...]
    auxiliaries: int
    numbers: int


def shape_of(problem: Problem, program: Smooth) -> tuple[Shape, list[float]]:
    """The program's shape and its numbers, so that other levels need no other model."""
    numbers: list[float] = []

    def emptied(node: Node) -> Node:
        if type(node) is not tuple:
            numbers.append(node)
            return "number", len(numbers) - 1
        if tree.is_leaf(node):
            return node
        if node[0] == "**":
            return "**", emptied(node[1]), node[2]
        return node[0], *map(emptied, node[1:])

    objective, rules = emptied(program.objective), tuple(map(emptied, program.rules))
    links = tuple(emptied(link) for links in program.links for link in links)
    channel = problem.scenario.dispersion, problem.coupling is not None, problem.chooses_lengths
    count = len(program.auxiliaries)
    return Shape(problem.users, *channel, objective, rules, links, count, len(numbers)), numbers


def parameter(*index: Any) -> Any:
    return pyo.Param(*index, mutable=True, initialize=1.0, within=pyo.Any)


def assign(indexed: Any, values: Any) -> None:
    for item, value in zip(indexed.values(), np.asarray(values).tolist(), strict=True):
        item.value = value


def place(variables: Any, rows: Iterable[Iterable[float]]) -> None:
    """Give each variable a start, a lower bound and an upper bound."""
    for variable, (start, low, high) in zip(variables.values(), rows, strict=True):
        variable.bounds = (float(low), float(high))
        variable.set_value(float(start), skip_validation=True)


class PowerModel:
    """Built once for a shape; `load` gives it its data."""

    functions = FUNCTIONS

    def __init__(self, shape: Shape) -> None:
        self._solvers: dict[str, PyomoSolver] = {}
        self.model = m = pyo.ConcreteModel(type(self).__name__)
        m.users = pyo.RangeSet(0, shape.users - 1)
        m.full_snr, m.served, m.budget = parameter(m.users), parameter(m.users), parameter()
        m.amplitude = pyo.Var(m.users, bounds=(0, None), initialize=0.0)
        m.t, m.blocklength = self._other_decisions(m, shape)
        m.root_snr = self._with_interference(m) if shape.interferes else _alone(m)
        dispersion = DISPERSIONS[shape.dispersion]

        def rate(m: Any, i: int) -> Any:
            x = m.snr[i]
            root_dispersion = dispersion.formula(m.root_snr[i], x, m.served[i], pyo.sqrt)
            return pyo.log(1 + x) - m.t[i] / pyo.sqrt(m.blocklength[i]) * root_dispersion

        m.power = pyo.Expression(m.users, rule=lambda m, i: m.budget * m.amplitude[i] ** 2)
        m.snr = pyo.Expression(m.users, rule=lambda m, i: m.root_snr[i] ** 2)
        m.rate = pyo.Expression(m.users, rule=rate)
        m.bits = pyo.Expression(
            m.users, rule=lambda m, i: m.blocklength[i] * m.rate[i] / math.log(2)
        )
        m.within_budget = pyo.Constraint(expr=sum(y**2 for y in m.amplitude.values()) <= 1)
        self._add_trees(m, shape)

    def _other_decisions(self, m: Any, shape: Shape) -> tuple[Any, Any]:
        """t = Q⁻¹(ε) and L."""
        return parameter(m.users), parameter(m.users)

    def _with_interference(self, m: Any) -> Any:
        """sqrt(x_i) sqrt(n_i) = y_i sqrt(a_i), with the noise n_i = 1 + Σ_j b_ij y_j².

        As variables they keep the Hessian sparse, and x can have a lower bound.
        """
        m.coupling, m.noise_unit, m.root_unit = (
            parameter(m.users, m.users),
            parameter(m.users),
            parameter(m.users),
        )
        m.scaled_noise, m.scaled_root = pyo.Var(m.users), pyo.Var(m.users)

        def noise(m: Any, i: int) -> Any:
            rise = 1 + sum(m.coupling[i, j] * m.amplitude[j] ** 2 for j in m.users if j != i)
            return rise / m.noise_unit[i] == m.scaled_noise[i]

        def signal(m: Any, i: int) -> Any:
            gain = pyo.sqrt(m.full_snr[i] / m.noise_unit[i]) / m.root_unit[i]
            return m.scaled_root[i] * pyo.sqrt(m.scaled_noise[i]) == gain * m.amplitude[i]

        m.noise, m.signal = (
            pyo.Constraint(m.users, rule=noise),
            pyo.Constraint(m.users, rule=signal),
        )
        return pyo.Expression(m.users, rule=lambda m, i: m.root_unit[i] * m.scaled_root[i])

    def _load_interference(self, problem: Problem, scaled: Scaled) -> None:
        m, (root, least) = self.model, scaled.root_snr
        noise, unit = problem.noise_rise(scaled.start.power), np.where(root > 0, root, 1.0)
        assign(m.coupling, np.ravel(problem.coupling))  # type: ignore[arg-type]
        assign(m.noise_unit, noise)
        assign(m.root_unit, unit)
        # These bounds lie outside of all that the equations allow.
        loudest = 2 * problem.noise_rise(np.full(problem.users, problem.budget)) / noise
        place(m.scaled_noise, np.column_stack([np.ones_like(noise), 0.5 / noise, loudest]))
        ends = (
            np.where((root > 0) & (least > 0), least, -unit),
            2 * np.sqrt(problem.full_snr) + unit,
        )
        place(m.scaled_root, np.column_stack([root, *ends]) / unit[:, None])

    def _add_trees(self, m: Any, shape: Shape) -> None:
        """Each row equals a variable, whose bounds can then make it hold, or set it free."""
        bodies, each = (*shape.rules, *shape.links), range(shape.auxiliaries)
        m.number, m.objective_unit = parameter(range(shape.numbers)), parameter()
        m.scaled_auxiliary, m.auxiliary_unit = pyo.Var(each), parameter(each)
        m.auxiliary = pyo.Expression(
            each, rule=lambda m, k: m.auxiliary_unit[k] * m.scaled_auxiliary[k]
        )
        m.excess, m.row_unit = pyo.Var(range(len(bodies))), parameter(range(len(bodies)))
        values = m.component_map()

        def row(m: Any, j: int) -> Any:
            return tree.evaluate(bodies[j], values, self.functions) / m.row_unit[j] == m.excess[j]

        m.rules = pyo.Constraint(range(len(shape.rules)), rule=row)
        m.links = pyo.Constraint(range(len(shape.rules), len(bodies)), rule=row)
        goal = tree.evaluate(shape.objective, values, self.functions)
        m.objective = pyo.Objective(expr=goal / m.objective_unit, sense=pyo.maximize)

    def load(self, problem: Problem, scaled: Scaled, numbers: list[float]) -> None:
        """Set the data and the starting point."""
        m, members = self.model, scaled.members
        assign(m.full_snr, problem.full_snr)
        assign(m.served, members.astype(float))
        assign(m.number, np.nan_to_num(numbers))  # only a row that is set free has an infinite one
        m.budget.value, m.objective_unit.value = problem.budget, scaled.objective_unit
        place(m.amplitude, scaled.amplitudes)
        _load_spans(m.auxiliary_unit, m.scaled_auxiliary, scaled.auxiliaries)
        _load_spans(m.row_unit, m.excess, scaled.rows)
        self._load_other_decisions(problem, scaled)
        if problem.coupling is not None:
            self._load_interference(problem, scaled)

    def _load_other_decisions(self, problem: Problem, scaled: Scaled) -> None:
        assign(self.model.t, np.where(scaled.start.error > 0, scaled.t, 0.0))  # then no rate counts
        assign(self.model.blocklength, scaled.start.blocklength)

    def solver(self, name: str) -> PyomoSolver:
        """This model's own instance of a solver, which may keep its translation."""
        if name not in self._solvers:
            self._solvers[name] = PyomoSolver(name)
        return self._solvers[name]

    def solution(self, start: Allocation) -> Allocation:
        return start._replace(power=self.model.budget.value * read(self.model.amplitude) ** 2)


def _alone(m: Any) -> Any:
    return pyo.Expression(m.users, rule=lambda m, i: pyo.sqrt(m.full_snr[i]) * m.amplitude[i])


def read(variables: Any) -> Array:
    return np.array([variable.value for variable in variables.values()], dtype=float)


def _load_spans(units: Any, variables: Any, spans: list[Span]) -> None:
    assign(units, [span.unit for span in spans])
    place(variables, (span[1:] for span in spans))

"""Export the power step, which optimises the powers at fixed errors, as a Pyomo model.

A problem and the errors go in. Its smooth program comes out, scaled at a starting point, unsolved.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.cell.formulation import POWER_STEP_KEEPS
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import quantity
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.starting_points import StartingPoints
from fblmodel.model.backends.pyomo_form import PyomoForm
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.model.standard_form import Box
from fblmodel.theory.rates import LEAST_ERROR

# A power's upper bound is this multiple of the budget. The budget is a constraint of its own, so
# the bound is never active at a feasible point.
_ABOVE_BUDGET = 1.21


def power_step_model(problem: Problem, error: Array) -> Any:
    """Return the Pyomo model of the power step, which starts with every user served.

    Its `amplitude` is sqrt(p / P), where P is the budget. That and the other quantities are indexed
    by user. A user whose error is 0 stays silent.
    """
    formulation, users = problem.formulation, range(problem.users)
    start, _ = StartingPoints(problem, QuantityRanges(problem, error)).of(error > 0)
    point = {**problem.point(start), "error": np.maximum(error, LEAST_ERROR)}
    most_power = np.where(error > 0, _ABOVE_BUDGET * problem.budget, 0.0)
    program = formulation.power_program
    scaled = ScaledProgram(program, point, Box({"power": 0 * most_power}, {"power": most_power}))
    form = PyomoForm(program)
    form.load(scaled)
    m = form.model
    m.users = pyo.RangeSet(0, problem.users - 1)
    for name in ("power", "snr", "rate", "bits"):
        nodes = formulation.in_decisions([quantity(name, i) for i in users], POWER_STEP_KEEPS)
        m.add_component(name, pyo.Expression(m.users, initialize=form.of(nodes, point)))
    m.amplitude = pyo.Expression(m.users, rule=lambda m, i: pyo.sqrt(m.power[i] / problem.budget))
    return m

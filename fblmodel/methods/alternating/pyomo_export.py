"""The export of the power step: it takes a problem and fixed errors, and returns a Pyomo model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.cell.formulation import POWER_STEP_KEEPS
from fblmodel.cell.presolve.bound_propagation import QuantityRanges
from fblmodel.cell.problem import Problem
from fblmodel.cell.quantities import quantity
from fblmodel.helpers.validation import Array
from fblmodel.methods.alternating.starting_points import StartingPoints
from fblmodel.model.pyomo_form import PyomoForm
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.model.standard_form import Box
from fblmodel.theory.rates import LEAST_ERROR

_ROOM = 1.21  # the bound on a power lies outside of the budget, which is a row


def power_step_model(problem: Problem, error: Array) -> Any:
    """Return the Pyomo model of the power step, which starts with every user on.

    Its `amplitude` is sqrt(p / P). That and the other quantities are indexed by user.
    """
    formulation, users = problem.formulation, range(problem.users)
    start, _ = StartingPoints(problem, QuantityRanges(problem, error)).of(error > 0)
    point = {**problem.point(start), "error": np.maximum(error, LEAST_ERROR)}
    most = np.where(error > 0, _ROOM * problem.budget, 0.0)
    program = formulation.power_program
    scaled = ScaledProgram(program, point, Box({"power": 0 * most}, {"power": most}))
    form = PyomoForm(program)
    form.load(scaled)
    m = form.model
    m.users = pyo.RangeSet(0, problem.users - 1)
    for name in ("power", "snr", "rate", "bits"):
        nodes = formulation.in_decisions([quantity(name, i) for i in users], POWER_STEP_KEEPS)
        m.add_component(name, pyo.Expression(m.users, initialize=form.of(nodes, point)))
    m.amplitude = pyo.Expression(m.users, rule=lambda m, i: pyo.sqrt(m.power[i] / problem.budget))
    return m

"""A user's model as a Pyomo model, for their own tools."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.expressions.frontend.variables import leaves_of
from fblmodel.expressions.nodes import constant
from fblmodel.model.model import Instance
from fblmodel.model.program import SmoothProgram
from fblmodel.model.pyomo_form import PyomoForm
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.search.multistart import starts_in


def exported(instance: Instance) -> Any:
    """Scaled at the first start of the local method, with integers as such and every row kept."""
    program, box, layout = SmoothProgram(instance.stated), instance.box, instance.stated.variables
    x = starts_in(program, box).best(lambda x: program.peeled.evaluate(layout.scatter(x, box.low)))
    start = instance.completed({**layout.scatter(x, box.low), **instance.starts})
    scaled = ScaledProgram(program, start, box, keeps_integers=True)
    at_most, at_least = program.epigraph.sides(scaled.active_arguments)
    scaled.row_low, scaled.row_high = np.where(at_least, 0, -np.inf), np.where(at_most, 0, np.inf)
    form = PyomoForm(program)
    form.load(scaled)
    m = form.model
    for column in np.flatnonzero(program.coordinates.is_whole[scaled.used]).tolist():
        m.scaled[column].domain = pyo.Integers
    used = {program.coordinates.layout.leaves[k] for k in scaled.used}
    m.variable = {}
    for place, own in enumerate(x for x in instance.declared.values() if not x.is_data):
        parts = [x if x in used else constant(start[own.key][x.index]) for x in leaves_of(own)]
        m.variable[own.name] = pyo.Expression(range(own.size), initialize=form.of(parts, start))
        is_free = own.name.isidentifier() and not hasattr(m, own.name)
        m.add_component(own.name if is_free else f"variable_{place}", m.variable[own.name])
    return m

"""The export to Pyomo: a user's Model goes in, and its scaled smooth program comes out."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from fblmodel.expressions.frontend.variables import leaves_of
from fblmodel.expressions.nodes import constant
from fblmodel.model.backends.pyomo_form import PyomoForm
from fblmodel.model.instance import Instance
from fblmodel.model.program import SmoothProgram
from fblmodel.model.reductions.scaling import ScaledProgram
from fblmodel.search.subproblems import sampler_in, start_box


def exported(instance: Instance) -> Any:
    """Return the Pyomo model, scaled at the first start, with integers as such and every row."""
    program, box = SmoothProgram(instance.unreduced), instance.box
    layout = program.model.variables
    sampler = sampler_in(program, start_box(program, box))
    x = sampler.best(lambda x: program.peeled.evaluate(layout.scatter(x, box.low)))
    start = {**layout.scatter(x, instance.nearest_to_zero), **instance.starts}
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
    for place, declaration in enumerate(x for x in instance.declared.values() if not x.is_data):
        parts = [
            x if x in used else constant(start[declaration.key][x.index])
            for x in leaves_of(declaration)
        ]
        m.variable[declaration.name] = pyo.Expression(
            range(declaration.size), initialize=form.of(parts, start)
        )
        is_free = declaration.name.isidentifier() and not hasattr(m, declaration.name)
        m.add_component(
            declaration.name if is_free else f"variable_{place}", m.variable[declaration.name]
        )
    return m

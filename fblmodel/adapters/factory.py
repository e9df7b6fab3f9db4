"""The one place that tells a Scenario from a Model."""

from typing import Any

from fblmodel.adapters import cell_methods, model_methods
from fblmodel.adapters.cell import CellAdapter
from fblmodel.adapters.model import ModelAdapter
from fblmodel.adapters.protocol import Adapter
from fblmodel.cell.problem import Problem
from fblmodel.cell.scenario import Scenario
from fblmodel.errors import InputError
from fblmodel.model.model import Model

PROBLEM_TYPES = (Scenario, Model)
METHOD_NAMES = tuple(cell_methods.METHODS | model_methods.METHODS)


def adapter_of(problem: Any) -> Adapter:
    """Return the adapter of a Scenario or a Model."""
    if isinstance(problem, Model):
        return ModelAdapter(problem)
    if isinstance(problem, Scenario):
        return CellAdapter(Problem(problem))
    raise InputError(f"scenario is a {type(problem).__name__}; it must be a Scenario or a Model.")

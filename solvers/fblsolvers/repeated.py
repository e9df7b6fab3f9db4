"""Solving one Pyomo model many times, with new numbers each time.

The numbers go in as arrays, and an `Outcome` and the values of the variables come out.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.relational_expr import RangedExpression

from fblsolvers.deadline import Deadline
from fblsolvers.ipopt.array_solver import ArraySolver
from fblsolvers.ipopt.arrays import FloatArray, Numbers
from fblsolvers.ipopt.option_check import check_options
from fblsolvers.ipopt.return_codes import CROSSED_BOUNDS
from fblsolvers.ipopt.translation import translate_in_order
from fblsolvers.outcome import Outcome, Status
from fblsolvers.pyomo_adapter import PyomoSolver

__all__ = ["Numbers", "RepeatedSolver", "load"]


class RepeatedSolver:
    """The Pyomo solver `name`, for a model whose structure stays as it is.

    The three lists give the order of the arrays in `Numbers`. They hold every variable and
    every constraint of the model, and the mutable parameters that change. For "casadi_ipopt", the
    model may instead be a function that returns an `Nlp`. Then only the lists' lengths count.
    """

    def __init__(
        self,
        name: str,
        model: Any,
        variables: Sequence[VarData],
        parameters: Sequence[ParamData],
        constraints: Sequence[ConstraintData],
    ) -> None:
        self._model = model
        self._parts = (variables, parameters, constraints)
        sizes = [len(variables)] * 3 + [len(parameters)] + [len(constraints)] * 2
        self._shapes = [(size,) for size in sizes]  # of the fields of `Numbers`
        self._solver: ArraySolver | PyomoSolver
        if name == "casadi_ipopt":
            translation = partial(translate_in_order, model, *self._parts)
            self._solver = ArraySolver(translation if hasattr(model, "component") else model)
        else:
            self._solver = PyomoSolver(name)

    def solve(
        self, numbers: Numbers, options: Mapping[str, Any], time_limit: float | None
    ) -> tuple[Outcome, FloatArray | None]:
        """Return the outcome and the variables' values. Raise nothing but KeyboardInterrupt.

        "casadi_ipopt" gives its last finite iterate even if the outcome has no point.
        """
        try:
            # Copies, since a run that overran its time limit may still read them.
            numbers = Numbers(*(np.array(values, dtype=float) for values in numbers))
            if [values.shape for values in numbers] != self._shapes:
                raise ValueError(f"The arrays of numbers must have the shapes {self._shapes}")
            if np.isnan(numbers.parameters).any():
                raise ValueError("A parameter is NaN")
            if not numbers.has_valid_bounds():
                is_crossed = (numbers.low > numbers.high).any()
                if is_crossed or (numbers.row_low > numbers.row_high).any():
                    return Outcome(Status.INFEASIBLE, CROSSED_BOUNDS), None
                raise ValueError("A bound is NaN, or infinite on the wrong side")
            if isinstance(self._solver, ArraySolver):
                deadline = Deadline(time_limit)
                check_options(*options.items())
                return self._solver.solve(numbers, options, deadline)
            load(*self._parts, numbers)
            outcome = self._solver.solve(self._model, options, time_limit)
            values = np.array([variable.value for variable in self._parts[0]], dtype=float)
            return outcome, values if outcome.has_point else None
        except Exception as error:
            return Outcome.of_exception(error), None


def load(
    variables: Sequence[VarData],
    parameters: Sequence[ParamData],
    constraints: Sequence[ConstraintData],
    numbers: Numbers,
) -> None:
    """Write `numbers` into the Pyomo model. A start outside its bounds is moved onto them."""
    start = np.clip(numbers.start, numbers.low, numbers.high)
    columns = (start.tolist(), numbers.low.tolist(), numbers.high.tolist())
    for variable, value, low, high in zip(variables, *columns, strict=True):
        variable.bounds = (low, high)
        variable.fixed = low == high
        variable.set_value(low if variable.fixed else value, skip_validation=True)
    for parameter, value in zip(parameters, numbers.parameters.tolist(), strict=True):
        parameter.set_value(value)
    rows = zip(constraints, numbers.row_low.tolist(), numbers.row_high.tolist(), strict=True)
    for constraint, low, high in rows:
        if math.isinf(low) and math.isinf(high):
            constraint.deactivate()
        else:
            constraint.activate()
            constraint.set_value(_relation(low, constraint.body, high))


def _relation(low: float, body: Any, high: float) -> Any:
    """Return low <= body <= high in the form that Pyomo reads rightly."""
    if not body.is_potentially_variable():  # Pyomo would take such a body for the bound
        return RangedExpression((low, body, high), (False, False))
    if low == high:
        return body == low
    return (None if math.isinf(low) else low, body, None if math.isinf(high) else high)

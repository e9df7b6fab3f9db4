"""`to_pyomo`: a Model goes in, and the Pyomo model that a solver would see comes out."""

from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.model.instance import Instance
from fblmodel.model.model import Model
from fblsolvers.process_state import PROCESS_STATE


def to_pyomo(model: Model) -> Any:
    """Export a `Model` to Pyomo, a modelling library that drives many solvers.

    You need this only to inspect the problem or to use your own tools; `solve` does not require it.

    Parameters
    ----------
    model : Model
        The model. Its parameters count with their present values.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A new model `m`, as the solver sees it. Its variables ``m.scaled``, constraints ``m.rows``
        and ``m.objective`` are rescaled, so they are not in your units. After a solve,
        ``pyo.value(m.variable[name][k])`` is element k of that `Variable` in your own units,
        counted row by row. A complex element counts as two: its real and its imaginary part.

    Raises
    ------
    InputError
        If `model` is not a `Model`. For a `Scenario`, use `power_model`.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> x = fbl.Variable("x", low=0.1)
    >>> m = fbl.to_pyomo(fbl.Model(fbl.Minimize(x + 4 / x)))
    >>> outcome = pyo.SolverFactory("casadi_ipopt").solve(m)
    >>> round(float(pyo.value(m.variable["x"][0])), 3)
    2.0
    """
    if not isinstance(model, Model):
        raise InputError(
            f"model is a {type(model).__name__}; it must be a Model. A Scenario has power_model."
        )
    with PROCESS_STATE:
        from fblmodel.search.export import exported

    with np.errstate(all="ignore"):
        return exported(Instance(model))

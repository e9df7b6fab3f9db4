"""The paper's problem as a user's Model, with Theorem 1 as a user's formula."""

import numpy as np

import fblmodel as fbl
from support.scenarios import EXAMPLE


def paper_model(cell=EXAMPLE):
    """Return the model. Its parameter `gain` must keep the scenario's value."""
    shannon = np.log1p(cell.gains * cell.waterfilling()).sum()
    power = fbl.Variable("power", len(cell.gains), low=0, high=cell.power_budget)
    error = fbl.Variable("error", len(cell.gains), low=1e-30, high=cell.max_error)
    rate = fbl.rate(fbl.Parameter("gain", cell.gains) * power, error, cell.blocklength, "none")
    reliability = 1 - error.max() / cell.max_error.max()
    objective = cell.weight * rate.sum() / shannon + (1 - cell.weight) * reliability
    return fbl.Model(fbl.Maximize(objective), [power.sum() <= cell.power_budget])


def theorem(cell=EXAMPLE, solver="closed-form"):
    """Return the completed theorem, or the printed one, as a formula for the errors."""

    def errors(k):
        return {"error": fbl.solve_errors(cell, k.power, solver, cross_check=False).error}

    return errors

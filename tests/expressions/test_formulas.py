"""The formula that solvers get for log Q keeps its digits."""

import numpy as np
import pyomo.environ as pyo
from scipy.special import log_ndtr

from fblmodel.expressions.formulas import log_tail


def test_the_formula_for_q_keeps_its_digits_on_both_sides():
    t = np.linspace(-37, 37, 741)
    found, right = np.array([log_tail(x, pyo) for x in t.tolist()]), log_ndtr(-t)
    assert (np.abs(found - right) <= 1e-11 * np.minimum(np.abs(right), 1)).all()

"""The monotone functions of one argument that a tree may hold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fblmodel.theory.rates import mills_ratio


class Atom(NamedTuple):
    value: Callable[[Any], Any]
    slope: Callable[[Any], Any]
    inverse: Callable[[Any], Any]  # NaN or infinite outside the function's range
    direction: int = 1  # −1 if it falls
    least_argument: float = -np.inf


_LOG = Atom(np.log, np.reciprocal, np.exp, least_argument=0.0)
ATOMS = {
    "exp": Atom(np.exp, np.exp, np.log),
    "log": _LOG,
    # A rule is traced to the two above. The rest arise as it is rewritten.
    "expm1": Atom(np.expm1, np.exp, np.log1p),
    "log1p": Atom(np.log1p, lambda x: np.reciprocal(1 + x), np.expm1, least_argument=-1.0),
    "log_small": _LOG,  # of a positive number that may be as small as an error
    "log_tail": Atom(  # log Q(t)
        lambda t: log_ndtr(-t), lambda t: -1 / mills_ratio(t), lambda y: -ndtri_exp(y), -1
    ),
}

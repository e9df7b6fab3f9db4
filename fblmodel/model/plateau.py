"""The test for a plateau: a point without slope, where an error is as bad as it can be.

Such a point passes the KKT check, and is no optimum.
"""

import numpy as np

from fblmodel.expressions.atoms import TAIL
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.facts import UP, monotonicities_under
from fblmodel.expressions.nodes import Point
from fblmodel.expressions.stable import stable_forms
from fblmodel.model.standard_form import StandardForm

_SATURATED = 1e-9  # an error this near to 0 or 1 has no slope that a solver could follow
_FLAT = 1e-6  # of the score: the most by which it changes when the variables do by 100%


class PlateauTest:
    """The test for one model, whose tapes are built once."""

    def __init__(self, model: StandardForm) -> None:
        monotonicities = monotonicities_under([(model.score, UP)])
        tails = [node for node in monotonicities if node.atom is TAIL and not node.is_data]
        falls = np.array([-1 in monotonicities[tail] for tail in tails], bool)
        self._gains_by_falling = falls.repeat([tail.length for tail in tails])
        self._tails, self._score = Tape(tails), Tape(stable_forms([model.score]))

    def holds_at(self, point: Point) -> bool:
        """Say whether the point lies on a plateau."""
        if not len(self._gains_by_falling):
            return False
        errors = self._tails.values(point)
        is_worst = np.where(self._gains_by_falling, errors > 1 - _SATURATED, errors == 0)
        if not is_worst.any():
            return False
        # In a mean over draws some are always lost, and the others give the same variables a slope.
        is_live = (errors > _SATURATED) & (errors < 1 - _SATURATED)
        rows, columns = self._tails.rows, self._tails.columns
        if np.isin(columns[is_worst[rows]], columns[is_live[rows]]).all():
            return False
        [_], [size] = self._score.values_and_sizes(point)
        return bool(self._score.sensitivities(point)[0] <= _FLAT * size)

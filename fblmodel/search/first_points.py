"""Where the descent starts for a served set, in any problem."""

import numpy as np

from fblmodel.inputs import Array, Mask
from fblmodel.language import tree
from fblmodel.problem.bounds import ANY_RATE
from fblmodel.problem.figures import is_feasible, score
from fblmodel.problem.problem import Allocation, Problem
from fblmodel.problem.ranges import Reach, floor_power
from fblmodel.theory import rates

_LEVELS = np.geomspace(1, 1e-300, 601)  # of z
_CLEARANCE = 2.0  # times the power at which the rate turns positive
_CUT = 10.0


class FirstPoints:
    def __init__(self, problem: Problem, reach: Reach, errors_free: bool) -> None:
        self._problem, self._reach = problem, reach
        self.error = _loosest_within_rules(problem, reach.loosest) if errors_free else reach.loosest
        any_rate = np.full(problem.users, ANY_RATE)
        clear = _CLEARANCE * floor_power(problem, any_rate, self.error)
        floored = floor_power(problem, problem.bounds.served_floor, self.error)
        self._wanted = np.minimum(np.maximum(clear, floored), reach.limit)

    def of(self, members: Mask) -> Allocation:
        """Every member clear of the dip of f if that fits, and the rest in equal parts.

        The rest is cut tenfold for as long as that is better.
        """
        problem, limit = self._problem, self._reach.limit
        need = np.minimum(self._reach.least_power(members), limit)
        extra = members * np.maximum(self._wanted - need, 0)
        spare = max(problem.budget - need.sum(), 0.0)
        base = need + extra * min(spare / (extra.sum() or 1.0), 1.0)
        rest = members * max(problem.budget - base.sum(), 0.0) / max(members.sum(), 1)

        def worth(point: Allocation) -> tuple[bool, float]:
            return is_feasible(problem, point), score(problem, point)

        best = problem.allocation(np.minimum(base + rest, limit), self.error)
        while rest.sum() > base.sum() / _CUT > 0:
            rest = rest / _CUT
            trial = best._replace(power=np.minimum(base + rest, best.power))
            if (trial.power < best.power).any() and worth(trial) <= worth(best):
                break
            best = trial
        if problem.coupling is not None and need.any():  # a common factor lowers no SNR
            room = min(problem.budget / need.sum(), (limit[need > 0] / need[need > 0]).min())
            trial = best._replace(power=np.where(need > 0, need * np.sqrt(room), best.power / _CUT))
            best = max(best, trial, key=worth)
        return best


def _loosest_within_rules(problem: Problem, loosest: Array) -> Array:
    """min(z, loosest) for the largest z that meets the rules on errors alone, if any does."""
    rules = [r for r in problem.relations if r.quantities == {"error"} and not r.equality]
    if not rules:
        return loosest
    errors = np.minimum(np.maximum(loosest.max() * _LEVELS, rates.LEAST_ERROR), loosest[:, None])
    with np.errstate(all="ignore"):
        holds = np.all([tree.evaluate(r.node, {"error": errors}) <= 0 for r in rules], axis=0)
    return np.asarray(errors[:, holds.argmax()])

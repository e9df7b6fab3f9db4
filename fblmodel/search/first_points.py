"""Where the descent starts for a served set, in any problem."""

from collections.abc import Iterator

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
_LENGTH_LEVELS = 2000
_DEEPER = 2.0  # in Q⁻¹(ε)
_CUT = 10.0


class FirstPoints:
    def __init__(self, problem: Problem, reach: Reach, errors_free: bool) -> None:
        self._problem, self._reach = problem, reach
        self.error = _loosest_within_rules(problem, reach.loosest) if errors_free else reach.loosest
        self._length = length = _longest_within_rules(problem)
        any_rate = np.full(problem.users, ANY_RATE)
        clear = _CLEARANCE * floor_power(problem, any_rate, self.error, length)
        floored = floor_power(problem, problem.bounds.floor_at(length), self.error, length)
        self._wanted = np.minimum(np.maximum(clear, floored), reach.limit)

    def of(self, members: Mask) -> Allocation:
        """Every member clear of the dip of f if that fits, and the rest in equal parts.

        Chosen lengths are halved, and the rest is cut tenfold, for as long as that is better.
        """
        problem, limit = self._problem, self._reach.limit
        need = np.minimum(self._reach.least_power(members), limit)
        extra = members * np.maximum(self._wanted - need, 0)
        spare = max(problem.budget - need.sum(), 0.0)
        base = need + extra * min(spare / (extra.sum() or 1.0), 1.0)
        rest = members * max(problem.budget - base.sum(), 0.0) / max(members.sum(), 1)

        def worth(point: Allocation) -> tuple[bool, float]:
            return is_feasible(problem, point), score(problem, point)

        best = Allocation(np.minimum(base + rest, limit), self.error, self._length)
        while (best.blocklength > problem.shortest).any():
            trial = best._replace(blocklength=np.maximum(best.blocklength / 2, problem.shortest))
            if worth(trial) <= worth(best):
                break
            best = trial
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

    def others(self, start: Allocation, errors_free: bool) -> Iterator[Allocation]:
        """Starts elsewhere, for a set whose first one led nowhere."""
        problem, members = self._problem, start.power > 0
        deeper = (
            rates.q_function(rates.q_inverse(start.error) + _DEEPER) if errors_free else start.error
        )
        inverse = np.divide(
            members, problem.full_snr, out=0 * start.power, where=problem.full_snr > 0
        )
        equal_snr = np.minimum(problem.budget * inverse / (inverse.sum() or 1.0), self._reach.limit)
        middle = np.minimum(np.sqrt(problem.shortest * problem.longest), start.blocklength)
        yield Allocation(np.where(equal_snr > 0, equal_snr, start.power), start.error, middle)
        yield start._replace(error=deeper)


def _longest_within_rules(problem: Problem) -> Array:
    """The longest common length, clipped to each range, that meets the rules on lengths alone."""
    rules = [r for r in problem.relations if r.quantities == {"blocklength"}]
    if not rules:
        return problem.longest
    levels = np.geomspace(problem.longest.max(), problem.shortest.min(), _LENGTH_LEVELS)
    lengths = np.clip(levels, problem.shortest[:, None], problem.longest[:, None])
    with np.errstate(all="ignore"):
        holds = np.all(
            [tree.evaluate(r.node, {"blocklength": lengths}) <= 0 for r in rules], axis=0
        )
    return np.asarray(lengths[:, holds.argmax()])


def _loosest_within_rules(problem: Problem, loosest: Array) -> Array:
    """min(z, loosest) for the largest z that meets the rules on errors alone, if any does."""
    rules = [r for r in problem.relations if r.quantities == {"error"} and not r.equality]
    if not rules:
        return loosest
    errors = np.minimum(np.maximum(loosest.max() * _LEVELS, rates.LEAST_ERROR), loosest[:, None])
    with np.errstate(all="ignore"):
        holds = np.all([tree.evaluate(r.node, {"error": errors}) <= 0 for r in rules], axis=0)
    return np.asarray(errors[:, holds.argmax()])

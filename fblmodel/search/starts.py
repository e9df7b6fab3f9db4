"""Random starting points, with a line search for the scale of each variable.

The variables' bounds and a way to evaluate many points go in. A start comes out: a random point
whose variables are stretched, name by name, until it fits the rules. The user gives no scale.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fblmodel.expressions.nodes import Leaf
from fblmodel.helpers.validation import Array, Mask
from fblmodel.model.standard_form import Evaluation

Evaluator = Callable[[Array], Evaluation]  # of many points, each a row

_FACTORS = np.exp(0.5 * np.sinh(np.linspace(-5, 5, 81)))  # from 1e-16 to 1e16, densest near 1
# A large model tries every second, fourth or eighth factor, to keep a line near _WORK elements.
_STRIDES, _WORK = (1, 2, 4, 8), 100_000
_INSIDE = 0.999  # of the way to a bound; an interior-point solver is slow to leave the bound itself
_NEARLY_BEST = 0.02  # of the score; a smaller gain does not pay for a more extreme start
_LEVEL = 1e-9  # a spread in violation that is only rounding
_NEARLY_LEAST = 0.1  # of the spread in violation along a line
_APART = 0.02  # of a variable's size or range; starts that are nearer in every variable are one
_LOOSE = 1e3  # times a variable's size; a range this wide says nothing of where to start
_VANISHED = 1e-40  # far below any unit; a variable this small is on its way to 0, and has no size
_REDRAWS = 8  # for a start that differs from the earlier ones; these cost no evaluation


class StartSampler:
    """`cost` is the number of elements that one evaluation computes."""

    def __init__(
        self, leaves: Sequence[Leaf], low: Array, high: Array, seed: int = 0, cost: int = 0
    ) -> None:
        stride = max(s for s in _STRIDES if s == 1 or s * _WORK <= cost * len(_FACTORS))
        self._factors = _FACTORS[::stride]
        self._low, self._high = low, high
        self._origin = np.clip(0.0, low, high)
        self._rng = np.random.default_rng(seed)
        names = np.array([leaf.name for leaf in leaves])
        self._is_open = ~np.isfinite(high - low)
        groups = [names == name for name in dict.fromkeys(names.tolist())]
        self._groups = [group for group in groups if (low < high)[group].any()]
        # Sizes for the variables that lack a bound: none, the first start's and the best point's.
        self._scales = np.ones((3, len(leaves)))

    def middle(self) -> Array:
        """Return a point near the middle of the bounds."""
        return self._point(0.5 + 0.05 * self._rng.uniform(-1, 1, len(self._low)), 0.1)

    def best(self, evaluate: Evaluator) -> Array:
        """Return the middle of the bounds, made as good as stretching makes it."""
        x = self._stretched(self.middle(), evaluate, greedy=True)
        self.rescale(x)
        self._scales[1] = self._scales[2]
        return x

    def random(self, evaluate: Evaluator, greedy: bool, earlier: Array | None = None) -> Array:
        """Return a start unlike the earlier ones. Unless `greedy`, it is only made to fit."""
        x = self._stretched(self._point(self._rng.random(len(self._low)), 1.0), evaluate, greedy)
        # From far away the factors are coarse.
        x = x if greedy else self._stretched(x, evaluate, greedy)
        # Stretching can move all starts to one place, which would show nothing.
        for _ in range(_REDRAWS):
            if earlier is not None and not self.is_new(x, earlier):
                x = self._point(self._rng.random(len(self._low)), 1.0)
        return x

    def spread(self, evaluate: Evaluator, earlier: Array) -> Array:
        """Return a start far from the origin, to which stretching draws the other starts.

        It is uniform within the bounds, and a variable without bounds goes as far as the rules let.
        """
        x = self._point(self._rng.random(len(self._low)), 1.0, is_uniform=True)
        if not self._is_open.any():
            return x
        for group in (
            self._is_open,
            *(group for group in self._groups if self._is_open[group].all()),
        ):
            x = self._along(x, group, evaluate, greedy=False)
        line = self._line(x, self._is_open, self._factors)
        is_feasible = evaluate(line).is_feasible
        if is_feasible.any() and not is_feasible[-1]:
            x = line[np.flatnonzero(is_feasible)[-1]]
        return x if self.is_new(x, earlier) else self.random(evaluate, False, earlier)

    def is_new(self, x: Array, earlier: Array) -> bool:
        """Say whether the point differs from each of these rows."""
        sizes = np.minimum(np.maximum(np.abs(x), np.abs(earlier)), self._high - self._low)
        return bool((np.abs(x - earlier) > _APART * sizes).any(axis=1).all())

    def rescale(self, x: Array) -> None:
        """Take the size of later starts from this point."""
        for group in self._groups:
            size = np.sqrt(np.mean((x - self._origin)[group] ** 2))
            if _VANISHED < size < np.inf:
                self._scales[2, group] = size

    def _point(self, parts: Array, spread: float, is_uniform: bool = False) -> Array:
        low, high, count = self._low, self._high, len(parts)
        choice = min(int(self._rng.integers(4)), 2)
        scale = self._scales[choice]
        is_open = self._is_open | ((choice != 1 and not is_uniform) & (high - low > _LOOSE * scale))
        outwards = np.where(high > self._origin, 1.0, -1.0)
        one_sided = outwards * np.exp(spread * self._rng.normal(size=count))
        has_both_signs = (low < 0) & (high > 0)
        step = np.where(has_both_signs, self._rng.normal(size=count), one_sided)
        outside = np.clip(self._origin + scale * step, low, high)
        return np.where(is_open, outside, low + parts * (high - low))

    def _stretched(self, x: Array, evaluate: Evaluator, greedy: bool) -> Array:
        together = [self._is_open, np.ones(len(x), bool)] if len(self._groups) > 1 else []
        for _ in range(2 if greedy else 1):
            for group in (*together, *self._groups):
                x = self._along(x, group, evaluate, greedy) if group.any() else x
        return x

    def _line(self, x: Array, group: Mask, factors: Array) -> Array:
        """Return a row for each factor, with the group stretched by it from the origin."""
        ends = [self._origin + _INSIDE * (end - self._origin) for end in (self._low, self._high)]
        line = np.clip(self._origin + (x - self._origin) * factors[:, None], *ends)
        return np.where(group, line, x)

    def _along(self, x: Array, group: Mask, evaluate: Evaluator, greedy: bool) -> Array:
        may_flip = ((self._low < 0) & (self._high > 0))[group].all()
        factors = np.append(self._factors, -self._factors) if may_flip else self._factors
        line = self._line(x, group, factors)
        evaluations = evaluate(line)
        if not evaluations.is_feasible.any():
            sides = evaluations.missed.reshape(-1, len(self._factors))
            side = int(sides.min(axis=1).round(6).argmin())
            return np.asarray(line[side * len(self._factors) + _least_missed(sides[side])])
        is_fit = evaluations.is_feasible & np.isfinite(evaluations.score)
        if greedy and is_fit.any():  # but no further than it pays, or a variable would vanish
            best = np.where(is_fit, evaluations.sure_score, -np.inf).argmax()
            is_fit &= (
                evaluations.sure_score
                >= evaluations.score[best] - _NEARLY_BEST * evaluations.size[best]
            )
        return np.asarray(line[np.lexsort((np.abs(np.log(np.abs(factors))), ~is_fit))[0]])


def _least_missed(missed: Array) -> int:
    """Return the place of the least violation, or the edge of a stretch where it is level."""
    spread, best = np.ptp(missed), int(missed.argmin())
    if spread < _LEVEL:
        return len(missed) // 2
    is_high = missed > missed[best] + _NEARLY_LEAST * spread
    if not is_high[:best].any():
        return max(int(is_high.argmax()) - 1, best)
    if not is_high[best:].any():
        return min(len(missed) - int(is_high[::-1].argmax()), best)
    return best

"""Evidence that a model has no optimum: a sequence of feasible points that keeps improving.

A model and its best point go in. The sequences run outwards along a ray, or by bisection towards a
pole. Neither a solver's status nor an interval bound is taken as evidence.
"""

from collections.abc import Callable
from itertools import compress
from typing import Any

import numpy as np

from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import Point
from fblmodel.expressions.text import excerpt
from fblmodel.helpers.validation import Array
from fblmodel.model.consistency import Consistency
from fblmodel.model.poles import risky_arguments
from fblmodel.model.standard_form import Box, StandardForm
from fblmodel.tolerances import BINDING, ERROR_FLOOR

# A ray starts no further out than this, so that the squares at its end are still floats.
_FARTHEST_START = 1e50
_STRETCHES = np.array([1.0, 1e2, 1e5, 1e10, 1e20, 1e40, 1e80])[:, None]
_HALVINGS = 50  # of the way to a pole, which leaves the last digits of a float
# Towards a finite limit, the last gain would be about a millionth of one halfway along.
_LEAST_LAST_GAIN = 1e-2


def open_variables(model: StandardForm, box: Box) -> list[str]:
    """Return the names of the variables that lack a bound."""
    layout = model.variables
    is_open = ~np.isfinite(layout.gather(box.high) - layout.gather(box.low))
    return list(dict.fromkeys(leaf.source.name for leaf in compress(layout.leaves, is_open)))


def growing_variables(model: StandardForm, box: Box, best: Point) -> list[str]:
    """Return the variables along which the objective improves as far as floats go, if any."""
    suspects = open_variables(model, box)
    groups = [*([name] for name in suspects), suspects] if suspects else []
    return next((group for group in groups if _gains_along(model, box, best, group)), [])


def _gains_along(model: StandardForm, box: Box, best: Point, group: list[str]) -> bool:
    layout = model.variables
    x, low, high = map(layout.gather, (best, *box))
    grows = np.isin([leaf.source.name for leaf in layout.leaves], group)
    grows &= np.where(x > 0, high == np.inf, (x < 0) & (low == -np.inf))
    if not grows.any():
        return False
    nearer = min(_FARTHEST_START / np.abs(x[grows]).max(), 1.0)
    ray = np.clip(np.where(grows, x * nearer * _STRETCHES, x), low, high)
    evaluations = model.evaluate(layout.scatter(ray, best))
    if model.is_error_like and abs(evaluations.objective[0]) < ERROR_FLOOR:
        return bool((evaluations.is_feasible & (evaluations.objective == 0))[1:].all())
    gains = evaluations.sure_score[1:] > evaluations.score[0]
    never_loses = np.diff(evaluations.score) >= -BINDING * evaluations.size[1:]
    if not (evaluations.is_feasible[1:] & gains & never_loses).all():
        return False
    consistency, points = Consistency.of(model), (layout.scatter(row, best) for row in ray)
    return all(consistency.holds_at(point, evaluations.at(k)) for k, point in enumerate(points))


def reached_pole(model: StandardForm, rows: Array, point_at: Callable[[Array], Point]) -> str:
    """Return a sentence on a pole at which the objective grows without end, or nothing.

    The pole is sought between a feasible one of the rows and another. `point_at` makes points of
    rows.
    """
    is_feasible = model.evaluate(point_at(rows)).is_feasible
    for argument in risky_arguments(model):
        tape = Tape([argument], also=model.variables.leaves)
        element = np.ptp(np.sign(tape.values(point_at(rows))), axis=0).argmax()

        def sign_at(x: Array, tape: Tape = tape, element: Any = element) -> Any:
            return np.sign(tape.values(point_at(x))[..., element])

        signs = sign_at(rows)
        for side in (1, -1):
            inside, beyond = rows[is_feasible & (signs == side)], rows[signs == -side]
            if not len(inside) or not len(beyond):
                continue
            if _runs_away(model, point_at(_bisection(sign_at, inside[0], beyond[0]))):
                return (
                    f" The objective looks unbounded: it keeps improving as {excerpt(argument)} "
                    "nears 0 under a logarithm or a division. Add a constraint that keeps it away."
                )
    return ""


def _bisection(sign_at: Callable[[Array], Any], inside: Array, beyond: Array) -> Array:
    """Return the points on the side of `inside` that close in on a change of sign."""
    side, approach = sign_at(inside), [inside]
    for _ in range(_HALVINGS):
        middle = (approach[-1] + beyond) / 2
        if sign_at(middle) == side:
            approach.append(middle)
        else:
            beyond = middle
    return np.array(approach)


def _runs_away(model: StandardForm, approach: Point) -> bool:
    evaluations = model.evaluate(approach)
    last = slice(len(evaluations.score) // 2, None)
    rises = np.diff(evaluations.score[last])
    keeps_rising = len(rises) > 1 and (rises > 0).all() and rises[-1] > _LEAST_LAST_GAIN * rises[0]
    return bool(keeps_rising and evaluations.is_feasible[last].all())

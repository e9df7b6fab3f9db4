"""What a user should hear of the functions of numbers in a model: where they fail, or are rough.

A model and some points go in. Sentences come out, each of which names a function.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fblmodel.expressions.black_boxes.atoms import black_boxes_in, points_of
from fblmodel.expressions.black_boxes.calls import MUST_RETURN, NumericFunction
from fblmodel.expressions.black_boxes.differences import Points, is_rough, surroundings
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import Point
from fblmodel.model.standard_form import StandardForm


class _Use(NamedTuple):
    """One place in a model at which a function is applied."""

    function: NumericFunction
    operands: Tape

    def points(self, point: Point) -> Points:
        """Return its arguments. One that no continuous variable moves has no range."""
        tape = self.operands
        values, entries = tape.jacobian(point, np.where(tape.variables.is_whole, 0.0, 1.0))
        is_moved = np.bincount(tape.rows, entries != 0, len(values)) > 0
        count = 3 * self.function.slot_count if self.function.shapes is None else len(values)
        x, low, high = points_of(values.reshape(count, -1))
        moves = points_of(is_moved.reshape(count, -1)).x
        return Points(x, low * moves, high * moves)


def failures(model: StandardForm, points: Iterable[Point]) -> list[str]:
    """Return a sentence on each function that fails at one of the points, or right beside it."""
    found: dict[str, str] = {}
    for point in points if _uses(model) else ():
        for use in _uses(model):
            if use.function.label not in found and (fault := next(_faults(use, point), "")):
                found[use.function.label] = fault
    return list(found.values())


def rough_spots(model: StandardForm, point: Point) -> list[str]:
    """Return a sentence on each of the user's functions that is not smooth at the point."""
    found: dict[str, str] = {}
    for use in (use for use in _uses(model) if not use.function.caveat):
        function, points = use.function, use.points(point)
        places = is_rough(function.values, points, function.values(points.x)).any(axis=0)
        if places.any():
            found.setdefault(function.label, _rough(function, points.x[:, places.argmax()]))
    return list(found.values())


def reductions(model: StandardForm, point: Point) -> list[str]:
    """Return a sentence on each function that takes single elements, but seems made for arrays."""
    arguments: dict[NumericFunction, list[np.ndarray]] = {}
    for use in (use for use in _uses(model) if not use.function.code):
        arguments.setdefault(use.function, []).append(use.points(point).x)
    joined = {function: np.hstack(listed) for function, listed in arguments.items()}
    return [
        f"{function.label} was applied to each element by itself, but it returns one number for a "
        "whole array. If it is to combine the elements, pass elementwise=False."
        for function, x in joined.items()
        if x.shape[1] > 1 and function.reduces(x)
    ]


def extrapolations(model: StandardForm, point: Point) -> list[str]:
    """Return a sentence on each kind of link that lies outside of its known range."""
    found: dict[str, str] = {}
    for use in _uses(model):
        if use.function.caveat and (sentence := use.function.caveat(*use.points(point).x)):
            found.setdefault(use.function.label, sentence)
    return list(found.values())


def _faults(use: _Use, point: Point) -> Iterator[str]:
    function, points = use.function, use.points(point)
    tried = points.x if function.caveat else surroundings(points)
    is_failure = np.isnan(function.values(tried)).any(axis=0) & ~np.isnan(tried).any(axis=0)
    for x in tried.T[is_failure]:
        fault = (function.fault_at(x) or "returned NaN").rstrip(".")
        advice = " Such points count as infeasible; keep its arguments to where it works."
        yield f"{function.described(x)} {fault}.{'' if MUST_RETURN in fault else advice}"


def _rough(function: NumericFunction, x: np.ndarray) -> str:
    return (
        f"{function.label} is not smooth at {function.described(x)}: it has a kink, a step or "
        "noise there, so the search may have missed the optimum. For a table, use a smooth "
        "interpolator such as SciPy's PchipInterpolator. In a simulation, average probabilities "
        "and do not count events."
    )


@lru_cache(maxsize=32)
def _uses(model: StandardForm) -> list[_Use]:
    uses = []
    for node in black_boxes_in([model.objective, *(relation.body for relation in model.relations)]):
        assert node.atom
        length = getattr(node.atom, "source_length", node.length)
        operands = Tape(node.operands, lengths=[length] * len(node.operands))
        uses.append(_Use(node.atom.numeric, operands))
    return uses

"""A user's function in a script: as a pickle that runs, or as a fingerprint for a stored study.

Source code alone would miss a table that the function reads. So the fingerprint is made of its
values, at points that are spread over the variables' ranges.
"""

import hashlib
import pickle
from collections.abc import Iterable, Iterator

import cloudpickle
import numpy as np

from fblmodel.expressions.black_boxes.calls import NumericFunction
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.nodes import Node, Point, leaves

# Parts of each range. More see a smaller change to a table, and each costs a call.
_PARTS = np.concatenate([np.geomspace(1e-4, 0.03, 6), np.linspace(0.05, 0.99, 20)])
_DIGITS = 7  # the last ones may differ between machines
_SPAN = 12  # decades over which a variable without an end is tried


def pickled(function: NumericFunction) -> str:
    """Return code that gives the function back, or that asks for it if it cannot be pickled."""
    try:
        code = f"__import__('pickle').loads({cloudpickle.dumps(function)!r})"
    except (pickle.PicklingError, TypeError):
        code = "None  # put your function here"
    return f"{code}  # {function.label!r}"


def fingerprint(node: Node, data: Point) -> str:
    """Return a hash of the values that a node takes at these data."""
    tape = Tape([node])
    values = np.array([tape.values({**x, **data}) for x in trial_points([node], _PARTS)])
    text = " ".join(f"{value:.{_DIGITS}g}" for value in values.ravel())
    return hashlib.sha256(text.encode()).hexdigest()


def trial_points(nodes: list[Node], parts: Iterable[float]) -> Iterator[Point]:
    """Yield the starts, and then points with each variable at these parts of its range."""
    declared = {leaf.name: leaf.source.numbers for leaf in leaves(nodes)}
    starts = {name: numbers["start"] for name, numbers in declared.items() if "start" in numbers}
    for turn, part in enumerate(parts):
        point = {name: _within(numbers, part) for name, numbers in declared.items()}
        if starts and not turn:
            yield point | starts
        yield point


@np.errstate(invalid="ignore")
def _within(numbers: Point, part: float) -> np.ndarray:
    if "value" in numbers:
        return np.asarray(numbers["value"])
    low, high = numbers["low"], numbers["high"]
    reach = 10 ** (_SPAN * (part - 0.5))
    from_one_end = np.where(
        np.isfinite(high), high - reach, np.where(np.isfinite(low), low, 0.0) + reach
    )
    return np.where(np.isfinite(high - low), low + part * (high - low), from_one_end)

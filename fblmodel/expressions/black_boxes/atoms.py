"""A function of numbers as an atom. Nothing bounds it between its samples, so it has no proof.

One that works on each element has its arguments as operands, then their lower ends, and then their
upper ends. One that takes whole arrays has the same numbers, joined into one operand. IPOPT gets a
Taylor form about the point of evaluation, as it does for a matrix.
"""

import itertools
from collections.abc import Hashable, Iterable
from numbers import Number
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from fblmodel.expressions.atoms import Atom
from fblmodel.expressions.black_boxes.calls import NumericFunction, current_watch
from fblmodel.expressions.black_boxes.differences import Expansion, Points, expansion
from fblmodel.expressions.matrices import ArrayFunction
from fblmodel.expressions.nodes import Node, walk
from fblmodel.helpers.validation import Array

# A function of more numbers than this gives no second derivatives, which take a call for each pair.
_MOST_WITH_BENDS = 12
# The size of a value is at least its change under this relative step, so that 0 has a size too.
_SIZING_STEP = 1e-2

_atoms: "WeakValueDictionary[Hashable, Atom]" = WeakValueDictionary()
_serial = itertools.count()


def black_box(function: NumericFunction, length: int = 0) -> Atom:
    """Return the one atom of this function. Any whole arrays hold `length` numbers in all."""
    bound = (*function.arguments, *itertools.chain.from_iterable(function.keywords))
    known_by = [(type(x), x) if isinstance(x, Number | str) else id(x) for x in bound]
    key = id(function.function), *known_by, function.part, function.shapes, function.shape
    return _atoms.get(key) or _atoms.setdefault(key, _atom(function, length))


def black_boxes_in(roots: Iterable[Node]) -> list[Node]:
    """Return the nodes that apply a function of numbers, the innermost first."""
    return [node for node in walk(roots) if node.atom and node.atom.numeric]


def has_bends(node: Node) -> bool:
    """Say whether a solver gets the second derivatives of this function."""
    return (
        not isinstance(node.atom, ArrayFunction) or node.atom.source_length <= 3 * _MOST_WITH_BENDS
    )


def without_form(node: Node) -> str:
    """Return why no solver but a local one of ours can take this node."""
    assert node.atom
    return f"{node.atom.numeric.label} is known only by its values"


def points_of(operands: Any) -> Points:
    """Return the arguments and their ends, from an atom's operands along the first axis."""
    return Points(*np.reshape(operands, (3, len(operands) // 3, -1)))


def _atom(function: NumericFunction, length: int) -> Atom:
    traits: dict[str, Any] = {
        "name": f"{function.label} {next(_serial)}",  # a tape takes equal names for one atom
        "range": lambda _low, _high: (-np.inf, np.inf),
        "directions": lambda low, _: np.zeros(np.shape(low), int),
        "recipe": (black_box, (function, length)),
        "code": function.code,
        "numeric": function,
    }
    return _on_arrays(function, length, traits) if length else _on_elements(function, traits)


def _on_elements(function: NumericFunction, traits: dict[str, Any]) -> Atom:
    count = function.slot_count

    def slopes(x: Any, value: Any) -> Any:
        found = expansion(function.values, points_of(x), np.reshape(value, (1, -1)), False).slopes
        return np.concatenate([found.reshape(count, *x.shape[1:]), np.zeros(x[count:].shape)])

    def formula(m: Any, operands: Any) -> Any:
        size = operands.numel() // (3 * count)

        def frozen(flat: Array) -> list[Array]:
            _, slopes, bends, _ = found = _for_solver(function, flat.reshape(3 * count, size), True)
            return [flat[: count * size], found.value, *slopes, *bends.reshape(count**2, size)]

        sizes = [count * size] + [size] * (1 + count + count**2)
        at, total, *terms = m.frozen(frozen, operands, [(length,) for length in sizes])
        steps = m.vertsplit(operands[: count * size] - at, size)
        for i, step in enumerate(steps):
            bends = terms[count * (i + 1) :][:count]
            total += step * (terms[i] + sum(b * s for b, s in zip(bends, steps, strict=True)) / 2)
        return total

    return Atom(
        value=lambda x: function.values(points_of(x).x).reshape(x.shape[1:]),
        slopes=slopes,
        formula=formula,
        size=lambda x, _, value: _size(function, points_of(x), value),
        **traits,
    )


def _on_arrays(function: NumericFunction, count: int, traits: dict[str, Any]) -> Atom:
    length, with_bends = int(np.prod(function.shape)), count <= _MOST_WITH_BENDS

    def differential(x: Array, value: Array, changes: Array) -> Array:
        slopes = expansion(function.values, points_of(x), value[:, None], False).slopes
        return np.asarray(slopes[..., 0].T @ changes[:count])

    def frozen(flat: Array) -> list[Array]:
        value, slopes, bends, _ = _for_solver(function, flat, with_bends)
        by_result = np.moveaxis(bends[..., 0], -1, 0) if with_bends else np.zeros(1)
        return [flat[:count], value, slopes[..., 0].T, by_result]

    def formula(m: Any, operand: Any) -> Any:
        of_bends = (1, length * count, count) if with_bends else (1,)
        shapes = [(count,), (length,), (1, length, count), of_bends]
        at, value, slopes, bends = m.frozen(frozen, operand, shapes)
        step = operand[:count] - at
        if with_bends:
            slopes += m.reshape(bends @ step, count, length).T / 2
        return value + slopes @ step

    return ArrayFunction(
        value=lambda x: function.values(points_of(x[0]).x).reshape(length, *x.shape[2:]),
        slopes=lambda *_: np.nan,
        differential=differential,
        formula=formula,
        size=lambda x, _, value: _size(function, points_of(x[0]), value),
        length=length,
        source_length=3 * count,
        **traits,
    )


def _size(function: NumericFunction, points: Points, value: Array) -> Any:
    """Return how large a value is before any terms cancel, as far as one more call shows."""
    if function.caveat:  # a margin or a payload
        return np.maximum(np.abs(value), 1.0)
    x, low, high = points
    # Unequal steps, so that those of a difference do not cancel.
    steps = _SIZING_STEP * np.abs(x) * np.linspace(0.1, 1, len(x) + 1)[1:, None] * (low < high)
    moved = np.where(x + steps <= high, x + steps, np.where(x - steps >= low, x - steps, x))
    change = np.abs(function.values(moved).reshape(np.shape(value)) - value)
    return np.maximum(np.abs(value), np.where(np.isfinite(change), change, 0.0))


def _for_solver(function: NumericFunction, operands: Array, with_bends: bool) -> Expansion:
    """Return the expansion, and never raise: no exception can pass through a solver.

    A solver asks several times at each point, so the latest one is kept.
    """
    watch, points, key = current_watch(), points_of(operands), operands.tobytes()
    known, found = watch.latest.get((function, len(key)), (None, None))
    if known == key:
        return found  # type: ignore[no-any-return]
    try:
        found = expansion(function.values, points, function.values(points.x), with_bends)
    except BaseException as error:
        watch.interrupt = None if isinstance(error, Exception) else error  # the time is up
        undefined = np.full((int(np.prod(function.shape)), points.x.shape[1]), np.nan)
        found = expansion(function.values, points, undefined, with_bends)
    watch.latest[function, len(key)] = key, found
    return found

"""NumPy's functions on large arrays of expressions: rearrangements, reductions and products.

Each is worked out on arrays of positions, by NumPy itself, and then becomes a gather. A function
raises TypeError or ValueError for arguments that it does not know.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from string import ascii_letters
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fblmodel.expressions.arrangements import gathered
from fblmodel.expressions.atoms import MAX, MIN, PRODUCT, SUM, Atom
from fblmodel.expressions.frontend.shaped import (
    ShapedArray,
    as_array,
    as_shaped,
    check_size,
    mapped,
    on_whole_arrays,
    pooled,
    shaped,
)
from fblmodel.expressions.frontend.symbols import Symbol

Labelled = tuple[ShapedArray, Sequence[Any]]  # an array, and a label for each of its axes


def _rearranged(function: Callable[..., Any], array: Any, *arguments: Any, **options: Any) -> Any:
    array = as_shaped(array)
    return array.at(np.asarray(function(array.positions, *arguments, **options)))


def _with_zeros(function: Callable[..., Any], array: Any, *arguments: Any, **options: Any) -> Any:
    pool, (_, positions) = pooled([0.0, array])
    return pool.at(function(positions, *arguments, **options))


def _joined(function: Callable[..., Any], arrays: Any, *arguments: Any, **options: Any) -> Any:
    pool, positions = pooled(list(arrays))
    return pool.at(function(positions, *arguments, **options))


def _paired(function: Callable[..., Any], first: Any, second: Any, **options: Any) -> Any:
    pool, positions = pooled([first, second])
    return pool.at(function(*positions, **options))


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return _paired(partial(np.where, np.asarray(condition, bool)), chosen, other)


def reduced(reducer: Atom, array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    """Return the sum, the product or an extreme of an array along these axes, or along all."""
    array = as_shaped(array)
    if reducer is not SUM and not isinstance(array.flat_symbol, Symbol):
        raise TypeError("it takes real numbers")
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    count = math.prod(array.shape[k] for k in axes)
    index = np.moveaxis(array.positions, axes, range(len(axes))).reshape(count, -1)
    sizes = [(1 if k in axes else size) for k, size in enumerate(array.shape)]
    shape = tuple(size for k, size in enumerate(sizes) if keepdims or k not in axes)
    return shaped(mapped(array.flat_symbol, lambda node: gathered(node, index, reducer)), shape)


def _mean(array: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = reduced(SUM, array, axis, keepdims=keepdims)
    return total / (as_array(array).size // total.size)


def _average(array: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    if weights is None:
        return _mean(array, axis, keepdims=keepdims)
    if np.shape(weights) != np.shape(array):
        raise TypeError("NumPy knows how to line them up")
    total = reduced(SUM, array * weights, axis, keepdims=keepdims)
    return total / np.sum(weights, axis, keepdims=keepdims)


def _variance(array: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    deviation = array - _mean(array, axis, keepdims=True)
    squares = on_whole_arrays(squared_magnitude, [deviation])
    total = reduced(SUM, squares, axis, keepdims=keepdims)
    return total / (deviation.size // total.size - ddof)


def squared_magnitude(x: Any) -> Any:
    """Return |x|² of a symbol or a number, with no absolute value around a real symbol."""
    return (x if isinstance(x, Symbol) else abs(x)) ** 2


def _differences(array: Any, n: int = 1, axis: int = -1) -> Any:
    for _ in range(n):
        places = np.arange(array.shape[axis])
        array = np.take(array, places[1:], axis) - np.take(array, places[:-1], axis)
    return array


def _contracted(factors: Sequence[Labelled], kept: Sequence[Any]) -> Any:
    """Return the product of the factors, summed over each label that is not kept."""
    sizes: dict[Any, int] = {}
    for array, labels in factors:
        for label, size in zip(labels, array.shape, strict=True):
            [sizes[label]] = np.broadcast_shapes((sizes.get(label, 1),), (size,))
    order = [*(label for label in sizes if label not in kept), *kept]
    shape = tuple(sizes[label] for label in order)
    check_size(shape)
    grids = dict(zip(order, np.indices(shape, sparse=True), strict=True))

    def spread(array: ShapedArray, labels: Sequence[Any]) -> Any:
        key = tuple(grids[label] % size for label, size in zip(labels, array.shape, strict=True))
        return array.at(np.broadcast_to(array.positions[key], shape))

    product = reduce(operator.mul, (spread(*factor) for factor in factors))
    return reduced(SUM, product, tuple(range(len(order) - len(kept))))


def _einsum(subscripts: str, *operands: Any, optimize: Any = False) -> Any:
    """Contract from the left, two factors at a time."""
    arrays = list(map(as_shaped, operands))
    np.einsum_path(subscripts, *(np.broadcast_to(0.0, array.shape) for array in arrays))  # checks
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    terms = inputs.split(",")
    hidden = [
        array.ndim - len(term.replace("...", "")) for array, term in zip(arrays, terms, strict=True)
    ]

    def labels_of(term: str, count: int) -> list[Any]:
        before, dots, after = term.partition("...")
        return [*before, *range(-count if dots else 0, 0), *after]

    if not arrow:
        output = "..." + "".join(sorted(c for c in ascii_letters if inputs.count(c) == 1))
    labels, final = list(map(labels_of, terms, hidden)), labels_of(output, max(hidden))
    factors: list[Labelled] = list(zip(arrays, labels, strict=True))
    while len(factors) > 2:
        later = {*final, *(label for _, listed in factors[2:] for label in listed)}
        kept = [k for k in dict.fromkeys([*factors[0][1], *factors[1][1]]) if k in later]
        factors[:2] = [(as_shaped(_contracted(factors[:2], kept)), kept)]
    return _contracted(factors, final)


def matmul(left: Any, right: Any) -> Any:
    """Return left @ right, for shapes that fit."""
    left, right = as_shaped(left), as_shaped(right)
    rows, columns = "i" * (left.ndim > 1), "k" * (right.ndim > 1)
    return _einsum(f"...{rows}j,...j{columns}->...{rows}{columns}", left, right)


def _tensordot(left: Any, right: Any, axes: Any = 2) -> Any:
    left, right = as_shaped(left), as_shaped(right)
    pair = axes if np.iterable(axes) else (range(-axes, 0), range(axes))
    of_left, of_right = map(normalize_axis_tuple, pair, (left.ndim, right.ndim))
    if [left.shape[k] for k in of_left] != [right.shape[k] for k in of_right]:
        raise ValueError("their shapes do not fit")
    shared = dict(zip(of_right, of_left, strict=True))
    first, second = range(left.ndim), [shared.get(k, left.ndim + k) for k in range(right.ndim)]
    kept = [label for label in (*first, *second) if label not in of_left]
    return _contracted([(left, first), (right, second)], kept)


def _dot(left: Any, right: Any) -> Any:
    ranks = as_array(left).ndim, as_array(right).ndim
    return _tensordot(left, right, (-1, -min(ranks[1], 2)) if min(ranks) else 0)


_REARRANGEMENTS = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis),
    *(np.squeeze, np.expand_dims, np.broadcast_to, np.tile, np.repeat, np.roll, np.flip),
    *(np.take, np.delete, np.diagonal, np.copy),
)
_JOINS = (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack, np.dstack)
REDUCERS = {"add": SUM, "multiply": PRODUCT, "maximum": MAX, "minimum": MIN}  # by their ufunc
PRODUCTS: dict[Any, Callable[..., Any]] = {
    np.einsum: _einsum,
    np.tensordot: _tensordot,
    np.dot: _dot,
    np.inner: lambda a, b: _tensordot(a, b, (-1, -1)),
    np.outer: lambda a, b: _tensordot(np.ravel(a), np.ravel(b), 0),
    np.vdot: lambda a, b: _dot(np.conjugate(np.ravel(a)), np.ravel(b)),
}
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{function: partial(_rearranged, function) for function in _REARRANGEMENTS},
    **{function: partial(_joined, function) for function in _JOINS},
    **{function: partial(_with_zeros, function) for function in (np.diag, np.triu, np.tril)},
    **PRODUCTS,
    np.append: partial(_paired, np.append),
    np.where: _where,
    np.sum: partial(reduced, SUM),
    np.prod: partial(reduced, PRODUCT),
    **dict.fromkeys((np.max, np.amax), partial(reduced, MAX)),
    **dict.fromkeys((np.min, np.amin), partial(reduced, MIN)),
    np.mean: _mean,
    np.average: _average,
    np.var: _variance,
    np.std: lambda *arguments, **options: _variance(*arguments, **options) ** 0.5,
    np.trace: lambda *arguments, **options: np.sum(np.diagonal(*arguments, **options), axis=-1),
    np.diff: _differences,
    np.clip: lambda array, low, high: np.minimum(np.maximum(array, low), high),
    np.real: lambda array: array.real,
    np.imag: lambda array: array.imag,
    np.shape: lambda array: array.shape,
    np.ndim: lambda array: array.ndim,
    np.size: lambda array: array.size,
    np.all: lambda relations: relations,  # which must all hold anyway
}

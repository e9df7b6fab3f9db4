"""The functions of np.linalg on expressions.

A solve, an inverse and a determinant take any expressions, real or complex, and stacks of
matrices. Any other function takes Parameters alone, and is computed for each of their values.
"""

import math
from ast import literal_eval
from collections import namedtuple
from collections.abc import Callable
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import stack, take, widened
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.frontend.complex_symbols import ComplexSymbol
from fblmodel.expressions.frontend.shaped import (
    FEW,
    ShapedArray,
    as_array,
    as_shaped,
    holds_cell_quantity,
    nodes_of,
    pooled,
    symbol_of,
)
from fblmodel.expressions.frontend.symbols import Symbol
from fblmodel.expressions.matrices import function_of_data, linear_solve, log_determinant
from fblmodel.expressions.nodes import Node, call, leaves

SEMIDEFINITE = (
    "a semidefinite rule cannot be used. Decide a Variable W, and write the matrix as "
    "W @ W.conj().T, which is always positive semidefinite"
)
_SPECTRAL = ("eig", "eigh", "eigvals", "eigvalsh", "cholesky")
_MAY_BE_COMPLEX = ("eig", "eigvals")  # for another value of a real matrix

SlogdetResult = namedtuple("SlogdetResult", ["sign", "logabsdet"])


def _square_matrices(operand: Any) -> ShapedArray:
    array = as_array(operand)
    if holds_cell_quantity(array):
        raise InputError("a matrix of a Scenario's quantities has no inverse here; write a Model")
    if array.ndim < 2 or array.shape[-1] != array.shape[-2] or not array.size:
        raise InputError(f"a square matrix is needed, and this has the shape {array.shape}")
    return as_shaped(array)


def _is_complex(array: ShapedArray) -> bool:
    return isinstance(array.flat_symbol, ComplexSymbol)


def _real_form(matrices: ShapedArray) -> ShapedArray:
    """Return each A + jB as [[A, −B], [B, A]]."""
    a, b = matrices.real, matrices.imag
    return _joined([_joined([a, -b], -1), _joined([b, a], -1)], -2)


def _joined(arrays: list[ShapedArray], axis: int) -> ShapedArray:
    pool, positions = pooled(arrays)
    return as_shaped(pool.at(np.concatenate(positions, axis)))


def _node(array: ShapedArray) -> Node:
    return widened(array.flat_symbol.node, array.size)


def _as_given(array: ShapedArray) -> Any:
    """Return a small result as scalars, as the user's small arrays are."""
    return array.by_element(array.positions.copy()) if array.size <= FEW else array


def _solve(a: Any, b: Any) -> Any:
    a, b = _square_matrices(a), as_shaped(b)
    if b.shape[-2:][:1] != a.shape[-1:]:
        raise InputError(f"a matrix of shape {a.shape} cannot be solved for the shape {b.shape}")
    if b.ndim == 1:
        return _solve(a, b.reshape(-1, 1))[..., 0]
    leading = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    a, b = (x.at(np.broadcast_to(x.positions, (*leading, *x.shape[-2:]))) for x in (a, b))
    shape, is_complex = b.shape, _is_complex(a) or _is_complex(b)
    if is_complex:
        a, b = _real_form(a), _joined([b.real, b.imag], -2)
    solution = call(linear_solve(math.prod(leading), *b.shape[-2:]), stack([_node(a), _node(b)]))
    parts = np.split(b.positions, 2 if is_complex else 1, axis=-2)
    return _as_given(ShapedArray(symbol_of([take(solution, p.ravel()) for p in parts]), shape))


def _inverse(a: Any) -> Any:
    return _solve(a, np.eye(_square_matrices(a).shape[-1]))


def _slogdet(a: Any) -> SlogdetResult:
    a = _square_matrices(a)

    real, leading = _real_form(a) if _is_complex(a) else a, a.shape[:-2]

    def part(is_phase: bool) -> Any:
        atom = log_determinant(math.prod(leading), real.shape[-1], _is_complex(a), is_phase)
        return _as_given(ShapedArray(Symbol(call(atom, _node(real))), leading))

    phase = part(is_phase=True)
    return SlogdetResult(np.exp(1j * phase) if _is_complex(a) else np.cos(phase), part(False))


def _determinant(a: Any) -> Any:
    sign, logarithm = _slogdet(a)
    return sign * np.exp(logarithm)


def of_data(name: str, operand: Any, *positional: Any, **keywords: Any) -> Any:
    """Return the function of np.linalg with this name, of an array that no decision moves."""
    array = as_shaped(operand)
    if holds_cell_quantity(as_array(operand)):
        raise InputError(f"np.linalg.{name} takes the Parameters of a Model alone")
    node = stack([widened(part, array.size) for part in nodes_of(array.flat_symbol)])
    if not node.is_data:
        advice = SEMIDEFINITE if name in _SPECTRAL else "use solve, inv, det, slogdet or norm"
        raise InputError(f"np.linalg.{name} takes Parameters alone; of Variables, {advice}")
    arguments = repr((positional, keywords))
    try:
        literal_eval(arguments)
    except (SyntaxError, ValueError):
        raise InputError(f"np.linalg.{name} takes one array here, and plain options") from None
    present = {leaf.name: leaf.source.numbers["value"] for leaf in leaves([node])}
    parts = Tape([node]).values(present).reshape(-1, *array.shape)
    matrix = parts[0] + 1j * parts[1] if _is_complex(array) else parts[0]
    try:
        example = getattr(np.linalg, name)(matrix, *positional, **keywords)
    except np.linalg.LinAlgError as error:
        raise InputError(f"np.linalg.{name} fails at the Parameters' values: {error}") from None

    def expression(part: int | None, value: Any) -> Any:
        size = np.size(value)
        atom = function_of_data(name, array.shape, _is_complex(array), arguments, part, size)
        real, imaginary = (
            take(call(atom, node), half) for half in np.arange(2 * size).reshape(2, -1)
        )
        is_complex = np.iscomplexobj(value) or name in _MAY_BE_COMPLEX
        flat = symbol_of([real, imaginary] if is_complex else [real])
        return _as_given(ShapedArray(flat, np.shape(value)))

    if isinstance(example, tuple):
        return type(example)(*(expression(*pair) for pair in enumerate(example)))
    return expression(None, example)


FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.linalg.solve: _solve,
    np.linalg.inv: _inverse,
    np.linalg.slogdet: _slogdet,
    np.linalg.det: _determinant,
}
OF_DATA = {
    getattr(np.linalg, name): name
    for name in (*_SPECTRAL, "pinv", "qr", "svd", "svdvals", "cond", "matrix_rank")
}

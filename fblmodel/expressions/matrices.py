"""Operations on a whole matrix: a linear solve, a determinant, and NumPy's functions of data.

Each is an atom of one operand, which holds its matrices row by row. A complex matrix A + jB goes
in as the real matrix [[A, −B], [B, A]]. A solver gets the second-order Taylor form of the atom
about the point at which it is evaluated, whose value and first two derivatives are exact there.
"""

import math
from ast import literal_eval
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from fblmodel.expressions.atoms import Atom
from fblmodel.helpers.validation import Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ArrayFunction(Atom):
    """Each element of the result may depend on each element of the operand."""

    source_length: int
    # At one point: from x, the value, and changes of x as columns, the changes of the value.
    differential: Callable[[Array, Array, Array], Array] | None


def _array_function(name: str, compute: Callable[[Array], Any], **fields: Any) -> ArrayFunction:
    """Return the atom that applies `compute` at each point. It is NaN where that fails."""

    def value(x: Any) -> Any:
        values = np.full((fields["length"], *x.shape[2:]), np.nan)
        for point in np.ndindex(x.shape[2:]):
            if np.isfinite(flat := x[0, :, *point]).all():
                values[:, *point] = _or_nan(compute, flat)
        return values

    return ArrayFunction(
        name,
        value=value,
        slopes=lambda *_: np.nan,
        range=lambda _low, _high: (-np.inf, np.inf),
        directions=lambda low, _: np.zeros(np.shape(low), int),
        **fields,
    )


def _or_nan(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except np.linalg.LinAlgError:
        return np.nan


def _inverse(matrices: Array) -> Array:
    return np.asarray(np.broadcast_to(_or_nan(np.linalg.inv, matrices), matrices.shape))


@lru_cache(maxsize=256)
def linear_solve(count: int, order: int, columns: int) -> ArrayFunction:
    """Return the atom of X = A⁻¹ B, for `count` systems. Its operand is each A and then each B."""
    square, wide = (count, order, order), (count, order, columns)
    split = math.prod(square)

    def matrices(x: Array) -> tuple[Array, Array]:
        """Any further axis of x comes first."""
        a, b = x[:split].T, x[split:].T
        return a.reshape(*a.shape[:-1], *square), b.reshape(*b.shape[:-1], *wide)

    def differential(x: Array, value: Array, changes: Array) -> Array:
        change_of_a, change_of_b = matrices(changes)
        residual = change_of_b - change_of_a @ value.reshape(wide)
        return np.asarray((_inverse(matrices(x)[0]) @ residual).reshape(-1, len(value)).T)

    def frozen(x: Array) -> list[Array]:
        a, b = matrices(x)
        inverse = _inverse(a)
        return [a, b, inverse, inverse @ b]

    def formula(m: Any, x: Any) -> Any:
        a, b, inverse, solution = m.frozen(frozen, x, [square, wide, square, wide])
        change_of_a = m.blocks(x[:split], square) - a
        first = inverse @ (m.blocks(x[split:], wide) - b - change_of_a @ solution)
        return m.flat(solution + first - inverse @ (change_of_a @ first), wide)

    return _array_function(
        "np.linalg.solve",
        lambda x: np.linalg.solve(*matrices(x)).ravel(),
        differential=differential,
        formula=formula,
        length=math.prod(wide),
        source_length=split + math.prod(wide),
        recipe=(linear_solve, (count, order, columns)),
        code=f"np.linalg.solve({{0}}[:{split}].reshape({square}), "
        f"{{0}}[{split}:].reshape({wide})).ravel()",
    )


@lru_cache(maxsize=256)
def log_determinant(count: int, order: int, is_complex: bool, is_phase: bool) -> ArrayFunction:
    """Return the atom of log |det A|, or of the phase of det A, for `count` matrices.

    `order` is that of the real form. Either changes by tr(W A⁻¹ dA) − tr(W (A⁻¹ dA)²) / 2, for a
    constant matrix W.
    """
    half, square = order // 2, (count, order, order)
    weight = np.eye(order) * (not is_phase)
    if is_complex:
        weight = np.kron([[0, 1], [-1, 0]] if is_phase else np.eye(2), np.eye(half)) / 2

    def compute(x: Array) -> Any:
        a = x.reshape(square)
        sign, logarithm = np.linalg.slogdet(
            a[:, :half, :half] + 1j * a[:, half:, :half] if is_complex else a
        )
        return np.angle(sign) if is_phase else logarithm

    def differential(x: Array, _value: Array, changes: Array) -> Array:
        weighted = weight @ _inverse(x.reshape(square))
        return np.asarray(np.einsum("kji,kijc->kc", weighted, changes.reshape(*square, -1)))

    def frozen(x: Array) -> list[Array]:
        inverse = _inverse(x.reshape(square))
        return [x, compute(x), inverse, weight @ inverse]

    def formula(m: Any, x: Any) -> Any:
        a, value, inverse, weighted = m.frozen(frozen, x, [square, (count,), square, square])
        change = m.blocks(x, square) - a
        terms = weighted.T * (change - change @ (inverse @ change) / 2)
        return value + m.sum1(m.reshape(m.flat(terms, square), -1, count)).T

    matrix = f"{{0}}.reshape({square})"
    if is_complex:
        matrix = f"{matrix}[:, :{half}, :{half}] + 1j * {matrix}[:, {half}:, :{half}]"
    only = "[0]" if count == 1 else ""
    sign, logarithm = (f"np.linalg.slogdet({matrix})[{k}]{only}" for k in (0, 1))
    half_tangent = f"np.imag({sign}) / (1 + np.real({sign}))"
    phase = f"(2 * np.arctan({half_tangent}))" if is_complex else f"(np.pi / 2 * (1 - {sign}))"
    return _array_function(
        "np.linalg.slogdet",
        compute,
        differential=differential,
        formula=formula,
        size=lambda _x, _sizes, value: np.maximum(np.abs(value), 1.0),
        length=count,
        source_length=math.prod(square),
        recipe=(log_determinant, (count, order, is_complex, is_phase)),
        code=phase if is_phase else logarithm,
    )


@lru_cache(maxsize=256)
def function_of_data(
    name: str, shape: tuple[int, ...], is_complex: bool, arguments: str, part: int | None, size: int
) -> ArrayFunction:
    """Return the atom of a function in np.linalg, or of one `part` of what that returns.

    `arguments` is the text of a tuple and a dict, with its further arguments. The result has `size`
    real parts and then as many imaginary parts, and so has a complex operand.
    """
    positional, keywords = literal_eval(arguments)
    count = int(np.prod(shape))

    def compute(x: Array) -> Any:
        matrix = (x[:count] + 1j * x[count:] if is_complex else x).reshape(shape)
        result = getattr(np.linalg, name)(matrix, *positional, **keywords)
        flat = np.ravel(result if part is None else result[part])
        return np.concatenate([flat.real, flat.imag]) if len(flat) == size else np.nan

    matrix = f"({{0}}[:{count}] + 1j * {{0}}[{count}:])" if is_complex else "{0}"
    more = [*map(repr, positional), *(f"{key}={item!r}" for key, item in keywords.items())]
    code = f"np.linalg.{name}({', '.join([f'{matrix}.reshape({shape})', *more])})"
    code = f"np.ravel({code}{'' if part is None else [part]})"
    return _array_function(
        f"np.linalg.{name}",
        compute,
        differential=None,
        length=2 * size,
        source_length=count * (2 if is_complex else 1),
        recipe=(function_of_data, (name, shape, is_complex, arguments, part, size)),
        code=f"np.hstack([np.real({code}), np.imag({code})])",
    )

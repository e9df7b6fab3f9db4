"""Arrays of symbols, and NumPy's functions over them."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from numbers import Complex, Real
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions import atoms
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.frontend.symbols import Scalar, Symbol, applied, node_of
from fblmodel.expressions.nodes import Node, Point
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.stable import stable_forms
from fblmodel.helpers.validation import suggestion

NO_Q = "For Q and its inverse use fbl.q and fbl.q_inverse; v.rate and v.bits already follow v.error"
VOCABULARY = (
    "+ - * / ** @, abs, and NumPy's sum, mean, var, prod, min, max, minimum, maximum, log, exp, "
    "sqrt, sin and cos"
)
_METHODS = ("expm1", "log", "log1p", "log2", "log10", "sqrt")


def _method(name: str) -> Callable[[Any], Any]:
    return lambda item: getattr(Symbol(node_of(item)), name)()


def _exp(item: Any) -> Any:
    return item.exp() if isinstance(item, Scalar) else np.exp(item)


_maximum, _minimum = partial(applied, atoms.MAX), partial(applied, atoms.MIN)
# What NumPy would force to a truth value, or cannot do on numbers mixed with symbols.
_BY_ELEMENT: dict[str, Callable[..., Any]] = {
    **{name: partial(applied, atom) for name, atom in atoms.ATOMS.items() if hasattr(np, name)},
    **{name: _method(name) for name in _METHODS},
    "exp": _exp,
    "tan": lambda item: np.sin(item) / np.cos(item),
    "hypot": lambda a, b: (a**2 + b**2) ** 0.5,
    "logaddexp": lambda a, b: np.log(np.exp(a) + np.exp(b)),
    "degrees": lambda item: item * (180 / np.pi),
    "radians": lambda item: item * (np.pi / 180),
    **dict.fromkeys(("maximum", "fmax"), _maximum),
    **dict.fromkeys(("minimum", "fmin"), _minimum),
    "clip": lambda item, low, high: _minimum(_maximum(item, low), high),
    "fabs": abs,
    "exp2": lambda item: 2**item,
    "float_power": operator.pow,
    "less_equal": operator.le,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "less": operator.lt,
    "greater": operator.gt,
    "not_equal": operator.ne,
    **dict.fromkeys(("logical_and", "logical_or", "bitwise_and", "bitwise_or"), operator.and_),
}
_NATIVE = {
    *("add", "subtract", "multiply", "divide", "power", "matmul", "vecdot"),
    *("negative", "positive", "absolute", "square", "reciprocal", "conjugate"),
}


def as_vector(value: Any) -> Any:
    """An array of objects as a Vector, or as its one element if it has no axes."""
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    return value.view(Vector) if value.ndim else np.asarray(value)[()]


def vector_of(nodes: Iterable[Node]) -> Any:
    return as_vector(np.array(list(map(Symbol, nodes)), dtype=object))


def holds_symbols(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(holds_symbols, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_symbols, value.flat))
    return isinstance(value, Scalar)


def _objects(operand: Any) -> Any:
    return np.asarray(operand.item() if isinstance(operand, np.generic) else operand, dtype=object)


def _check_shapes(name: str, arrays: list[Any]) -> None:
    try:
        if name == "matmul":
            np.matmul(*(np.empty(array.shape, bool) for array in arrays))
        else:
            np.broadcast(*arrays)
    except ValueError:
        sizes = " and ".join(" × ".join(map(str, array.shape)) or "1" for array in arrays)
        raise InputError(
            f"it combines {sizes} values, and those shapes do not fit; give one for each user, or "
            "pick some as in x[:2]"
        ) from None


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    arrays = list(map(_objects, operands))
    _check_shapes("", arrays)
    return as_vector(np.frompyfunc(function, len(arrays), 1)(*arrays))


def apply_ufunc(ufunc: Any, method: str, operands: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name, arrays = ufunc.__name__, list(map(_objects, operands))
    if name in _BY_ELEMENT:
        # An identity of None lets NumPy reduce over several axes at once.
        ufunc = np.frompyfunc(_BY_ELEMENT[name], ufunc.nin, 1, identity=None)
    elif name not in _NATIVE:
        raise InputError(f"the function {name} cannot be used; build it from {VOCABULARY}. {NO_Q}")
    if method == "__call__":
        _check_shapes(name, arrays)
    # `x += y` makes a new array, so that it cannot change `v` or fail on an array of floats.
    options = {key: value for key, value in options.items() if key not in ("out", "dtype")}
    return as_vector(getattr(ufunc, method)(*arrays, **options))


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x, along = as_vector(_objects(x)), {"axis": axis, "keepdims": keepdims}
    is_matrix = np.ndim(x) > 1 and not isinstance(axis, int)
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        squares = elementwise(lambda z: z**2 if isinstance(z, Symbol) else abs(z) ** 2, x)
        return np.sum(squares, **along) ** 0.5
    if is_matrix or not ord >= 1:
        raise InputError(f"the norm with ord={ord} cannot be used here; use np.abs and np.sum")
    return np.max(abs(x), **along) if ord == np.inf else np.sum(abs(x) ** ord, **along) ** (1 / ord)


def apply_function(function: Any, arguments: Any, options: Any) -> Any:
    if function is np.linalg.norm:
        return _norm(*arguments, **options)
    try:
        plain: Any = np.empty(0)
        return as_vector(plain.__array_function__(function, (np.ndarray,), arguments, options))
    except InputError:
        raise
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"np.{function.__name__} cannot take these expressions ({error}); build it from "
            f"{VOCABULARY}. For an inverse matrix, solve for a Variable x with A @ x == b"
        ) from error


def value_of(expression: Any, point_for: Callable[[list[Node]], Point]) -> Any:
    """An expression's numbers, in its shape, at the point that is given for its nodes."""
    items = _objects(expression)
    is_complex = any(not isinstance(item, Symbol | Real) for item in items.flat)
    if any(not isinstance(item, Scalar | Complex) for item in items.flat):
        raise InputError("Only an expression has a value; for a relation, take each of its sides.")
    parts = [(item.real, item.imag) if is_complex else (item,) for item in items.flat]
    nodes = [node_of(part) for pair in parts for part in pair]
    point = point_for(nodes)
    values = Tape(stable_forms([form.node for form in simplify_all(nodes)])).values(point)
    return (values[::2] + 1j * values[1::2] if is_complex else values).reshape(items.shape)[()]


class Vector(np.ndarray[Any, Any]):
    """An array of symbols, which compares element by element. Its `labels` may index it."""

    labels: tuple[str, ...] = ()

    def __getitem__(self, key: Any) -> Any:
        if self.labels and isinstance(key, slice):
            ends = [
                self._index(end) if isinstance(end, str) else end for end in (key.start, key.stop)
            ]
            if ends != [key.start, key.stop]:
                raise InputError('a slice takes numbers; list names, as in v.rate[["a", "b"]]')
            if any(abs(end or 0) > len(self) for end in ends):
                raise InputError(f"a slice reaches past the last of the {len(self)} users")
        elif self.labels and isinstance(key, list | range | np.ndarray) and np.ndim(key) == 1:
            key = [self._index(user) for user in key]
        elif self.labels:
            key = self._index(key)
        return as_vector(np.asarray(self)[key])

    def __iter__(self) -> Any:
        return map(as_vector, np.asarray(self))

    def __bool__(self) -> bool:
        return bool(self.flat[0])  # which refuses in our own words

    def _index(self, user: Any) -> Any:
        if isinstance(user, str):
            if user not in self.labels:
                raise InputError(f"there is no user {user!r}.{suggestion(user, self.labels)}")
            return self.labels.index(user)
        if isinstance(user, int | np.integer) and not -len(self) <= user < len(self):
            raise InputError(f"there is no user {user}; they run from 0 to {len(self) - 1}")
        if isinstance(user, tuple) and all(isinstance(item, int | str) for item in user):
            raise InputError(f"several users go in a list, as in v.rate[{list(user)}]")
        if isinstance(user, float):
            raise InputError(f"a user is a name or a whole number, and {user} is neither")
        return user if isinstance(user, int | np.integer | tuple | None) else _as_index(user)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        return apply_ufunc(ufunc, method, operands, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        # Relations must all hold anyway.
        return self if function is np.all else apply_function(function, arguments, options)

    # NumPy would take any array of objects for real.
    real: Any = property(lambda self: elementwise(operator.attrgetter("real"), self))
    imag: Any = property(lambda self: elementwise(operator.attrgetter("imag"), self))


def _as_index(key: Any) -> Any:
    if np.asarray(key).dtype == object and key is not Ellipsis:
        bool(key)  # a variable cannot choose users, and says so
    return key

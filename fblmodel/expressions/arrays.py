"""Arrays of symbols, and NumPy's functions over them."""

import operator
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions import atoms
from fblmodel.expressions.nodes import Node
from fblmodel.expressions.symbols import Symbol, applied, node_of
from fblmodel.inputs import suggestion

NO_Q = "There is no need for Q or its inverse: v.rate and v.bits already follow v.error"
VOCABULARY = (
    "+ - * / ** @, abs, and NumPy's sum, mean, var, prod, min, max, minimum, maximum, log, exp "
    "and sqrt"
)


def _method(name: str) -> Callable[[Any], Any]:
    return lambda item: getattr(Symbol(node_of(item)), name)()


_maximum, _minimum = partial(applied, atoms.MAX), partial(applied, atoms.MIN)
# What NumPy would force to a truth value, or cannot do on numbers mixed with symbols.
_BY_ELEMENT: dict[str, Callable[..., Any]] = {
    **{name: _method(name) for name in ("exp", "expm1", "log", "log1p", "log2", "log10", "sqrt")},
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
    return isinstance(value, Symbol)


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
            f"it combines {sizes} values; give one for each user, or pick users as in v.rate[:2]"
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
        return super().__getitem__(key)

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
        if function is np.all:  # of relations, which must all hold anyway
            return self
        return as_vector(super().__array_function__(function, types, arguments, options))


def _as_index(key: Any) -> Any:
    if np.asarray(key).dtype == object and key is not Ellipsis:
        bool(key)  # a variable cannot choose users, and says so
    return key

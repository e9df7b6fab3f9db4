"""Functions of numbers on expressions: the user's own, and the ufuncs that have no atom."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.special

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import stack, widened
from fblmodel.expressions.black_boxes.atoms import black_box
from fblmodel.expressions.black_boxes.calls import NumericFunction, Slot
from fblmodel.expressions.black_boxes.records import trial_points
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.expansion import expand
from fblmodel.expressions.facts import bounds
from fblmodel.expressions.frontend import advice
from fblmodel.expressions.frontend.arrays import elementwise, holds_symbols
from fblmodel.expressions.frontend.shaped import FEW, ShapedArray, as_shaped
from fblmodel.expressions.frontend.symbols import Symbol, node_of
from fblmodel.expressions.nodes import Node, array_constant, call
from fblmodel.expressions.simplify import simplify_all

_NO_END = 1e300  # stands for an infinite one, which no operand may be
_MOST_EXPANDED = 2000  # elements; those of a larger array all get the ends of the whole
_TRIAL_PARTS = (0.5, 0.1, 0.9)  # of each variable's range, where a result's shape is looked for


def function(f: Callable[..., Any], *, elementwise: bool = True) -> Callable[..., Any]:
    """Let a smooth function of numbers take the expressions of a `Model`.

    Its slopes come from finite differences, which keep the digits of a small probability. A model
    that holds it is solved locally: it gets no proof, and no export to Pyomo.

    Parameters
    ----------
    f : callable
        A function of real numbers, such as a table's interpolator or a SciPy distribution's
        ``sf``. It must give the same value each time, and take any real number for an integer
        variable. Where it raises or returns NaN, the point counts as infeasible.
    elementwise : bool, default True
        With True, `f` returns one number for one number in each argument, and is applied to each
        element of arrays that broadcast together. With False, it takes whole arrays, and returns a
        number or an array of a fixed shape.

    Returns
    -------
    callable
        It takes the arguments of `f`, any of which may be an expression.

    Raises
    ------
    InputError
        If `f` cannot be called, or the result is used in a `Scenario`.

    Examples
    --------
    >>> import math
    >>> x = fbl.Variable("x", low=0.1, high=5)
    >>> result = fbl.solve(fbl.Model(fbl.Minimize(fbl.function(math.gamma)(x))))
    >>> print(f"{result.values['x']:.4f}")
    1.4616
    """
    if not callable(f):
        raise InputError(f"f is a {type(f).__name__}; it must be a function of numbers.")
    return _OnExpressions(f, bool(elementwise))


@dataclass(frozen=True)
class _OnExpressions:
    function: Callable[..., Any]
    is_elementwise: bool

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        def is_slot(x: Any) -> bool:
            is_array = isinstance(x, list | tuple | np.ndarray) or hasattr(x, "to_numpy")
            return holds_symbols(x) or (self.is_elementwise and is_array)

        slots = list(filter(is_slot, (*arguments, *keywords.values())))
        numeric = NumericFunction(
            self.function,
            _label(self.function),
            tuple(Slot.SLOT if is_slot(x) else x for x in arguments),
            tuple((name, Slot.SLOT if is_slot(x) else x) for name, x in keywords.items()),
        )
        if not holds_symbols(slots):
            return np.vectorize(numeric, otypes=[float])(*slots) if slots else numeric()
        return (on_elements if self.is_elementwise else _on_arrays)(numeric, *slots)


def on_elements(numeric: NumericFunction, *slots: Any) -> Any:
    """Apply a function of numbers to each element of expressions and numbers that broadcast."""
    advice.refuse_on_a_cell(numeric.label)

    def applied(*scalars: Any) -> Symbol:
        nodes = list(map(node_of, scalars))
        low, high = _ends(nodes)
        return Symbol(call(black_box(numeric), *nodes, *low, *high))

    return elementwise(applied, *slots)


def ufunc_on_expressions(ufunc: Any, operands: list[Any]) -> Any:
    """Apply a smooth ufunc. A single whole number stays one, where the ufunc has no other use."""
    name = ufunc.__name__
    takes_floats = any(set(loop.partition("->")[0]) == {"d"} for loop in ufunc.types)
    is_bound = [not (takes_floats or holds_symbols(x) or x.ndim) for x in operands]
    arguments = tuple(
        x.item() if bound else Slot.SLOT for x, bound in zip(operands, is_bound, strict=True)
    )
    slots = [x for x, bound in zip(operands, is_bound, strict=True) if not bound]
    # By their names in a script.
    homes = {"np": np, "special_": scipy.special}
    home = next(
        (text for text, module in homes.items() if getattr(module, name, None) is ufunc), ""
    )
    listed = ", ".join("{}" if x is Slot.SLOT else repr(x) for x in arguments)

    def result(part: int | None) -> Any:
        code = f"{home}.{name}({listed}){'' if part is None else [part]}" if home else ""
        numeric = NumericFunction(ufunc, name.lstrip("_"), arguments, part=part, code=code)
        return on_elements(numeric, *slots)

    return result(None) if ufunc.nout == 1 else tuple(map(result, range(ufunc.nout)))


def _on_arrays(numeric: NumericFunction, *slots: Any) -> Any:
    advice.refuse_on_a_cell(numeric.label)
    arrays = list(map(as_shaped, slots))
    nodes = [widened(node_of(array.flat_symbol), array.size) for array in arrays]
    count = sum(array.size for array in arrays)
    numeric = replace(numeric, shapes=tuple(array.shape for array in arrays))
    numeric = replace(numeric, shape=_result_shape(numeric, nodes))
    if count <= _MOST_EXPANDED:
        ends = _ends(expand(nodes))
    else:
        ends = _ends(nodes).repeat([node.length for node in nodes], axis=1)
    operand = stack([*nodes, array_constant(ends.ravel())], [*(a.size for a in arrays), 2 * count])
    result = ShapedArray(Symbol(call(black_box(numeric, count), operand)), numeric.shape)
    return result.by_element(result.positions.copy()) if result.size <= FEW else result


def _ends(nodes: list[Node]) -> Any:
    """Return the lower and the upper end of each node. Both are 0 for data, which has no slope."""
    ends = [(0.0, 0.0) if form.node.is_data else bounds(form.node) for form in simplify_all(nodes)]
    low, high = np.transpose(ends)
    return np.array([np.fmax(low, -_NO_END), np.fmin(high, _NO_END)])


def _result_shape(numeric: NumericFunction, nodes: list[Node]) -> tuple[int, ...]:
    """Call the function at a few points until it returns numbers, and return their shape."""
    faults = []
    for point in trial_points(nodes, _TRIAL_PARTS):
        x = Tape(nodes).values(point)
        try:
            with np.errstate(all="ignore"):
                shape = np.shape(numeric(*numeric.slots_at(x)))
        except Exception:
            shape = ()
        fault = replace(numeric, shape=shape).fault_at(x)
        if math.prod(shape) and fault in ("", "returned NaN"):
            return tuple(shape)
        faults.append(f"{numeric.described(x)} {fault or 'returned no number'}")
    raise InputError(
        f"{faults[0]}. It was called to find the shape of its result. If it is undefined there, "
        "give its variables bounds or a start at which it is defined"
    )


def _label(f: Any) -> str:
    """Return the name by which messages know a function."""
    if isinstance(f, partial):
        return _label(f.func)
    name = getattr(f, "__name__", type(f).__name__)
    if name == "<lambda>":
        return f"<lambda on line {f.__code__.co_firstlineno}>"
    owner = getattr(getattr(f, "__self__", None), "name", None)
    return f"{owner}.{name}" if isinstance(owner, str) else name

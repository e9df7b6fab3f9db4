"""An objective and a constraint, as the user states them."""

import reprlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import widened
from fblmodel.expressions.frontend.shaped import ShapedArray, as_array, mapped
from fblmodel.expressions.frontend.symbols import ALWAYS, Comparison, Scalar, node_of
from fblmodel.expressions.nodes import Node
from fblmodel.model.relation import Relation


class Objective:
    sense: int  # 1 to maximise, −1 to minimise

    def __init__(self, function: Any) -> None:
        if not callable(function):
            with blaming(type(self).__name__):
                objective_node(function)
        self.function = function

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class Maximize(Objective):
    """An objective to be made as large as possible.

    Parameters
    ----------
    function : callable or expression
        For a `Scenario`, a function of `v` that gives one number; `Constraint` lists what `v`
        holds. For a `Model`, an expression in your variables that has one real value. Either is
        in your own units, and need not be concave.

    Raises
    ------
    InputError
        If it has several values, is a relation, or depends on no variable. A function is checked
        when the scenario is made.

    Examples
    --------
    Give the worst user the best rate, which makes the two packets equally large.

    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> fair = cell.replace(objective=fbl.Maximize(lambda v: np.min(v.rate)))
    >>> fbl.solve(fair).power.round(2)
    array([8., 2.])
    """

    sense = 1


class Minimize(Objective):
    """An objective to be made as small as possible.

    Parameters
    ----------
    function : callable or expression
        For a `Scenario`, a function of `v` that gives one number; `Constraint` lists what `v`
        holds. For a `Model`, an expression in your variables that has one real value. Either is
        in your own units, and need not be convex.

    Raises
    ------
    InputError
        If it has several values, is a relation, or depends on no variable. A function is checked
        when the scenario is made.

    Examples
    --------
    >>> x = fbl.Variable("x", low=0.1)
    >>> result = fbl.solve(fbl.Model(fbl.Minimize(x + 4 / x)))
    >>> round(result.objective, 3)
    4.0
    """

    sense = -1


class Constraint:
    """A rule of your own, with a name. It need not be convex.

    A rule is made of relations, which compare two sides with ``<=``, ``>=`` or ``==``. In a
    `Scenario` it is a function of `v`, which holds these arrays, indexed by a user's position or
    name::

        v.power        the power, in the unit of the budget
        v.error        the error probability
        v.blocklength  the length of the packet, in channel uses
        v.gain, v.snr  the linear gain, and the linear SNR with any interference
        v.rate         the two-term rate, in nats per channel use
        v.bits         the bits in a packet
        v.served       0 for a user without power, and 1 for one that carries at least a bit

    Parameters
    ----------
    name : str
        The rule's name in results and messages.
    rule : callable, relation, or a sequence of relations
        For a `Scenario`, a function of `v` that returns one relation or several. For a `Model`,
        the relations themselves. Use arithmetic and NumPy's functions, such as ``np.log`` and
        ``np.max``. The quantities have no values yet, so ``if``, ``and`` and Python's own ``max``
        do not work on them.

    Raises
    ------
    InputError
        If the name is empty, or the rule gives something other than relations. A function is
        checked when the scenario is made.

    Examples
    --------
    >>> cell = fbl.Scenario([0.5, 2.0], max_error=1e-5, power_budget=10, blocklength=200)
    >>> double = fbl.Constraint("double", lambda v: v.power[0] >= 2 * v.power[1])
    >>> fbl.solve(cell.replace(constraints=[double])).power.round(2)
    array([6.67, 3.33])
    """

    def __init__(self, name: str, rule: Any) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"A constraint's name is {name!r}; it must be a non-empty string.")
        if not callable(rule):
            rule = list(rule) if isinstance(rule, Iterator) else rule
            with blaming(f"Constraint {name!r}"):
                relations_in(name, rule)
        self.name = name
        self.rule = rule

    def __repr__(self) -> str:
        return f"Constraint({self.name!r}, ...)"


@contextmanager
def blaming(who: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{who}: {error}.") from None


def objective_node(returned: Any) -> Node:
    array = as_array(returned)
    items = [array.flat_symbol] if isinstance(array, ShapedArray) else array.ravel()
    if any(isinstance(item, Comparison) for item in items):
        raise InputError("it is a relation; that belongs in constraints=[Constraint(...)]")
    if array.size > 1:
        raise InputError(
            f"it has {array.size} values; combine them into one, with .sum(), np.min or np.max"
        )
    if not len(items) or not isinstance(items[0], Scalar):
        raise InputError(
            f"it is {reprlib.repr(returned)}, which does not depend on v or on a Variable; give an "
            "expression, or a function such as lambda v: v.rate.sum()"
        )
    return node_of(items[0])


def relations_in(name: str, returned: Any) -> list[Relation]:
    comparisons = (item for item in _comparisons(returned) if item is not ALWAYS)
    return [Relation(name, item.body, item.equality) for item in comparisons]


def _comparisons(returned: Any) -> Iterator[Comparison]:
    if isinstance(returned, Comparison):
        yield returned
    elif isinstance(returned, ShapedArray):
        if returned.flat_symbol is not ALWAYS:
            flat = mapped(returned.flat_symbol, lambda node: widened(node, returned.size))
            yield from _comparisons(flat)
    elif isinstance(returned, np.ndarray):
        yield from _comparisons(returned.ravel().tolist())
    elif isinstance(returned, Iterable) and not isinstance(returned, str | Mapping):
        for item in returned:
            yield from _comparisons(item)
    else:
        what = "an expression" if isinstance(returned, Scalar) else reprlib.repr(returned)
        raise InputError(f"the rule gives {what}, which is not a relation such as v.power[0] <= 2")

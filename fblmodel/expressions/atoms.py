"""The table of atoms: every operation that an expression may hold, and all that is known of it.

An atom's functions work on many nodes at once. The operands lie along the first axis of `x`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from fblmodel.expressions import formulas, intervals
from fblmodel.expressions.intervals import Interval
from fblmodel.theory.dispersions import DISPERSIONS, Dispersion
from fblmodel.theory.rates import mills_ratio, q_inverse

CONVEX, CONCAVE = 1, -1
_LEAST_PART = 1e-2  # of its terms' size, which a factor counts as where they cancel
_NEXT_TO_NOTHING = 1e-60  # stands for a fixed 0 under a logarithm or a root


@dataclass(frozen=True, eq=False, repr=False)
class Atom:
    name: str
    value: Callable[[Any], Any]
    slopes: Callable[[Any, Any], Any]  # by each operand, from x and the value
    range: Callable[[Any, Any], Interval]  # from the operands' lows and highs
    # From the same: 1 where it rises with an operand, −1 where it falls, 0 where that is unknown.
    directions: Callable[[Any, Any], Any]
    # From a namespace of elementary functions, such as Pyomo's, and each operand.
    formula: Callable[..., Any] | None = None
    curvature: int = 0
    # How large it is before any terms cancel: from x, the operands' sizes and the value.
    size: Callable[[Any, Any, Any], Any] = lambda _x, _sizes, value: np.abs(value)
    # Of a monotone function of one operand:
    direction: int = 0
    inverse: Callable[[Any], Any] | None = None  # not finite outside the function's range
    domain: tuple[float, float] = (-np.inf, np.inf)
    slope_is_by_logarithm: bool = False  # where the plain slope would overflow
    # Of a function that is the root of something smooth, on nodes:
    square: Callable[[Any], Any] | None = None
    definition: Callable[..., Any] | None = None  # in other atoms
    # Of one that is made on demand, and whose formula is only a fit: the call that makes it.
    recipe: tuple[Any, ...] | None = None
    code: str = ""  # of such a one: how a user writes it, with {} for each operand
    length: int = 0  # of the result, unless the atom works element by element
    reducer: "Atom | None" = None  # of one that moves elements: how it combines them
    numeric: Any = None  # of one that is known only by its values: its function of numbers

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Any, ...]:
        return self.recipe or (_named, (self.name,))


ATOMS: dict[str, Atom] = {}


def _named(name: str) -> Atom:
    return ATOMS[name]


def _listed(atom: Atom) -> Atom:
    if not atom.recipe:
        ATOMS[atom.name] = atom
    return atom


def monotone(
    name: str,
    function: Callable[[Any], Any],
    slope: Callable[[Any], Any],
    direction: int = 1,
    **more: Any,
) -> Atom:
    least, most = more.get("domain", (-np.inf, np.inf))

    def ends(low: Any, high: Any) -> Interval:
        first = np.minimum(np.maximum(low[0], least), high[0])
        last = np.maximum(np.minimum(high[0], most), low[0])
        return (function(first), function(last))[::direction]

    return _listed(
        Atom(
            name,
            value=lambda x: function(x[0]),
            slopes=lambda x, _: slope(x),
            range=ends,
            directions=lambda low, _: np.full(np.shape(low), direction),
            direction=direction,
            **more,
        )
    )


def _rising(low: Any, _high: Any) -> Any:
    return np.ones(np.shape(low), int)


def _at_least_one(_x: Any, _sizes: Any, value: Any) -> Any:
    return np.maximum(np.abs(value), 1.0)


def _of_the_others(x: Any) -> Any:
    """Return, for each operand, the product of all the others."""
    if len(x) == 2:
        return x[::-1]
    others = np.ones(x.shape, x.dtype)
    others[1:] = x[:-1].cumprod(axis=0)
    others[:-1] *= x[:0:-1].cumprod(axis=0)[::-1]
    return others


def _product_size(x: Any, sizes: Any, _value: Any) -> Any:
    return np.maximum.reduce(sizes * _of_the_others(np.maximum(np.abs(x), _LEAST_PART * sizes)))


def _power_size(x: Any, sizes: Any, value: Any) -> Any:
    base, exponent = np.maximum(np.abs(x[0]), _LEAST_PART * sizes[0]), x[1]
    positive = sizes[0] ** np.minimum(exponent, 1) * base ** np.maximum(exponent - 1, 0)
    return np.where(exponent > 0, positive, np.abs(value))


def _power_directions(low: Any, high: Any) -> Any:
    exponent = low[1]
    side = np.where(exponent % 1 == 0, intervals.sign(low[0], high[0]), 1)
    is_odd = exponent % 2 == 1
    turn = np.where(is_odd, np.where(exponent > 0, 1, np.abs(side)), side)
    return np.array([np.sign(exponent) * turn, 0 * exponent], int)


def _extreme(name: str, extreme: np.ufunc, curvature: int) -> Atom:
    def largest_arguments(x: Any, value: Any) -> Any:
        is_equal = x == value
        return is_equal & (is_equal.cumsum(axis=0) == 1)

    def size(x: Any, sizes: Any, value: Any) -> Any:
        leading = np.where(x == value, sizes, 0.0).max(axis=0)
        return np.where(leading > 0, leading, sizes.max(axis=0))

    def ends(low: Any, high: Any) -> Interval:
        return extreme.reduce(low), extreme.reduce(high)

    return _listed(
        Atom(name, extreme.reduce, largest_arguments, ends, _rising, None, curvature, size)
    )


def _wave(name: str, function: np.ufunc, slope: Callable[[Any], Any], lag: float) -> Atom:
    return _listed(
        Atom(
            name,
            value=lambda x: function(x[0]),
            slopes=lambda x, _: slope(x),
            range=lambda low, high: intervals.cosine(low[0] - lag, high[0] - lag),
            directions=lambda low, _: np.zeros(np.shape(low), int),
            formula=lambda m, x: getattr(m, name)(x),
            size=_at_least_one,
        )
    )


def _root_dispersion(name: str, dispersion: Dispersion) -> Atom:
    return monotone(
        f"{name} dispersion",
        lambda x: np.where(x < np.inf, dispersion.root(x), dispersion.largest + 0 * np.sign(x)),
        dispersion.slope,
        curvature=CONCAVE,
        domain=(0.0, np.inf),
        square=dispersion.variance,
        definition=lambda x: dispersion.formula(x**0.5, x),
    )


SUM = _listed(
    Atom(
        "+",
        value=np.add.reduce,
        slopes=lambda x, _: np.ones_like(x),
        range=intervals.total,
        directions=_rising,
        formula=lambda _, *terms: sum(terms),
        size=lambda _x, sizes, _value: np.maximum.reduce(sizes),
    )
)
PRODUCT = _listed(
    Atom(
        "*",
        value=np.multiply.reduce,
        slopes=lambda x, _: _of_the_others(x),
        range=intervals.product,
        directions=lambda low, high: _of_the_others(intervals.sign(low, high)),
        formula=lambda _, first, *others: math.prod(others, start=first),
        size=_product_size,
    )
)
POWER = _listed(  # the exponent is a constant
    Atom(
        "**",
        value=lambda x: np.power(x[0] + 0.0, x[1]),  # 1 / −0 would have the wrong sign
        slopes=lambda x, value: x[::-1] * value,
        slope_is_by_logarithm=True,
        range=lambda low, high: intervals.power(low[0], high[0], low[1]),
        directions=_power_directions,
        formula=lambda m, base, exponent: m.sqrt(base) if exponent == 0.5 else base**exponent,
        size=_power_size,
    )
)
MAX = _extreme("max", np.maximum, CONVEX)
MIN = _extreme("min", np.minimum, CONCAVE)
SIN = _wave("sin", np.sin, np.cos, np.pi / 2)
COS = _wave("cos", np.cos, lambda x: -np.sin(x), 0.0)
EXP = monotone(
    "exp", np.exp, np.exp, inverse=np.log, formula=lambda m, x: m.exp(x), curvature=CONVEX
)
LOG = monotone(
    "log",
    np.log,
    np.ones_like,
    slope_is_by_logarithm=True,
    inverse=np.exp,
    formula=lambda m, x: m.log(x),
    curvature=CONCAVE,
    size=_at_least_one,
    domain=(0.0, np.inf),
)
RAISED = _listed(  # x^a for an expression a; no solver sees this unless it is all data
    Atom(
        "raised",
        value=lambda x: np.power(x[0], x[1]),
        slopes=lambda x, value: np.array([x[1] * value / x[0], np.log(x[0]) * value]),
        range=intervals.raised,
        directions=lambda low, _: np.zeros(np.shape(low), int),
        definition=lambda base, exponent: (exponent * base.under(LOG)).under(EXP),
    )
)
ARCTAN = monotone("arctan", np.arctan, lambda x: 1 / (1 + x**2), formula=lambda m, x: m.atan(x))
TANH = monotone("tanh", np.tanh, lambda x: np.cosh(x) ** -2.0, formula=lambda m, x: m.tanh(x))
TAIL = monotone(  # Q(t)
    "q",
    lambda t: np.where(t < 37, ndtr(-t), np.exp(log_ndtr(-t))),  # ndtr ends at 1e-308
    lambda t: -np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi),
    direction=-1,
    inverse=q_inverse,
    formula=lambda m, t: m.exp(m.log_tail(t)),
)
QUANTILE = monotone(  # Q⁻¹(ε)
    "q_inverse",
    q_inverse,
    lambda error: -mills_ratio(q_inverse(error)),
    direction=-1,
    slope_is_by_logarithm=True,
    inverse=lambda t: ndtr(-t),
    size=_at_least_one,
    domain=(0.0, 1.0),
)
ROOT_DISPERSION = {  # s(x)
    name: _root_dispersion(name, kind) for name, kind in DISPERSIONS.items() if not kind.jumps
}

# The rest arise as an expression is rewritten.
EXPM1 = monotone(
    "expm1",
    np.expm1,
    np.exp,
    inverse=np.log1p,
    formula=lambda m, x: formulas.expm1(x, m),
    curvature=CONVEX,
)
LOG1P = monotone(
    "log1p",
    np.log1p,
    lambda x: 1 / (1 + x),
    inverse=np.expm1,
    formula=lambda m, x: formulas.log1p(x, m),
    curvature=CONCAVE,
    domain=(-1.0, np.inf),
)
LOG_TAIL = monotone(  # log Q(t)
    "log_q",
    lambda t: log_ndtr(-t),
    lambda t: -1 / mills_ratio(t),
    direction=-1,
    inverse=lambda y: -ndtri_exp(y),
    formula=lambda m, t: m.log_tail(t),
    curvature=CONCAVE,
)
LOG_SUM_EXP = _listed(
    Atom(
        "logaddexp",
        value=np.logaddexp.reduce,
        slopes=lambda x, value: np.exp(x - value),
        range=lambda low, high: (np.logaddexp.reduce(low), np.logaddexp.reduce(high)),
        directions=_rising,
        formula=lambda m, *terms: reduce(lambda a, b: a + formulas.softplus(b - a, m), terms),
        curvature=CONVEX,
        size=lambda _x, _sizes, value: np.ones_like(value),
    )
)
NONNEGATIVE = monotone(  # x, which must not be negative
    "nonnegative",
    lambda x: np.where(x >= 0, x, np.nan),
    np.ones_like,
    size=lambda _x, sizes, _value: sizes[0],
    domain=(0.0, np.inf),
)
# A solver sees each of these two as a variable of its own, which a row links to the operand.
AUXILIARY = monotone("auxiliary", np.positive, np.ones_like, size=NONNEGATIVE.size)
GUARD = _listed(  # is kept positive; a start outside the domain still needs slopes
    replace(NONNEGATIVE, name="guard", value=lambda x: np.fmax(np.abs(x[0]), _NEXT_TO_NOTHING))
)

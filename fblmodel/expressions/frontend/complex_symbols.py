"""A complex scalar expression: two real ones, so that no solver sees a complex number."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.frontend.symbols import COMPLEX, Scalar, Symbol, node_of, refusal

_POWERS = range(-100, 101)


def as_complex(value: Any) -> "ComplexSymbol":
    if isinstance(value, ComplexSymbol):
        return value
    parts = (value.real, value.imag) if isinstance(value, complex) else (value, 0)
    return ComplexSymbol(*(Symbol(node_of(part)) for part in parts))


def _operator(build: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def apply(self: Any, other: Any) -> Any:
        if np.iterable(other) and not isinstance(other, str):
            from fblmodel.expressions.frontend.arrays import elementwise

            return elementwise(apply, self, other)
        return build(self, as_complex(other[()] if isinstance(other, np.ndarray) else other))

    return apply


def _sum(a: "ComplexSymbol", b: "ComplexSymbol") -> Any:
    return ComplexSymbol(a.real + b.real, a.imag + b.imag)


def _product(a: "ComplexSymbol", b: "ComplexSymbol") -> Any:
    return ComplexSymbol(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def _quotient(a: "ComplexSymbol", b: "ComplexSymbol") -> Any:
    above, below = a * b.conjugate(), b.real**2 + b.imag**2
    return ComplexSymbol(above.real / below, above.imag / below)


class ComplexSymbol(Scalar):
    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    __add__ = __radd__ = _operator(_sum)
    __sub__ = _operator(lambda this, other: this + -other)
    __rsub__ = _operator(lambda this, other: other + -this)
    __mul__ = __rmul__ = _operator(_product)
    __truediv__ = _operator(_quotient)
    __rtruediv__ = _operator(lambda this, other: _quotient(other, this))
    __eq__ = _operator(lambda this, other: [this.real == other.real, this.imag == other.imag])
    __le__ = __ge__ = refusal(COMPLEX)
    __rpow__ = refusal("a number to a complex power cannot be used; write np.exp(z * np.log(a))")

    def __repr__(self) -> str:
        return f"{self.real!r} + 1j * {self.imag!r}"

    def __pow__(self, exponent: Any) -> Any:
        if not isinstance(exponent, Real) or exponent not in _POWERS:
            raise InputError(
                "a complex expression takes whole powers only; take np.abs of it first"
            )
        power, whole = as_complex(1.0), int(float(exponent))
        for _ in range(abs(whole)):
            power = power * self
        return power if whole >= 0 else 1 / power

    def __neg__(self) -> Any:
        return ComplexSymbol(-self.real, -self.imag)

    def __abs__(self) -> Any:
        """Its square simplifies to re² + im², with no root."""
        return (self.real**2 + self.imag**2) ** 0.5

    def conjugate(self) -> Any:
        return ComplexSymbol(self.real, -self.imag)

    def exp(self) -> Any:
        return self.real.exp() * ComplexSymbol(self.imag.cos(), self.imag.sin())

"""Translation of a Pyomo model into CasADi expressions, by a walk of its expression graph.

Free variables become symbols, and mutable data become parameters.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, partial, reduce
from typing import Any

import casadi
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import is_fixed, native_types

from fblsolvers.ipopt.arrays import Nlp, column, entries
from fblsolvers.ipopt.pyomo_reading import active_parts, number, undefined


class _OpaqueFormula:
    """A formula in one argument, which Pyomo evaluates on numbers and CasADi on symbols."""

    def __init__(self, formula: Callable[[Any, Any], Any]) -> None:
        self._formula = formula

    def __call__(self, x: float) -> Any:
        return self._formula(x, math)

    @cached_property
    def symbolic(self) -> Any:
        x = casadi.SX.sym("x")
        # One call node for each use. Inlined, 10,000 uses take ten times as long to build.
        return casadi.Function("formula", [x], [self._formula(x, casadi)], {"never_inline": True})


class _Opaque(numeric_expr.UnaryFunctionExpression):  # type: ignore[misc]
    """The Pyomo node that stands for one use of a `_OpaqueFormula`."""

    __slots__ = ()

    def apply(self, operand: Any) -> Any:
        return self._fcn.symbolic.call([operand])[0]


def opaque(name: str, formula: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    """Return a function that makes one Pyomo node of a long formula, for "casadi_ipopt" only.

    `formula(x, functions)` uses arithmetic and what `math` and `casadi` both offer:

        softplus = opaque("softplus", lambda x, functions: functions.log(1 + functions.exp(x)))
    """
    function = _OpaqueFormula(formula)
    return lambda x: _Opaque((x,), name, function)


def _power(base: Any, exponent: Any) -> Any:
    """Return base**exponent, but 0 for 0**x, whose slope CasADi takes for 0 · log 0."""
    if base.is_zero() and not exponent.is_constant():
        return base
    return casadi.SX.binary(casadi.OP_POW, base, exponent)


# `SX.binary` and `SX.unary` are ten times as fast as the operators, which search among overloads.
_add = partial(casadi.SX.binary, casadi.OP_ADD)
_OPERATORS: dict[type, Callable[..., Any]] = {
    numeric_expr.SumExpression: lambda *terms: reduce(_add, terms) if terms else casadi.SX(0),
    numeric_expr.ProductExpression: partial(casadi.SX.binary, casadi.OP_MUL),
    numeric_expr.DivisionExpression: partial(casadi.SX.binary, casadi.OP_DIV),
    numeric_expr.PowExpression: _power,
    numeric_expr.NegationExpression: partial(casadi.SX.unary, casadi.OP_NEG),
}
_FUNCTIONS_OF_DATA = {"abs": casadi.fabs, "floor": casadi.floor, "ceil": casadi.ceil}
_SMOOTH_FUNCTIONS = {"log10": casadi.log10} | {
    name: partial(casadi.SX.unary, getattr(casadi, f"OP_{name.upper()}"))
    for name in (
        *("exp", "log", "sqrt"),
        *("sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
    )
}


class Translator:
    """Turns a node into CasADi's SX if it has a free variable, and else leaves it be.

    The largest subexpressions without one become `parameters`, which Pyomo evaluates. With
    `as_numbers` their values are written in instead, and CasADi simplifies 0 · log x or x**1
    before it differentiates. `symbols` maps the ids of variables and parameters to ready SX.
    """

    def __init__(self, as_numbers: bool, symbols: Mapping[int, Any] | None = None) -> None:
        self.variables = ComponentMap()
        self.parameters = ComponentMap()
        self._as_numbers = as_numbers
        self._enters_data = symbols is not None  # whether a parameter's symbol may lie within
        self._walked = dict(symbols or {})
        self._roots: list[Any] = []  # kept alive, so that no id in `_walked` is used again
        self._constants: dict[float, Any] = {}
        self._owners = ComponentMap()
        # What the translation rests on.
        self._sources: list[tuple[Any, Any]] = []
        self._fixed: list[Any] = []
        self._values: list[tuple[Any, Any, float]] = []

    def translate(self, owner: Any, expression: Any) -> Any:
        """Return the SX for `expression`. Errors name `owner`, its objective or constraint."""
        return self._symbolic(self._walk(owner, expression))

    def _walk(self, owner: Any, root: Any) -> Any:
        """Translate `root` depth first, without recursion, and each shared node once."""
        self._owner = owner
        self._roots.append(root)
        stack: list[tuple[Any, Iterator[Any], list[Any]]] = [(None, iter([root]), [])]
        while True:
            node, children, operands = stack[-1]
            for child in children:
                result = child if type(child) in native_types else self._walked.get(id(child))
                if result is None:
                    result = self._leaf(child)
                if result is None:
                    stack.append((child, iter(self._children(child)), []))
                    break
                operands.append(result)
            else:
                stack.pop()
                if not stack:
                    return operands[0]
                result = self._walked[id(node)] = self._combine(node, operands)
                stack[-1][2].append(result)

    def _leaf(self, node: Any) -> Any:
        """Return the translation of a node that need not be entered, and None for any other."""
        if node.is_named_expression_type() or _has_fixed_condition(node):
            return None
        if not node.is_potentially_variable():
            return None if self._enters_data and node.is_expression_type() else node
        if _operation(node):
            return None
        result = node
        if node.is_variable_type() and not node.fixed:
            if not node.is_continuous():
                raise self._refusal(f"the discrete variable '{node.name}'")
            result = self.variables[node] = casadi.SX.sym(f"x{len(self.variables)}")
        elif (self._enters_data and node.is_expression_type()) or not node.is_fixed():
            raise self._refusal(f"the function '{node.getname()}'")
        else:
            self._fixed.append(node)
        self._walked[id(node)] = result
        return result

    def _children(self, node: Any) -> Any:
        """Return the operands of a node, or only the branch that a fixed condition takes."""
        if self._enters_data and not (_operation(node) or node.is_named_expression_type()):
            raise self._refusal(f"the function '{node.getname()}'")
        if not isinstance(node, numeric_expr.Expr_ifExpression):
            return node.args
        condition, then, otherwise = node.args
        if type(condition) not in native_types:
            self._fixed.append(condition)
        return [then if self._assume(condition) else otherwise]

    def _combine(self, node: Any, operands: list[Any]) -> Any:
        """Return the translation of a node, given those of its operands."""
        if node.is_named_expression_type():
            self._sources.append((node, node.expr))
        apply = _operation(node)
        if apply is None:  # a name, or the branch that a fixed condition takes
            return operands[0]
        if not (self._enters_data or casadi.SX in map(type, operands)):
            return node.create_node_with_local_data(operands)
        result = apply(*map(self._symbolic, operands))
        if result.is_constant() and not result.is_regular():
            raise undefined(node, self._owner, f"its value is {result}")
        return result

    def _symbolic(self, node: Any) -> Any:
        """Return `node` as SX, which for fixed data is a constant or a parameter."""
        if isinstance(node, casadi.SX):
            return node
        if type(node) in native_types or node.is_constant():
            value = number(node, self._owner)
            if value not in self._constants:
                self._constants[value] = casadi.SX(value)
            return self._constants[value]
        if self._as_numbers:
            return casadi.SX(self._assume(node))
        if node not in self.parameters:
            self.parameters[node] = casadi.SX.sym(f"p{len(self.parameters)}")
            self._owners[node] = self._owner
        return self.parameters[node]

    def _assume(self, node: Any) -> float:
        """Return the value of a fixed node. The translation holds only while the node keeps it."""
        value = number(node, self._owner)
        self._values.append((node, self._owner, value))
        return value

    def _refusal(self, what: str) -> Any:
        return IncompatibleModelError(f"IPOPT cannot take {what} in '{self._owner.name}'")


class Translation(Translator):
    """A model's active parts: min or max f(x, p) subject to bounds on g(x, p) and x."""

    def __init__(self, model: Any, as_numbers: bool) -> None:
        super().__init__(as_numbers)
        self.model = model
        self.objectives, constraints = active_parts(model)
        self._parts = self.objectives + constraints
        self._sources += [(part, part.expr) for part in self._parts]
        self.objective = casadi.SX(0)
        for objective in self.objectives:
            self.objective = self.translate(objective, objective.expr)
        # A constraint without a free variable would cost IPOPT a degree of freedom.
        self.bodies: dict[Any, Any] = {}
        self.constant_bodies: dict[Any, Any] = {}
        for constraint in constraints:
            body = self._walk(constraint, constraint.body)
            if not isinstance(body, casadi.SX):
                self.constant_bodies[constraint] = body
            elif body.is_constant():
                self.constant_bodies[constraint] = float(body)
            else:
                self.bodies[constraint] = body
        self._walked.clear()

    def is_current(self) -> bool:
        """Say whether the model differs from its translation in parameters and bounds alone."""
        objectives, constraints = active_parts(self.model)
        return (
            list(map(id, objectives + constraints)) == list(map(id, self._parts))
            and all(part.expr is expression for part, expression in self._sources)
            and all(not v.fixed and v.is_continuous() for v in self.variables)
            and all(node.is_fixed() for node in self._fixed)
            and all(number(node, owner) == value for node, owner, value in self._values)
        )

    def parameter_values(self) -> list[float]:
        """Return the present values of the parameters, in their order."""
        return [number(node, owner) for node, owner in self._owners.items()]


def translate_in_order(
    model: Any, variables: Sequence[Any], parameters: Sequence[Any], constraints: Sequence[Any]
) -> Nlp:
    """Return `model` as a minimisation, whose x, p and g follow the order of the three lists."""
    objectives, active = active_parts(model)
    x = casadi.SX.sym("x", len(variables))
    p = casadi.SX.sym("p", len(parameters))
    pairs = zip([*variables, *parameters], [*entries(x), *entries(p)], strict=True)
    translator = Translator(as_numbers=True, symbols={id(part): symbol for part, symbol in pairs})
    f = casadi.SX(0)
    for objective in objectives:
        f = int(objective.sense) * translator.translate(objective, objective.expr)
    g = column(translator.translate(row, row.body) for row in constraints)
    unlisted = [*translator.variables, *set(active).difference(constraints)]
    if unlisted:
        raise ValueError(f"'{unlisted[0].name}' is in the model, but is not listed")
    return Nlp(x, p, f, g)


def _has_fixed_condition(node: Any) -> bool:
    return isinstance(node, numeric_expr.Expr_ifExpression) and is_fixed(node.arg(0))


@cache
def _operator(kind: type) -> Any:
    return next((apply for base, apply in _OPERATORS.items() if issubclass(kind, base)), None)


def _operation(node: Any) -> Any:
    """Return CasADi's function for an operation that is smooth in the variables, or else None."""
    if not isinstance(node, numeric_expr.UnaryFunctionExpression):
        return _operator(node.__class__)
    if isinstance(node, _Opaque):
        return node.apply
    if node.getname() in _SMOOTH_FUNCTIONS:
        return _SMOOTH_FUNCTIONS[node.getname()]
    return None if node.is_potentially_variable() else _FUNCTIONS_OF_DATA.get(node.getname())

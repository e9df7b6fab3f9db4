"""A Pyomo model as CasADi expressions, with mutable data kept as parameters."""

import operator
from collections.abc import Callable
from typing import Any

import casadi
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import is_fixed, native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

from fblsolvers.casadi_model import active_parts, number, undefined


def _power(base: Any, exponent: Any) -> Any:
    """CasADi's slope of 0**x is 0 · log 0."""
    return base if base.is_zero() and not exponent.is_constant() else base**exponent


_OPERATORS: dict[type, Callable[..., Any]] = {
    numeric_expr.SumExpression: lambda *terms: sum(terms, casadi.SX(0)),
    numeric_expr.ProductExpression: operator.mul,
    numeric_expr.DivisionExpression: operator.truediv,
    numeric_expr.PowExpression: _power,
    numeric_expr.NegationExpression: operator.neg,
}
_SMOOTH_FUNCTIONS = {
    *("exp", "log", "log10", "sqrt"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}


class Translation:
    """min or max f(x, p) subject to bounds on g(x, p) and x.

    x holds the free variables. p holds the largest subexpressions without one, which Pyomo
    evaluates, so new values for those need no new translation. With `as_numbers` their values
    are written in instead, and CasADi simplifies 0 · log x or x**1 before it differentiates.
    """

    def __init__(self, model: Any, as_numbers: bool) -> None:
        self.model = model
        self.objectives, constraints = active_parts(model)
        self.variables = ComponentMap()
        self.parameters = ComponentMap()
        self._as_numbers = as_numbers
        self._parts = self.objectives + constraints
        # What the translation rests on.
        self._sources = [(part, part.expr) for part in self._parts]
        self._fixed: list[Any] = []
        self._values: list[tuple[Any, Any, float]] = []
        # A walk turns a node into CasADi's SX if it has a free variable, and else leaves it be.
        self._walked = ComponentMap()
        self._owners = ComponentMap()
        self._walker = StreamBasedExpressionVisitor(
            initializeWalker=lambda node: self._before_child(None, node, 0),
            enterNode=self._enter,
            beforeChild=self._before_child,
            exitNode=self._exit,
        )
        self.objective = casadi.SX(0)
        for objective in self.objectives:
            self.objective = self._symbolic(self._walk(objective, objective.expr))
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

    def is_current(self) -> bool:
        """Whether the model differs from what was translated in parameters and bounds alone."""
        objectives, constraints = active_parts(self.model)
        return (
            list(map(id, objectives + constraints)) == list(map(id, self._parts))
            and all(part.expr is expression for part, expression in self._sources)
            and all(not v.fixed and v.is_continuous() for v in self.variables)
            and all(node.is_fixed() for node in self._fixed)
            and all(number(node, owner) == value for node, owner, value in self._values)
        )

    def parameter_values(self) -> list[float]:
        return [number(node, owner) for node, owner in self._owners.items()]

    def _walk(self, owner: Any, expression: Any) -> Any:
        self._owner = owner
        return self._walker.walk_expression(expression)

    def _before_child(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if type(node) in native_types:
            return False, node
        if node in self._walked:
            return False, self._walked[node]
        if node.is_named_expression_type() or _has_fixed_condition(node):
            return True, None
        if not node.is_potentially_variable():
            return False, node
        if node.is_variable_type() and not node.fixed:
            if not node.is_continuous():
                raise self._refusal(f"the discrete variable '{node.name}'")
            self._walked[node] = self.variables[node] = casadi.SX.sym(f"x{len(self.variables)}")
            return False, self.variables[node]
        if _operation(node):
            return True, None
        if not node.is_fixed():
            raise self._refusal(f"the function '{node.getname()}'")
        self._fixed.append(node)
        self._walked[node] = node
        return False, node

    def _enter(self, node: Any) -> tuple[Any, list[Any]]:
        if not isinstance(node, numeric_expr.Expr_ifExpression):
            return node.args, []
        condition, then, otherwise = node.args
        if type(condition) not in native_types:
            self._fixed.append(condition)
        return [then if self._assume(condition) else otherwise], []

    def _exit(self, node: Any, operands: list[Any]) -> Any:
        if node.is_named_expression_type():
            self._sources.append((node, node.expr))
        apply = _operation(node)
        if apply is None:  # a name, or the branch that a fixed condition takes
            [result] = operands
        elif any(isinstance(operand, casadi.SX) for operand in operands):
            result = apply(*map(self._symbolic, operands))
            if result.is_constant() and not result.is_regular():
                raise undefined(node, self._owner, f"its value is {result}")
        else:
            result = node.create_node_with_local_data(operands)
        self._walked[node] = result
        return result

    def _symbolic(self, node: Any) -> Any:
        if isinstance(node, casadi.SX):
            return node
        if type(node) in native_types or node.is_constant():
            return casadi.SX(number(node, self._owner))
        if self._as_numbers:
            return casadi.SX(self._assume(node))
        if node not in self.parameters:
            self.parameters[node] = casadi.SX.sym(f"p{len(self.parameters)}")
            self._owners[node] = self._owner
        return self.parameters[node]

    def _assume(self, node: Any) -> float:
        """The value of a fixed node. The translation holds only while the node keeps it."""
        value = number(node, self._owner)
        self._values.append((node, self._owner, value))
        return value

    def _refusal(self, what: str) -> Any:
        return IncompatibleModelError(f"IPOPT cannot take {what} in '{self._owner.name}'")


def _has_fixed_condition(node: Any) -> bool:
    return isinstance(node, numeric_expr.Expr_ifExpression) and is_fixed(node.arg(0))


def _operation(node: Any) -> Any:
    """CasADi's function for a smooth operation, and None for any other node."""
    for kind, apply in _OPERATORS.items():
        if isinstance(node, kind):
            return apply
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        return getattr(casadi, node.getname()) if node.getname() in _SMOOTH_FUNCTIONS else None
    return None

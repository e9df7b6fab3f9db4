"""A Pyomo model as CasADi expressions, with mutable data kept as parameters."""

import math
import operator
from collections.abc import Callable
from typing import Any

import casadi
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

_OPERATORS: dict[type, Callable[..., Any]] = {
    numeric_expr.SumExpression: lambda *terms: sum(terms, casadi.SX(0)),
    numeric_expr.ProductExpression: operator.mul,
    numeric_expr.DivisionExpression: operator.truediv,
    numeric_expr.PowExpression: operator.pow,
    numeric_expr.NegationExpression: operator.neg,
}
_SMOOTH_FUNCTIONS = {
    *("exp", "log", "log10", "sqrt"),
    *("sin", "cos", "tan", "asin", "acos", "atan"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
}
_KNOWN_COMPONENTS = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}


def _active_parts(model: Any) -> tuple[list[Any], list[Any]]:
    """The active objectives and constraints. Refuses whatever else would restrict the model."""
    for ctype in model.collect_ctypes(active=True) - _KNOWN_COMPONENTS:
        # External functions are refused where they are called; ports only name variables.
        if ctype.__name__ not in ("ExternalFunction", "Port"):
            component = next(model.component_objects(ctype, active=True))
            raise IncompatibleModelError(
                f"IPOPT cannot take the {ctype.__name__} component '{component.name}'"
            )
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives)
        raise IncompatibleModelError(f"IPOPT takes one active objective, not several: {names}")
    return objectives, list(model.component_data_objects(pyo.Constraint, active=True))


class Translation:
    """min or max f(x, p) subject to bounds on g(x, p) and x.

    x holds the free variables. p holds the fixed variables and every subexpression without
    a variable, so new values for those need no new translation.
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.objectives, self.constraints = _active_parts(model)
        self.variables = ComponentMap()
        self.parameters = ComponentMap()
        self._named = ComponentMap()
        self._sources = [(part, part.expr) for part in self.objectives + self.constraints]
        self._walker = StreamBasedExpressionVisitor(
            initializeWalker=lambda node: self._before_child(None, node, 0),
            beforeChild=self._before_child,
            exitNode=self._combine,
        )
        self.objective = sum((self._walk(o, o.expr) for o in self.objectives), casadi.SX(0))
        self.bodies = [self._walk(c, c.body) for c in self.constraints]

    def is_current(self, model: Any) -> bool:
        """Whether `model` differs from what was translated in values and bounds alone."""
        if model is not self.model:
            return False
        objectives, constraints = _active_parts(model)
        before = self.objectives + self.constraints
        return (
            list(map(id, objectives + constraints)) == list(map(id, before))
            and all(part.expr is expression for part, expression in self._sources)
            and all(not v.fixed and v.is_continuous() for v in self.variables)
            and all(p.is_fixed() for p in self.parameters)
        )

    def _walk(self, owner: Any, expression: Any) -> Any:
        try:
            return self._walker.walk_expression(expression)
        except IncompatibleModelError as error:
            raise IncompatibleModelError(f"IPOPT cannot take {error} in '{owner.name}'") from None

    def _before_child(self, _parent: Any, node: Any, _index: int) -> tuple[bool, Any]:
        if type(node) in native_types or node.is_constant():
            return False, casadi.SX(float(pyo.value(node)))
        if not node.is_potentially_variable() or (node.is_variable_type() and node.fixed):
            return False, _symbol(self.parameters, node)
        if node.is_variable_type():
            if not node.is_continuous():
                raise IncompatibleModelError(f"the discrete variable '{node.name}'")
            return False, _symbol(self.variables, node)
        if node in self._named:
            return False, self._named[node]
        if not node.is_named_expression_type():
            _operation(node)  # refuse the outermost culprit, before its operands
        return True, None

    def _combine(self, node: Any, operands: list[Any]) -> Any:
        if node.is_named_expression_type():
            self._sources.append((node, node.expr))
            self._named[node] = operands[0]
            return operands[0]
        return _operation(node)(*operands)


def _operation(node: Any) -> Any:
    for kind, apply in _OPERATORS.items():
        if isinstance(node, kind):
            return apply
    name = type(node).__name__
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        name = node.getname()
    if name not in _SMOOTH_FUNCTIONS:
        raise IncompatibleModelError(f"the function '{name}'")
    return getattr(casadi, name)


def _symbol(symbols: Any, node: Any) -> Any:
    if node not in symbols:
        symbols[node] = casadi.SX.sym(f"s{len(symbols)}")
    return symbols[node]


def bounds(parts: Any) -> tuple[list[float], list[float]]:
    """Today's lower and upper bounds of variables or constraints."""
    pairs = [(part.lb, part.ub) for part in parts]
    return (
        [-math.inf if lower is None else lower for lower, _ in pairs],
        [math.inf if upper is None else upper for _, upper in pairs],
    )

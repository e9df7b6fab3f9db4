"""A model with the user's own variables, as the public `Model`."""

import reprlib
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fblmodel.errors import InputError
from fblmodel.expressions.arrangements import stack
from fblmodel.expressions.evaluation.tape import Tape
from fblmodel.expressions.expansion import element_count, expand, is_scalar
from fblmodel.expressions.frontend.variables import declarations, leaves_of
from fblmodel.expressions.nodes import Leaf, Node, leaves, substitute
from fblmodel.expressions.powers import data_exponents
from fblmodel.expressions.simplify import simplify_all
from fblmodel.expressions.stable import stable_forms
from fblmodel.helpers import validation
from fblmodel.helpers.validation import Array
from fblmodel.model.evaluated_point import EvaluatedPoint
from fblmodel.model.instance import Instance, fitted
from fblmodel.model.relation import Relation, expanded
from fblmodel.model.statement import Constraint, Objective, blaming, objective_node, relations_in

_SMALL = 2000  # elements; a smaller model is quicker in scalars, each of which has its own sign
RESERVED_METRICS = ("objective", "availability", "status", "bound")


class Model:
    """An optimisation problem in variables of your own.

    Use it when you decide something that a `Scenario` does not, such as a time split or a beam.
    It need not be convex, and needs no starting point and no scaling. Pass it to `solve`,
    `solve_many`, `verify` or `sweep`.

    Parameters
    ----------
    objective : Maximize or Minimize
        What to optimise: an expression with one real value, in your own units.
    constraints : iterable, default ()
        Relations with ``<=``, ``>=`` or ``==``, between numbers or arrays. To name one, write
        ``Constraint("name", relation)``; the others are called "constraint 0" and so on.
    metrics : dict, optional
        Further figures to report, each a real expression by its name. Results, batches and
        studies hold their values.

    Raises
    ------
    InputError
        If the model has no `Variable`, two variables share a name, a constraint is no relation, or
        the objective or a constraint is a function of a scenario's `v`.

    Notes
    -----
    `solve` gives a `ModelResult` for a model, and `solve_many` gives a `ModelBatch`.

    Examples
    --------
    Find the least power for two packets of 256 bits whose errors sum to at most 1e-5.

    >>> power = fbl.Variable("power", shape=2, low=0)
    >>> error = fbl.error_probability(np.array([0.5, 2.0]) * power, bits=256, blocklength=200)
    >>> result = fbl.solve(fbl.Model(fbl.Minimize(power.sum()), [error.sum() <= 1e-5]))
    >>> result.values["power"].round(2)
    array([4.49, 1.16])
    >>> print(f"{result.value(error).sum():.1e}")
    1.0e-05
    """

    def __init__(
        self,
        objective: Objective,
        constraints: Iterable[Any] = (),
        metrics: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(objective, Objective) or callable(objective.function):
            raise InputError(
                f"objective is {reprlib.repr(objective)}; it must be Maximize(expression) or "
                "Minimize(expression). A function of v goes in a Scenario."
            )
        is_one = isinstance(constraints, np.ndarray | str) or not np.iterable(constraints)
        listed = [constraints] if is_one else constraints
        self.objective = objective
        self.constraints = tuple(_named(place, item) for place, item in enumerate(listed))
        self._node = objective_node(objective.function)
        self._relations = tuple(r for c in self.constraints for r in relations_in(c.name, c.rule))
        found = leaves([self._node, *(relation.body for relation in self._relations)])
        if limits := _limits(found):
            self._relations += limits
            found = leaves([self._node, *(relation.body for relation in self._relations)])
        self.metrics = dict(metrics) if isinstance(metrics, Mapping) else {}
        self._metrics = _metric_nodes({} if metrics is None else metrics)
        decided, found = set(found), [*found, *leaves(self._metrics.values())]
        if any(part.source is None for part in found):
            raise InputError("The model holds a quantity of a Scenario's v; use Variables alone.")
        self._declared = declarations(found)
        if all(declaration.is_data for declaration in self._declared.values()):
            raise InputError("The model has no Variable, so there is nothing to decide.")
        for leaf in (leaf for leaf in found if not leaf.is_data and leaf not in decided):
            raise InputError(
                f"A metric holds {leaf.source.code(leaf.index)}, which is in neither the objective "
                "nor a constraint, so nothing decides it."
            )
        for name in sorted(self._metrics.keys() & self._declared.keys()):
            raise InputError(f"A metric and a variable or a parameter are both called {name!r}.")
        # By key: the variables that are fixed, and any other values of the parameters.
        self._given: dict[str, Array] = {}

    def evaluate(self, values: Mapping[str, Any]) -> EvaluatedPoint:
        """Compute the objective, the constraints and the metrics at a point. No solver runs.

        Parameters
        ----------
        values : dict
            A value for each variable by its name, such as a result's `values`. A variable that is
            fixed may be left out. A parameter's name may stand here too, for another value of it.

        Returns
        -------
        EvaluatedPoint
            It has `objective`, `is_feasible` and its `reason`, the table `constraints`, `metrics`,
            and ``value(expression)``. A point that breaks a bound or a rule is evaluated too.

        Raises
        ------
        InputError
            If a name is unknown, a variable is left out, or a value does not fit its shape.

        Examples
        --------
        >>> x = fbl.Variable("x", low=0.1)
        >>> point = fbl.Model(fbl.Minimize(x + 4 / x), [x <= 3]).evaluate({"x": 4})
        >>> point.objective, point.is_feasible, point.reason
        (5.0, False, "it violates 'constraint 0'")
        """
        numbers = self._numbers(values, self._declared)
        instance = Instance(self, numbers)
        if instance.free:
            missing = ", ".join(repr(variable.name) for variable in instance.free)
            raise InputError(
                f"values lacks {missing}. To optimise the rest, solve model.fix(values)."
            )
        point, faults = instance.data | instance.held, []
        for variable in (x for x in self._declared.values() if not x.is_data):
            nearest, fault = fitted(variable, point[variable.key])
            if fault:
                faults.append(fault)
            else:
                point[variable.key] = nearest
        with np.errstate(all="ignore"):
            return EvaluatedPoint(instance, point, faults[0] if faults else "")

    def fix(self, values: Mapping[str, Any]) -> "Model":
        """Return another model, in which some variables are held at given values.

        Parameters
        ----------
        values : dict
            A value for each of those variables, by its name. One number stands for all elements.

        Returns
        -------
        Model
            It shares this model's parameters. Its results hold the fixed variables too.

        Raises
        ------
        InputError
            If a name is no variable's, or a value does not fit the variable's shape or bounds.

        Examples
        --------
        >>> x, y = fbl.Variable("x", low=0), fbl.Variable("y", low=0)
        >>> model = fbl.Model(fbl.Maximize(x * y), [x + y <= 4])
        >>> round(fbl.solve(model.fix({"x": 1})).objective, 6)
        3.0
        """
        variables = {name: x for name, x in self._declared.items() if not x.is_data}
        numbers = self._numbers(values, variables)
        for variable in (x for x in variables.values() if x.key in numbers):
            numbers[variable.key], fault = fitted(variable, numbers[variable.key])
            if fault:
                raise InputError(f"A variable cannot be fixed there: {fault}.")
        return self._with(numbers)

    def _with(self, numbers: Mapping[str, Array]) -> "Model":
        """Return a copy in which these flat numbers stand for variables or parameters."""
        other = copy(self)
        other._given = self._given | dict(numbers)
        return other

    def _numbers(self, values: Any, known: Mapping[str, Any]) -> dict[str, Array]:
        """Return the values flat and by key, as a point holds them."""
        if not hasattr(values, "keys"):
            raise InputError(f"values is {reprlib.repr(values)}; it must be a dict by name.")
        chosen = (known[validation.choice("A name", name, known)] for name in values.keys())  # noqa: SIM118
        return {x.key: x.flat("The value", values[x.name]) for x in chosen}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was built from the model, which a copy builds for itself."""
        built = ("_structure", "_exponents", "_metrics_tape")
        return {name: value for name, value in vars(self).items() if name not in built}

    def __repr__(self) -> str:
        names = ", ".join(variable.name for variable in Instance(self).free) or "nothing"
        sense = "maximise" if self.objective.sense > 0 else "minimise"
        count = sum(relation.body.length for relation in self._relations)
        return f"<Model: {sense} over {names}, under {count:,} relations>"

    @cached_property
    def _structure(self) -> tuple[Node, tuple[Relation, ...]]:
        """The objective and the relations, in parameters that hold no value.

        They are the same nodes for every copy of the model, so the copies share one program.
        """
        objective, relations = self._node, self._relations
        roots = [objective, *(relation.body for relation in relations)]
        if not is_scalar(roots) and element_count(roots) <= _SMALL:
            [objective], relations = expand([objective]), tuple(expanded(relations))
        blanks = {p.key: replace(p, numbers={}) for p in self._declared.values() if p.is_data}
        if not blanks:
            return objective, relations
        objective, *bodies = substitute(
            [objective, *(relation.body for relation in relations)],
            lambda part: part.changed(source=blanks[part.name]) if part.is_data else part,
        )
        pairs = zip(relations, bodies, strict=True)
        return objective, tuple(replace(relation, body=body) for relation, body in pairs)

    @cached_property
    def _exponents(self) -> list[Node]:
        """The exponents whose values shape the program."""
        objective, relations = self._structure
        return data_exponents([objective, *(relation.body for relation in relations)])

    @cached_property
    def _metrics_tape(self) -> Tape:
        return Tape(
            stable_forms([form.node for form in simplify_all(list(self._metrics.values()))])
        )


def _limits(found: list[Leaf]) -> tuple[Relation, ...]:
    """Return the relations for the bounds that are expressions in parameters."""
    relations = []
    for variable in declarations(found).values():
        for end, limit in variable.limits.items():
            excess = stack(leaves_of(variable)) - limit
            name = f"{end} of {variable.name}"
            relations.append(Relation(name, excess if end == "high" else -excess))
    return tuple(relations)


def _named(place: int, item: Any) -> Constraint:
    if not isinstance(item, Constraint):
        return Constraint(f"constraint {place}", item)
    if callable(item.rule):
        raise InputError(f"Constraint {item.name!r} is a function of v, which goes in a Scenario.")
    return item


def _metric_nodes(metrics: Any) -> dict[str, Node]:
    if not isinstance(metrics, Mapping) or not all(isinstance(k, str) and k for k in metrics):
        raise InputError(
            f"metrics is {reprlib.repr(metrics)}; it must be a dict of names and expressions."
        )
    nodes = {}
    for name, expression in metrics.items():
        if name in RESERVED_METRICS:
            raise InputError(f"A metric cannot be called {name!r}, which results use already.")
        with blaming(f"The metric {name!r}"):
            nodes[name] = objective_node(expression)
    return nodes
